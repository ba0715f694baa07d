// A table's conflict log, oldest first. It is read from a voter, and outlives its table.

import { Fragment, h } from "preact";
import { useState } from "preact/hooks";
import { tableLink } from "../core/address.js";
import { call, Problem } from "../core/api.js";
import { items, members } from "../core/json.js";
import { useLive } from "../core/live.js";
import { useStatus } from "../core/sidecar.js";
import { describeTable } from "../core/tables.js";
import { TableNotices } from "../store/table_notices.js";
import { Confirmation } from "../widgets/dialog.js";
import { useOutcome } from "../widgets/outcome.js";
import { cursorOf, Pager } from "../widgets/pager.js";
import { reading } from "../widgets/reading.js";
import { brief } from "../widgets/value.js";
import { EntryCard, entryIn, LostWrite } from "./entry.js";
import { Restore } from "./restore.js";

const PAGE_ENTRIES = 20;
/** A page can have megabytes, and the log seldom changes but by what is done here. */
const EVERY_MS = 3_000;

/** @typedef {import("./entry.js").Entry} Entry */
/** @typedef {import("./entry.js").Table} Table */

/** @param {string} name @param {string | undefined} cursor @param {AbortSignal} signal */
async function readLog(name, cursor, signal) {
  const page = members(await call("GET", ["v1", "tables", name, "conflicts"], { parameters: { limit: PAGE_ENTRIES, cursor }, signal }));
  /** @type {string | undefined} */
  const next = JSON.parse(page.get("cursor") ?? "null") ?? undefined;
  return { entries: items(page.get("conflicts") ?? "[]").map(entryIn), next };
}

/** Gives `null` if there is no such table. @param {string} name @param {AbortSignal} signal */
async function readTable(name, signal) {
  try {
    return JSON.parse(await describeTable(name, signal));
  } catch (error) {
    if (error instanceof Problem && error.code === "unknown_table") return null;
    throw error;
  }
}

/** @param {{name: string, table: Table | undefined, entry: Entry, onDone: (outcome: string) => void, onClose: () => void}} props */
function Dismiss({ name, table, entry, onDone, onClose }) {
  async function run() {
    await call("DELETE", ["v1", "tables", name, "conflicts", entry.id]);
    onDone(`Entry ${entry.id} has been dismissed.`);
  }
  return h(
    Confirmation,
    { title: `Dismiss the lost write to key ${brief(entry.key)}?`, label: "Dismiss for good", run, onClose },
    h("p", null, "The table stays as it is, and this write can no longer be restored."),
    h(LostWrite, { entry, table }),
  );
}

/** @param {{address: import("../core/address.js").Address}} props */
function Conflicts({ address }) {
  const { name } = address;
  const cursor = cursorOf(address.parameters);
  const { readOnly } = useStatus();
  const described = useLive((signal) => readTable(name, signal), [], { everyMs: EVERY_MS });
  const log = useLive((signal) => readLog(name, cursor, signal), [cursor], { everyMs: EVERY_MS });
  // A question holds its own entry, so no change of the list can turn it into one about another.
  const [question, setQuestion] = useState(/** @type {{verb: string, entry: Entry} | undefined} */ (undefined));
  const [outcome, setOutcome] = useOutcome();
  const table = described.data ?? undefined;

  function onDone(/** @type {string} */ text) {
    setOutcome(text);
    log.refresh();
  }
  function card(/** @type {Entry} */ entry) {
    const ask = (/** @type {string} */ verb) => h("button", { type: "button", onClick: () => setQuestion({ verb, entry }) }, verb);
    const buttons = readOnly ? null : h("div", { class: "bar" }, table ? ask("Restore") : null, ask("Dismiss"));
    return h(EntryCard, { key: entry.id, name, table, entry, buttons });
  }
  const nothing = h("p", { class: "panel muted" }, cursor ? "The log has no further entries." : "The log has no entries.");
  const isDropped = described.data === null && Boolean(log.data?.entries.length);
  const asked = question && { name, entry: question.entry, onDone, onClose: () => setQuestion(undefined) };
  return h(
    Fragment,
    null,
    h("h1", null, `Conflicts in ${name}`),
    h("small", null, "Writes that lost, oldest first. ", table ? h("a", { href: tableLink(name) }, "Back to the rows") : null),
    table ? h(TableNotices, { table }) : null,
    described.isOld && log.data ? reading(described, () => null) : null,
    isDropped ? h("p", { class: "notice warn" }, "This table has been dropped. Its entries cannot be restored until it is made anew.") : null,
    outcome,
    reading(log, ({ entries }) => (entries.length > 0 ? entries.map(card) : nothing)),
    h(Pager, { parameters: address.parameters, next: log.data?.next }),
    asked && table && question.verb === "Restore" ? h(Restore, { ...asked, table }) : null,
    asked && question.verb === "Dismiss" ? h(Dismiss, { ...asked, table }) : null,
  );
}

/** @param {{address: import("../core/address.js").Address}} props */
export const ConflictsPage = ({ address }) =>
  address.name ? h(Conflicts, { address }) : h("p", { class: "notice bad", role: "alert" }, "The address names no table.");
