// Shows a field's value, briefly in a cell or in full. Absent, `null`, empty, text and base64 can always be told apart.

import { Fragment, h } from "preact";
import { counted, size } from "../core/format.js";
import { indented, items } from "../core/json.js";
import { brief } from "../widgets/value.js";
import { textInBytes, withTextItems } from "./spellings.js";

/** @typedef {import("../core/json.js").Json} Json */
/** @typedef {import("./table.js").Field} Field */
/** `note` says how to read the text, if not as it stands. @typedef {{text: string, note?: string}} Shown */

/** Of a hash. More than these are shown as one block of text. */
const MOST_PAIRS = 200;
const BRIEF_PAIRS = 20;
/** Text is quoted if some of it would not show, or if it would pass for quoted text or for no value. Joiners are part of
 * emoji and of some scripts. */
const UNCLEAR_IN_FULL = /^$|^\s|\s$|^".*"$|^null$|(?![\t\n])\p{Cc}|(?![\u200c\u200d])\p{Cf}/su;
const UNCLEAR_IN_CELL = /^$|^\s|\s$|^".*"$|^null$|\p{Cc}|(?![\u200c\u200d])\p{Cf}/su;

/** As JSON would, were it asked to. @param {string} character @returns {string} */
const escaped = (character) => character.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** @param {string} type @param {Json} json @param {boolean} isBrief @returns {Shown} */
function scalar(type, json, isBrief) {
  if (!json.startsWith('"')) return { text: json };
  const text = type === "bytes" ? textInBytes(json) : JSON.parse(json);
  if (text === undefined) return { text: JSON.parse(json), note: "base64" };
  if (!(isBrief ? UNCLEAR_IN_CELL : UNCLEAR_IN_FULL).test(text)) return { text };
  return { text: JSON.stringify(text).replace(/\p{Cf}/gu, escaped), note: isBrief ? undefined : "as JSON" };
}

/** @param {Field} field @param {Json} json @param {boolean} isBrief @returns {Shown} */
function shownOf(field, json, isBrief) {
  if (!["list", "map", "any"].includes(field.type)) return scalar(field.type, json, isBrief);
  const texts = field.items === "bytes" ? withTextItems(json) : json;
  const text = texts ?? json;
  return { text: isBrief ? text : indented(text), note: texts === undefined ? "base64" : undefined };
}

/** @param {Shown} shown */
const inline = ({ text, note }) => h(Fragment, null, note ? h("span", { class: "tag muted" }, note) : null, note ? " " : null, text);

/** @param {string} text */
const aside = (text) => h("i", { class: "muted" }, text);

/** @param {Json} json @returns {Json[][]} */
function pairsOf(json) {
  const parts = items(json);
  return Array.from({ length: Math.ceil(parts.length / 2) }, (_, at) => [parts[2 * at], parts[2 * at + 1] ?? '""']);
}

/** @param {Json[]} pair @returns {string} */
function pairText(pair) {
  const sides = pair.map((json) => scalar("bytes", json, true));
  return sides.map(({ text, note }) => (note ? `(${note}) ${text}` : text)).join(": ");
}

/** On one line, cut short. @param {Field} field @param {Json} [json] */
export function briefValue(field, json) {
  if (field.sketchKind) return aside(`${field.sketchKind} sketch`);
  if (json === undefined) return null;
  if (json === "null") return aside("null");
  if (field.isHash) return brief(pairsOf(json).slice(0, BRIEF_PAIRS).map(pairText).join(", "));
  const { text, note } = shownOf(field, json, true);
  return inline({ text: brief(text), note });
}

/** @param {Field[]} fields @param {Json[]} parts */
export const briefKey = (fields, parts) => fields.map((field, at) => [at > 0 ? ", " : null, briefValue(field, parts[at])]);

/** @param {Json} json */
function hash(json) {
  const pairs = pairsOf(json);
  if (pairs.length > MOST_PAIRS) return h("pre", { tabIndex: 0, "aria-label": counted(pairs.length, "pair") }, pairs.map(pairText).join("\n"));
  const line = (/** @type {Json[]} */ pair) => h("tr", null, pair.map((side) => h("td", null, inline(scalar("bytes", side, false)))));
  const head = h("tr", null, h("th", { scope: "col" }, "Field"), h("th", { scope: "col" }, "Value"));
  return h("table", { class: "row-pairs", "aria-label": "Hash" }, h("thead", null, head), h("tbody", null, pairs.map(line)));
}

/** All of it, but for a sketch. @param {Field} field @param {Json} [json] */
export function fullValue(field, json) {
  if (json === "null") return aside("null");
  if (field.sketchKind) return aside(json ? `${field.sketchKind} sketch of ${size((json.length * 3) / 4)}` : "empty sketch");
  if (json === undefined) return aside("absent");
  if (field.isHash) return hash(json);
  const { text, note } = shownOf(field, json, false);
  const isLong = text.length > 200 || text.includes("\n");
  if (!isLong) return h("span", { class: "row-text" }, inline({ text, note }));
  return h(Fragment, null, note ? h("span", { class: "tag muted" }, note) : null, h("pre", { tabIndex: 0 }, text));
}

/**
 * @param {object} props
 * @param {Field[]} props.fields
 * @param {Map<string, Json>} props.values
 * @param {(field: Field) => import("preact").ComponentChildren} [props.more] Follows a field's value.
 */
export function RowValues({ fields, values, more }) {
  const line = (/** @type {Field} */ field) =>
    h("div", { key: field.name }, h("dt", null, field.name), h("dd", null, fullValue(field, values.get(field.name)), more?.(field)));
  return h("dl", { class: "row-values" }, fields.map(line));
}
