// All that a table holds under one key, in full and as it changes.

import { Fragment, h } from "preact";
import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import { go, link, linkWith } from "../core/address.js";
import { counted } from "../core/format.js";
import { array, isJson, items, members } from "../core/json.js";
import { useLive } from "../core/live.js";
import { turnButton } from "../widgets/pager.js";
import { reading } from "../widgets/reading.js";
import { fingerprint, readEntry } from "./entry.js";
import { expiryOf } from "./expiry.js";
import { useEstimates } from "./sketches.js";
import { briefKey, RowValues } from "./values.js";

/** @typedef {import("./entry.js").Entry} Entry */
/** @typedef {import("./list.js").ViewProps} ViewProps */

/** Of a Bag's key. */
const PAGE_ROWS = 20;
/** Rows with more characters than this are read less often. */
const LARGE_LENGTH = 1 << 20;

/** @param {ViewProps & {rowKey: string, entry: Entry, row: import("./entry.js").Row}} props */
function RowPanel({ table, parameters, mayWrite, rowKey, entry, row }) {
  const values = useMemo(() => members(row.json), [row.json]);
  const more = useEstimates(table, rowKey, parameters);
  /** @param {string} dialog @param {string} label @param {string} [tone] */
  function opener(dialog, label, tone) {
    const onClick = () => go(linkWith({ [dialog]: rowKey, row: table.isBag ? fingerprint(row.json) : null }));
    return mayWrite ? h("button", { type: "button", class: tone, onClick }, label) : null;
  }
  const revision = !table.isBag && entry.revision ? `Revision ${entry.revision} · ` : "";
  const facts = h("small", null, `${revision}Expires ${expiryOf(table, row)}`);
  // The buttons come first, where values that grow and shrink cannot move them.
  return h(
    "section",
    { class: "panel", "aria-label": "Row" },
    h("div", { class: "row-head" }, facts, opener("edit", "Edit"), opener("delete", "Delete", "bad")),
    h(RowValues, { fields: table.fields, values, more }),
  );
}

/** @param {ViewProps & {rowKey: string, entry: Entry}} props */
function Rows(props) {
  const { table, parameters, entry } = props;
  if (entry.rows.length === 0) return h("p", { class: "panel muted" }, "There is no such row. It may have been deleted, or have expired.");
  const parts = Math.ceil(entry.rows.length / PAGE_ROWS);
  const part = Math.min(parts, Math.max(1, Math.floor(Number(parameters.get("part"))) || 1));
  const rows = entry.rows.slice((part - 1) * PAGE_ROWS, part * PAGE_ROWS);
  const turns = [
    turnButton("Previous", part > 1 ? linkWith({ part: part - 1 }) : undefined),
    turnButton("Next", part < parts ? linkWith({ part: part + 1 }) : undefined),
    h("small", null, `Page ${part} of ${parts}`),
  ];
  const revision = entry.revision ? ` · revision ${entry.revision}` : "";
  return h(
    Fragment,
    null,
    entry.isTentative ? h("p", { class: "notice warn" }, "Tentative: this depends on a write that is not committed yet.") : null,
    table.isBag ? h("p", { class: "muted" }, `This key has ${counted(entry.rows.length, "row")}${revision}`) : null,
    rows.map((row) => h(RowPanel, { ...props, key: table.isBag ? row.json : "", row })),
    parts > 1 ? h("div", { class: "bar pager" }, turns) : null,
  );
}

/** @param {ViewProps & {rowKey: string}} props */
export function RowDetail(props) {
  const { table, parameters, rowKey, writes, notices } = props;
  const isLarge = useRef(false);
  const live = useLive((signal) => readEntry(table, rowKey, signal), [table.definition, rowKey], { everyMs: isLarge.current ? 5_000 : 1_000 });
  isLarge.current = (live.data?.rows ?? []).reduce((sum, row) => sum + row.json.length, 0) > LARGE_LENGTH;
  useLayoutEffect(() => {
    if (writes > 0) live.refresh();
  }, [writes]);
  const heading = useRef(/** @type {HTMLElement | null} */ (null));
  useLayoutEffect(() => heading.current?.focus(), [rowKey]);
  useLayoutEffect(() => {
    // A row that has gone took its buttons along, and perhaps the keyboard's place.
    if (document.activeElement === document.body) heading.current?.focus({ preventScroll: true });
  }, [live.data]);

  const key = isJson(rowKey) ? rowKey.trim() : JSON.stringify(rowKey);
  const parts = key.startsWith("[") ? items(key) : [key];
  const ofList = [...parameters].filter(([name]) => !["key", "part"].includes(name) && !name.includes("."));
  // A query pages any number of rows, where a get is refused beyond its limit.
  const paged = h("p", null, h("a", { href: link("rows", table.name, { equal: array(parts) }) }, "List this key's rows page by page"));
  return h(
    Fragment,
    null,
    h("p", { class: "rows-facts" }, h("a", { href: link("rows", table.name, Object.fromEntries(ofList)) }, "← Back to the rows")),
    notices,
    h("h2", { class: "row-title", ref: heading, tabIndex: -1 }, "Key ", briefKey(table.key, parts)),
    reading(live, (entry) => h(Rows, { ...props, entry })),
    table.isBag && live.error ? paged : null,
  );
}
