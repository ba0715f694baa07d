// The overview's list of tables, queues and topics, a page at a time.

import { h } from "preact";
import { link, linkWith, tableLink } from "../core/address.js";
import { counted, grouped, size } from "../core/format.js";
import { kindOf } from "../core/sidecar.js";
import { Grid } from "../widgets/grid.js";

/** @typedef {import("../core/sidecar.js").Status["tables"]} Copies */
/** @typedef {import("./recoveries.js").Recovery} Recovery */

const PAGE_SIZE = 20;
const COLUMNS = ["Name", "Kind", "Rows", "Size", "Version", "Mode", "Copy here", "Notes"];

/** A page that does not exist has none. @param {Copies} copies @param {number} page From 1. @returns {Copies} */
export const pageOf = (copies, page) => (Number.isInteger(page) && page > 0 ? copies.slice((page - 1) * PAGE_SIZE, page * PAGE_SIZE) : []);

/** @param {string} name @param {import("./catalogue.js").Entry | undefined} entry @param {Recovery[]} recoveries */
function notesOf(name, entry, recoveries) {
  /** @type {import("preact").ComponentChildren[]} */
  const notes = [];
  /** @param {string} tone @param {string} text */
  const note = (tone, text, href = tableLink(name)) => notes.push(h("a", { class: `tag ${tone}`, href }, text), " ");
  const { rollout, indexes = [], messages } = entry?.table ?? {};
  if (indexes.some(({ state }) => state === "Failed")) note("bad", "index failed");
  if (indexes.some(({ state }) => state === "Building")) note("", "index building");
  if (rollout?.phase === "Blocked") note("warn", "rollout blocked");
  else if (rollout && rollout.phase !== "Complete") note("", `rolling out version ${rollout.to}`);
  if (messages?.dead) note("warn", `${grouped(messages.dead)} dead`);
  for (const split of recoveries) {
    const held = split.tables.find((table) => table.name === name)?.held;
    if (held) note("warn", `${counted(held, "write")} held`, link("splits", split.name, { table: name }));
  }
  return entry?.failure ? [notes, h("small", { title: entry.failure }, `Not read: ${entry.failure}`)] : notes;
}

/** @param {{copies: Copies, page: number, entries: Map<string, import("./catalogue.js").Entry>, recoveries: Recovery[]}} props */
export function TableList({ copies, page, entries, recoveries }) {
  const lines = pageOf(copies, page).map((copy) => {
    const { kind, name } = kindOf(copy.name);
    const entry = entries.get(copy.name);
    const table = entry?.table;
    const rows = copy.rows ?? table?.rows;
    const cells = [
      h("a", { href: tableLink(copy.name) }, name),
      kind,
      rows === undefined ? "–" : grouped(rows),
      table ? size(table.bytes) : "–",
      table && kind === "table" ? table.version : "–",
      table?.schema.replication.mode ?? "–",
      copy.loading ? "arriving" : (copy.storage ?? "none"),
      notesOf(copy.name, entry, recoveries),
    ];
    return { key: copy.name, cells };
  });
  const pages = Math.ceil(copies.length / PAGE_SIZE);
  /** @param {string} title @param {number} to */
  const step = (title, to) => h("a", { key: title, href: linkWith({ page: to === 1 ? null : to }) }, title);
  const place = h("small", { key: "place" }, `Page ${page} of ${pages}`);
  const steps = [page > 1 && step("Previous", page - 1), place, page < pages && step("Next", page + 1)];
  const whenEmpty = copies.length === 0 ? "No table has been declared yet." : "The list has no such page.";
  return h(
    "div",
    { class: "table-list" },
    h("div", { class: "heading" }, h("h2", null, "Tables, queues and topics"), pages > 1 && lines.length > 0 ? steps : null),
    h(Grid, { label: "Tables, queues and topics", columns: COLUMNS, lines, whenEmpty }),
    copies.length > 0 && lines.length === 0 ? step("Go to the first page", 1) : null,
  );
}
