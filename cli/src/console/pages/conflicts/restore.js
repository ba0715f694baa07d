// The question before an entry is restored. It shows the row as the whole store has it now, and restores only over what it has shown.
//
// A restore takes no condition, so a write can still slip in between the last look and the restore. The store logs what it replaces.

import { Fragment, h } from "preact";
import { useEffect, useMemo, useRef } from "preact/hooks";
import { call, Problem } from "../core/api.js";
import { items, members, object } from "../core/json.js";
import { useLive } from "../core/live.js";
import { versionHeader } from "../core/tables.js";
import { Confirmation } from "../widgets/dialog.js";
import { reading } from "../widgets/reading.js";
import { brief } from "../widgets/value.js";
import { Sides } from "./sides.js";

const BAG_ROWS = 10;

/** @typedef {import("../core/json.js").Json} Json */
/** @typedef {import("./entry.js").Entry} Entry */
/** @typedef {import("./entry.js").Table} Table */
/** What a key has now. Only a Bag has several rows. @typedef {{rows: Json[], hasMore?: boolean, expires?: boolean}} Current */

/** @param {string} name @param {Table} table @param {Json} key @param {AbortSignal} signal @returns {Promise<Current>} */
async function readCurrent(name, table, key, signal) {
  const consistency = "linearizable";
  const headers = versionHeader(table);
  if (table.schema.type === "Bag") {
    const body = object({ from: key, through: key, limit: String(BAG_ROWS) });
    const page = members(await call("POST", ["v1", "tables", name, "query"], { body, parameters: { consistency }, headers, signal }));
    return { rows: items(page.get("rows") ?? "[]"), hasMore: (page.get("cursor") ?? "null") !== "null" };
  }
  try {
    const found = members(await call("GET", ["v1", "tables", name, "rows"], { parameters: { key, consistency }, headers, signal }));
    return { rows: [found.get("row") ?? "null"], expires: found.has("ttlMs") };
  } catch (error) {
    if (error instanceof Problem && error.code === "row_not_found") return { rows: [] };
    throw error;
  }
}

/** @param {{entry: Entry, table: Table, current: Current}} props */
function RowChange({ entry, table: { schema }, current }) {
  const [row = "null"] = current.rows;
  const sides = [
    { title: "Now", row },
    { title: "After restoring", row: entry.lost },
  ];
  const effect = entry.lost === "null" ? "The lost write was a delete, so restoring it deletes the row." : "The whole row is written.";
  const fate = row === "null" || row === entry.lost ? "" : " The one that is there now gets an entry of its own.";
  return h(Fragment, null, h("p", null, effect, fate), h(Sides, { label: "Now and after restoring", sides, schema }));
}

/** In a Bag an entry is about one row of the key, and the others stay. @param {{entry: Entry, table: Table, current: Current}} props */
function BagChange({ entry, table: { schema }, current }) {
  const one = (/** @type {string} */ title, /** @type {Json} */ row) => h(Sides, { key: row, label: title, sides: [{ title, row }], schema });
  const isDelete = entry.lost === "null";
  const row = isDelete ? entry.kept : entry.lost;
  const effect = isDelete ? "One row is deleted, if the key has it." : "One row is added, unless the key has it.";
  return h(
    Fragment,
    null,
    h("p", null, effect, " Its other rows stay."),
    row === "null" ? h("p", { class: "notice warn" }, "The log does not say which row that is.") : one(isDelete ? "Deleted" : "Added", row),
    h("h3", null, current.rows.length > 0 ? "The key's rows now" : "The key has no rows now"),
    current.rows.map((row, at) => one(`Row ${at + 1}`, row)),
    current.hasMore ? h("p", { class: "muted" }, "It has more rows than these.") : null,
  );
}

/** What the rows do not show. @param {Entry} entry @param {Table} table @param {Current} current @returns {string[]} */
function caveats(entry, { version, schema }, current) {
  if (entry.lost === "null") return [];
  const found = [];
  if (entry.version !== version) found.push(`The lost row is in version ${entry.version}, and will be converted to version ${version}.`);
  if (schema.ttl) found.push(`The restored row expires after the table's ttl of ${schema.ttl}, whatever its expiry was.`);
  else if (current.expires) found.push("The row that is there now expires, and the restored one will not.");
  return found;
}

/** @param {{name: string, table: Table, entry: Entry, onDone: (outcome: string) => void, onClose: () => void}} props */
export function Restore({ name, table, entry, onDone, onClose }) {
  const live = useLive((signal) => readCurrent(name, table, entry.key, signal), [table.version]);
  const closing = useMemo(() => new AbortController(), []);
  useEffect(() => () => closing.abort(), []);
  // A live update may come too shortly before the click to be read. So a click agrees only to the row of the opening, or of the last click.
  const askedAbout = useRef(/** @type {string | undefined} */ (undefined));
  const shown = live.data?.rows.join();
  askedAbout.current ??= shown;

  async function run() {
    const latest = (await readCurrent(name, table, entry.key, closing.signal)).rows.join();
    if (latest !== askedAbout.current || latest !== shown) {
      askedAbout.current = latest;
      live.refresh();
      throw new Error("The row has changed since you were asked, so nothing was restored. Look at it again first.");
    }
    await call("POST", ["v1", "tables", name, "conflicts", entry.id, "restore"]);
    onDone(`Entry ${entry.id} has been restored.`);
  }
  const show = (/** @type {Current} */ current) => [
    h(table.schema.type === "Bag" ? BagChange : RowChange, { entry, table, current }),
    caveats(entry, table, current).map((caveat) => h("p", { class: "notice warn" }, caveat)),
  ];
  const title = `Restore the lost write to key ${brief(entry.key)}?`;
  return h(Confirmation, { title, label: "Restore it", run, onClose, disabled: !live.data || live.isOld }, reading(live, show));
}
