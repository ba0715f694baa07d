// When a row expires: in words, and as a choice in the form.

import { h } from "preact";
import { useId } from "preact/hooks";
import { duration } from "../core/format.js";
import { ErrorText } from "../widgets/action.js";
import { tellsExpiry } from "./entry.js";
import { options, typedIn } from "./field_input.js";

/** @typedef {import("./entry.js").Row} Row */
/** @typedef {import("./table.js").Table} Table */
/** `usual` is to keep a row's expiry, or to give a new row the table's. @typedef {{mode: string, text: string}} Expiry */

/** @type {Expiry} */
export const USUAL_EXPIRY = { mode: "usual", text: "" };

/** Completes "Expires …". @param {Table} table @param {Row} row @returns {string} */
export function expiryOf(table, { ttlMs }) {
  if (ttlMs !== null) return `in ${duration(ttlMs / 1000)}`;
  return tellsExpiry(table) ? "never" : "at a time that this sidecar is too old to tell, or never";
}

/** For `?ttl=`. @param {Table} table @param {Expiry} expiry @returns {string | undefined} */
export const ttlOf = (table, { mode, text }) => ({ table: table.ttl, never: "never", after: text.trim() })[mode];

/** @param {Table} table @param {Row} [row] @returns {string[][]} */
function choicesOf(table, row) {
  const ofTable = `after the table's ${table.ttl}`;
  const after = ["after", "after a time…"];
  if (!row) return table.ttl ? [["usual", ofTable], ["never", "never"], after] : [["usual", "never"], after];
  const usual = tellsExpiry(table) ? `as before: ${expiryOf(table, row)}` : "";
  return [["usual", usual], ...(table.ttl ? [["table", ofTable]] : []), ["never", "never"], after];
}

/** @param {{table: Table, row?: Row, expiry: Expiry, onChange: (expiry: Expiry) => void, error?: string}} props */
export function ExpiryInput({ table, row, expiry, onChange, error = "" }) {
  const id = useId();
  const blame = { "aria-invalid": error ? /** @type {const} */ ("true") : undefined, "aria-describedby": error ? `${id}-error` : undefined };
  const isTyped = expiry.mode === "after";
  const choose = (/** @type {Event} */ event) => onChange({ ...expiry, mode: typedIn(event) });
  const type = (/** @type {Event} */ event) => onChange({ ...expiry, text: typedIn(event) });
  return h(
    "div",
    { class: "row-field" },
    h("div", null, h("label", { for: id }, "Expires")),
    h(
      "div",
      { class: "row-controls" },
      h("select", { id, value: expiry.mode, onChange: choose, ...(!isTyped && blame) }, options(choicesOf(table, row))),
      isTyped ? h("input", { "aria-label": "Time to live", placeholder: "30s, or 1h30m", value: expiry.text, onInput: type, ...blame }) : null,
    ),
    h(ErrorText, { text: error, id: `${id}-error` }),
  );
}
