// The ways in which a value can be typed into a box. Each gives back exactly the value that it was given, or declines to show it.

import { bytesOfText, textOfBytes } from "../core/bytes.js";
import { array, indented, isJson, items, members } from "../core/json.js";

/** @typedef {import("../core/json.js").Json} Json */

/**
 * @typedef {object} Spelling
 * @property {string} label
 * @property {(json: Json) => string | undefined} write Nothing if a box would change the value.
 * @property {(text: string) => Json} read Throws what is wrong with the text.
 * @property {string} [whenEmpty] What an empty box stands for, if that is a value.
 * @property {string} [example]
 * @property {boolean} [hasLines]
 */

/** A box turns carriage returns into line feeds, and shows no other control characters but tabs. */
const UNTYPABLE = /(?![\t\n])\p{Cc}/u;
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

/** @param {string} complaint @returns {never} */
function refuse(complaint) {
  throw new Error(complaint);
}

/** @param {string} text @returns {Json} */
const checkedJson = (text) => (isJson(text) ? text.trim() : refuse("This is not JSON."));

/** @param {Json} json @returns {string | undefined} */
export const textInBytes = (json) => (json.startsWith('"') ? textOfBytes(JSON.parse(json)) : undefined);

/** @param {string} text @returns {Json} */
const bytesHolding = (text) => JSON.stringify(bytesOfText(text));

/**
 * Text on one line, with line feeds, and with CRLF, for a type that holds text.
 * @param {(json: Json) => string | undefined} unwrap
 * @param {(text: string) => Json} wrap
 * @returns {Record<"line" | "lines" | "crlf", Spelling>}
 */
function textSpellings(unwrap, wrap) {
  /** @param {string} label @param {string} [lineEnd] @returns {Spelling} */
  function spelling(label, lineEnd) {
    const read = (/** @type {string} */ text) => wrap(text.replaceAll("\n", lineEnd ?? ""));
    /** @param {Json} json */
    function write(json) {
      const value = unwrap(json);
      const text = value?.replaceAll("\r\n", "\n");
      const isExact = text !== undefined && !UNTYPABLE.test(text) && text.replaceAll("\n", lineEnd ?? "") === value;
      return isExact ? text : undefined;
    }
    return { label, read, write, whenEmpty: "empty text", hasLines: lineEnd !== undefined };
  }
  return { line: spelling("text"), lines: spelling("text", "\n"), crlf: spelling("text, CRLF", "\r\n") };
}

export const STRING = textSpellings((json) => (json.startsWith('"') ? JSON.parse(json) : undefined), JSON.stringify);
export const BYTES = textSpellings(textInBytes, bytesHolding);

/** @type {Spelling} */
export const AS_JSON = { label: "JSON", write: indented, read: checkedJson, example: "JSON", hasLines: true };

/** @type {Spelling} */
export const AS_BASE64 = {
  label: "base64",
  write: STRING.line.write,
  read(text) {
    const digits = text.replace(/\s/g, "");
    return BASE64.test(digits) && digits.length % 4 === 0 ? JSON.stringify(digits) : refuse("This is not padded base64.");
  },
  whenEmpty: "no bytes",
};

/** @type {Spelling} */
export const TIMESTAMP = {
  label: "time",
  write: STRING.line.write,
  read: (text) => JSON.stringify(text.trim()),
  example: "2026-03-31T14:00:00Z",
};

/** @param {RegExp} pattern @param {string} complaint @returns {Spelling} */
const number = (pattern, complaint) => ({
  label: "number",
  write: (json) => json,
  read: (text) => (pattern.test(text.trim()) && isJson(text) ? text.trim() : refuse(complaint)),
});

export const INTEGER = number(/^-?\d+$/, "This is not an integer.");
export const FLOAT = number(/^-?\d/, "This is not a number.");

/** Its text is the JSON of what was chosen. @type {Spelling} */
export const CHOICE = { label: "choice", write: (json) => json, read: (text) => text || refuse("Choose a value.") };

/** The same list or map, with each value changed. Nothing if `change` gives nothing for one.
 * @param {Json} json @param {(value: Json) => Json | undefined} change @returns {Json | undefined}
 */
function withEach(json, change) {
  const isMap = json.startsWith("{");
  const parts = items(json).map((part, at) => (isMap && at % 2 === 0 ? part : change(part)));
  if (!parts.every((part) => part !== undefined)) return undefined;
  return isMap ? objectOfPairs(parts) : array(parts);
}

/** @param {Json[]} parts Each name, and then its value. @returns {Json} */
const objectOfPairs = (parts) => `{${parts.map((part, at) => (at % 2 === 1 ? `:${part}` : at > 0 ? `,${part}` : part)).join("")}}`;

/** A list or map of bytes as one of strings, if all are text. @param {Json} json @returns {Json | undefined} */
export const withTextItems = (json) => withEach(json, (value) => JSON.stringify(textInBytes(value)));

/** @param {Json} json @returns {Json} */
function withBytesItems(json) {
  const changed = /^[[{]/.test(json) && withEach(json, (value) => (value.startsWith('"') ? bytesHolding(JSON.parse(value)) : undefined));
  return changed || refuse("Each value must be text in double quotes.");
}

/** For a list or map of bytes. @type {Spelling} */
export const TEXT_ITEMS = {
  label: "JSON of text",
  write(json) {
    const texts = withTextItems(json);
    return texts && indented(texts);
  },
  read: (text) => withBytesItems(checkedJson(text)),
  example: "JSON, with text for each value",
  hasLines: true,
};

/** @type {Spelling} */
export const BASE64_ITEMS = { ...AS_JSON, label: "JSON of base64", example: "JSON, with base64 for each value" };

/** For a Redis hash. @type {Spelling} */
export const TEXT_PAIRS = {
  label: "text pairs",
  write(json) {
    const parts = items(withTextItems(json) ?? "[]");
    const pairs = parts.length % 2 === 0 && parts.length > 0 ? objectOfPairs(parts) : undefined;
    return pairs && members(pairs).size * 2 === parts.length ? indented(pairs) : undefined;
  },
  read(text) {
    const json = checkedJson(text);
    const parts = items(json);
    if (!json.startsWith("{") || parts.length === 0) refuse('A hash has one pair or more, as in {"field": "value"}.');
    if (members(json).size * 2 !== parts.length) refuse("A field is given twice.");
    return withBytesItems(array(parts));
  },
  example: '{"field": "value"}',
  hasLines: true,
};
