// One page of a search, kept up with its table.
//
// A search may scan the whole table. So it runs again only once the table has changed, and then after a rest in proportion to what it
// cost. Until then the result is marked as outdated. A result holds the table as it was read with it, so columns and count fit its rows.

import { call, messageOf, Problem } from "../core/api.js";
import { array, items, members, object } from "../core/json.js";
import { versionHeader } from "../core/tables.js";
import { queryOf } from "./search.js";
import { isCutOff, keyOf, readTable } from "./table.js";

/** @typedef {import("../core/json.js").Json} Json */
/** @typedef {import("../core/sidecar.js").Status} Status */
/** @typedef {import("./table.js").Table} Table */

const PAGE_ROWS = 50;
/** A page takes no further answer once its rows have this many characters. */
const PAGE_LENGTH = 8 << 20;
/** A reading asks no further after this long, so that a slow search shows its progress and the next reading goes on with it. */
const READING_MS = 300;
/** A search rests for this many times as long as it ran. */
const REST_FACTOR = 10;
/** While the sidecar is cut off, nobody deletes the rows that expire, so the digest does not show their going. */
const EXPIRY_CHECK_MS = 3_000;
/** Asking again would not help. */
const REFUSALS = ["malformed", "schema_mismatch", "over_budget", "too_large", "conflict"];

/**
 * @typedef {object} Result
 * @property {Table} table
 * @property {string} state Of the table, when the search began.
 * @property {number} beganAt
 * @property {number} costMs
 * @property {Json[]} rows Without their sketches, except in a Bag.
 * @property {string} [cursor] Where to go on, unless the rows have ended.
 * @property {boolean} isDone
 * @property {boolean} isTentative
 * @property {Json[]} tentativeKeys
 * @property {string} [refusal]
 */

/** Differs whenever a search might give another result. @param {Table} table @param {Status} status @returns {string} */
function stateOf({ definition, answer, isAvailable }, status) {
  // The digest counts only what is committed. An outbox of the same length may hold other writes once the revision has moved.
  const outbox = isAvailable && status.outbox.writes > 0 ? [status.outbox, status.revision] : null;
  const time = isCutOff(status) ? Math.floor(Date.now() / EXPIRY_CHECK_MS) : null;
  return JSON.stringify([definition, answer.digest, answer.indexes, outbox, time]);
}

/** A query says only that some of it is tentative. @param {Result} result @param {AbortSignal} signal @returns {Promise<Json[]>} */
async function tentativeKeysOf({ table, rows }, signal) {
  const keys = rows.map((row) => keyOf(table, members(row)));
  try {
    const parts = { body: object({ keys: array(keys) }), headers: versionHeader(table), signal };
    const results = items(members(await call("POST", ["v1", "tables", table.name, "get"], parts)).get("results") ?? "[]");
    return keys.filter((_, at) => members(results[at]).has("tentative"));
  } catch (error) {
    // The rows are too large to get at once, or the sidecar is too old. The page as a whole is marked in any case.
    if (error instanceof Problem && error.code !== "unreachable") return [];
    throw error;
  }
}

export class Listing {
  /** @type {Result | undefined} */
  #shown;
  /** @type {Result | undefined} */
  #running;
  #restsUntil = 0;
  #isWanted = false;

  /** @param {string} name @param {import("./search.js").Search} search @param {string} [cursor] */
  constructor(name, search, cursor) {
    this.name = name;
    this.search = search;
    this.cursor = cursor;
  }

  /** Has the next reading search anew, without a rest. */
  hurry() {
    this.#running = undefined;
    this.#restsUntil = 0;
    this.#isWanted = true;
  }

  /**
   * @param {Status} status
   * @param {() => boolean} mustHoldStill Whether new rows have to wait.
   * @param {AbortSignal} signal
   * @returns {Promise<{result: Result, isOutdated: boolean}>}
   */
  async read(status, mustHoldStill, signal) {
    const table = await readTable(this.name, signal);
    const state = stateOf(table, status);
    const isDue = this.#isWanted || (this.#shown?.state !== state && Date.now() >= this.#restsUntil);
    if (isDue && !this.#running) {
      const { cursor } = this;
      this.#running = { table, state, cursor, beganAt: Date.now(), costMs: 0, rows: [], isDone: false, isTentative: false, tentativeKeys: [] };
    }
    const began = Date.now();
    while (this.#running && !this.#running.isDone && Date.now() - began < READING_MS) {
      const advanced = await this.#advanced(this.#running, signal);
      signal.throwIfAborted();
      this.#running = advanced;
    }
    if (this.#running?.isDone && (!this.#shown || this.#isWanted || !mustHoldStill())) {
      this.#shown = this.#running;
      this.#running = undefined;
      this.#restsUntil = Date.now() + REST_FACTOR * this.#shown.costMs;
      this.#isWanted = false;
    }
    const result = /** @type {Result} */ (this.#shown ?? this.#running);
    return { result, isOutdated: result.state !== state };
  }

  /** With one more answer, which may be short or empty and still not be the last.
   * @param {Result} result @param {AbortSignal} signal @returns {Promise<Result>}
   */
  async #advanced(result, signal) {
    const { table } = result;
    const began = Date.now();
    const plain = table.fields.filter((field) => !field.sketchKind).map((field) => field.name);
    const select = !table.isBag && plain.length < table.fields.length ? JSON.stringify(plain) : undefined;
    let answer;
    try {
      const body = queryOf(this.search, { select, limit: String(PAGE_ROWS - result.rows.length), cursor: JSON.stringify(result.cursor) });
      answer = members(await call("POST", ["v1", "tables", table.name, "query"], { body, headers: versionHeader(table), signal }));
    } catch (error) {
      if (error instanceof Problem && !REFUSALS.includes(error.code)) throw error;
      return { ...result, costMs: result.costMs + Date.now() - began, cursor: undefined, isDone: true, refusal: messageOf(error) };
    }
    const rows = [...result.rows, ...items(answer.get("rows") ?? "[]")];
    const cursor = JSON.parse(answer.get("cursor") ?? "null") ?? undefined;
    const isFull = rows.length >= PAGE_ROWS || rows.reduce((sum, row) => sum + row.length, 0) >= PAGE_LENGTH;
    const isTentative = result.isTentative || answer.has("tentative");
    const next = { ...result, rows, cursor, isTentative, costMs: result.costMs + Date.now() - began, isDone: isFull || !cursor };
    return next.isDone && isTentative && !table.isBag ? { ...next, tentativeKeys: await tentativeKeysOf(next, signal) } : next;
  }
}
