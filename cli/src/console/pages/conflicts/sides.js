// Rows side by side, a line for each field. Values are compared and shown as the JSON text that is stored, so `1` is not `"1"`, and a
// field that is absent is not one that is `null`. A line that differs says so in words as well as in colour.

import { h } from "preact";
import { useState } from "preact/hooks";
import { textOfBytes } from "../core/bytes.js";
import { members } from "../core/json.js";
import { brief } from "../widgets/value.js";

/** @typedef {import("../core/json.js").Json} Json */
/** @typedef {{fields: {name: string, type: string}[]}} Schema */
/** A field on one side. `remark` says what `text` is, or why there is none. @typedef {{text: string, remark?: string}} Cell */

/** @param {Json | undefined} value @param {boolean} isBytes @returns {Cell} */
function cellOf(value, isBytes) {
  if (value === undefined) return { text: "", remark: "absent" };
  if (!isBytes || !value.startsWith('"')) return { text: value };
  const text = textOfBytes(JSON.parse(value));
  return text === undefined ? { text: value, remark: "base64" } : { text: JSON.stringify(text) };
}

/** @param {{name: string, cells: Cell[], differs: boolean}} props */
function Line({ name, cells, differs }) {
  const [isWhole, setWhole] = useState(false);
  const isLong = cells.some(({ text }) => brief(text) !== text);
  const show = (/** @type {Cell} */ { text, remark }) =>
    h(
      "td",
      null,
      isWhole && brief(text) !== text ? h("pre", { tabIndex: 0 }, text) : h("code", null, brief(text)),
      remark ? h("i", { class: "muted" }, ` (${remark})`) : null,
    );
  const unfold = h("button", { type: "button", "aria-expanded": isWhole, onClick: () => setWhole(!isWhole) }, "Show in full");
  return h(
    "tr",
    { class: differs ? "differs" : undefined },
    h("th", { scope: "row" }, name, " ", differs ? h("small", null, "differs") : null, isLong ? unfold : null),
    cells.map(show),
  );
}

/**
 * @param {object} props
 * @param {string} props.label
 * @param {{title: string, row: Json}[]} props.sides A side without a row has `"null"`. One side alone is simply shown.
 * @param {Schema} [props.schema] With it, bytes are shown as text.
 */
export function Sides({ label, sides, schema }) {
  const rows = sides.map(({ row }) => (row === "null" ? undefined : members(row)));
  const names = new Set(rows.flatMap((row) => [...(row?.keys() ?? [])]));
  const lines = [...names].map((name) => {
    const isBytes = schema?.fields.some((field) => field.name === name && field.type === "bytes") ?? false;
    const cells = rows.map((row) => (row ? cellOf(row.get(name), isBytes) : { text: "", remark: "no row" }));
    const differs = rows.some((row) => row?.get(name) !== rows[0]?.get(name));
    return h(Line, { key: name, name, cells, differs });
  });
  const nothing = h("tr", null, h("td", null), sides.map(() => h("td", null, h("i", { class: "muted" }, "(no row)"))));
  const titles = ["Field", ...sides.map((side) => side.title)];
  return h(
    "table",
    { class: "sides", "aria-label": label },
    h("thead", null, h("tr", null, titles.map((title) => h("th", { scope: "col" }, title)))),
    h("tbody", null, lines.length > 0 ? lines : nothing),
  );
}
