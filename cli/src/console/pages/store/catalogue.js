// What is known of each table, queue and topic. Each takes a request, so a round reads only a few, one after another: those on the
// screen and those with a notice, and some of the others in turn. So a failed index is found among hundreds of tables too.

import { useRef } from "preact/hooks";
import { messageOf } from "../core/api.js";
import { useLive } from "../core/live.js";
import { kindOf } from "../core/sidecar.js";
import { describeTable } from "../core/tables.js";

/** @typedef {import("./table_notices.js").Table} Table */
/** @typedef {import("../core/sidecar.js").Status} Status */
/** The last try to read a table. @typedef {{at: number, table?: Table, failure?: string}} Entry */

const KINDS = ["table", "queue", "topic"];
const MOST_WATCHED = 30;
const OTHERS_IN_A_ROUND = 20;
/** A round begins no request after this time. */
const ROUND_MS = 1_000;
const REQUEST_MS = 4_000;

/** Tables, then queues, then topics, without the store's own. @param {Status} status @returns {Status["tables"]} */
export function copiesOf(status) {
  const byName = status.tables.toSorted((one, other) => one.name.localeCompare(other.name, "en"));
  return KINDS.flatMap((kind) => byName.filter(({ name }) => kindOf(name).kind === kind));
}

/** @param {Table} table @returns {number} How many things about it wait for a person. */
export function faultsOf({ rollout, indexes }) {
  const failed = indexes.filter(({ state }) => state === "Failed");
  return failed.length + (rollout?.phase === "Blocked" ? 1 : 0);
}

/** @param {Table} table @returns {boolean} */
export function hasNotice({ rollout, indexes }) {
  const isRolling = rollout !== null && rollout.phase !== "Complete";
  return isRolling || indexes.some(({ state }) => state !== "Ready");
}

/** @param {string} name @param {Status} status @param {AbortSignal} signal @returns {Promise<Omit<Entry, "at">>} */
async function readTable(name, status, signal) {
  const needsVoter = status.tables.some((copy) => copy.name === name && copy.rows === null);
  if (needsVoter && status.staleSeconds !== null) return { failure: "it has no copy here, and the majority cannot be reached" };
  const deadline = AbortSignal.timeout(REQUEST_MS);
  try {
    return { table: JSON.parse(await describeTable(name, AbortSignal.any([signal, deadline]))) };
  } catch (error) {
    return { failure: deadline.aborted ? `there was no answer in ${REQUEST_MS / 1000} s` : messageOf(error) };
  }
}

/**
 * @param {Status} status
 * @param {string[]} shown The tables that are on the screen.
 * @returns {Map<string, Entry>} A table that has not had its turn yet has no entry, and a failure replaces what was known.
 */
export function useCatalogue(status, shown) {
  const entries = useRef(/** @type {Map<string, Entry>} */ (new Map())).current;
  const latest = useRef({ status, shown });
  latest.current = { status, shown };

  /** @param {AbortSignal} signal */
  async function readRound(signal) {
    const began = Date.now();
    const names = new Set(copiesOf(latest.current.status).map(({ name }) => name));
    for (const name of entries.keys()) {
      if (!names.has(name)) entries.delete(name);
    }
    const noticed = [...entries].filter(([, { table }]) => table && hasNotice(table)).map(([name]) => name);
    const watched = [...new Set([...latest.current.shown, ...noticed])].slice(0, MOST_WATCHED);
    const readAt = (/** @type {string} */ name) => entries.get(name)?.at ?? 0;
    const longestUnread = (/** @type {string[]} */ some) => some.toSorted((one, other) => readAt(one) - readAt(other));
    const others = longestUnread([...names].filter((name) => !watched.includes(name))).slice(0, OTHERS_IN_A_ROUND);
    // Over a slow link a round ends early, and those that it has not reached come first in the next.
    for (const name of longestUnread([...watched, ...others])) {
      const entry = await readTable(name, latest.current.status, signal);
      if (signal.aborted) return;
      entries.set(name, { ...entry, at: Date.now() });
      if (Date.now() - began > ROUND_MS) return;
    }
  }
  useLive(readRound, [], { everyMs: 2_000 });
  return entries;
}
