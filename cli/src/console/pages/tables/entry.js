// What a table holds under one key: no row, one, or in a Bag any number.

import { useEffect, useState } from "preact/hooks";
import { call, messageOf, Problem } from "../core/api.js";
import { isJson, items, members } from "../core/json.js";
import { versionHeader } from "../core/tables.js";

/** @typedef {import("../core/json.js").Json} Json */
/** @typedef {import("./table.js").Table} Table */
/** @typedef {{json: Json, ttlMs: number | null}} Row `ttlMs` is what was left of its life when it was read. */

/**
 * @typedef {object} Entry
 * @property {Row[]} rows
 * @property {string} [revision] There is none while it is tentative.
 * @property {boolean} isTentative
 */

/** A row, and what a write needs to know of its state. @typedef {Row & {key: Json, revision?: string, isTentative: boolean}} Opened */

/** @param {Table} table @param {Json} key @param {AbortSignal} [signal] @returns {Promise<Entry>} */
export async function readEntry(table, key, signal) {
  if (!isJson(key)) throw new Error(`the key ${key} is not JSON`);
  let answer;
  try {
    answer = members(await call("GET", ["v1", "tables", table.name, "rows"], { parameters: { key }, headers: versionHeader(table), signal }));
  } catch (error) {
    if (error instanceof Problem && error.code === "row_not_found") return { rows: [], isTentative: false };
    throw error;
  }
  const row = answer.get("row");
  const texts = row ? [row] : items(answer.get("rows") ?? "[]");
  const ttls = JSON.parse(answer.get("ttlsMs") ?? `[${answer.get("ttlMs") ?? ""}]`);
  const isTentative = answer.get("tentative") === "true";
  const rows = texts.map((json, at) => ({ json, ttlMs: ttls[at] ?? null }));
  return { rows, revision: isTentative ? undefined : answer.get("revision"), isTentative };
}

/** A sidecar of an older release gives no expiry for a Bag's rows. It is known by its lack of `obstacleKeys`. @param {Table} table */
export const tellsExpiry = (table) => !table.isBag || "obstacleKeys" in table.answer;

/**
 * A short name for one of a Bag's rows, which may be too long for an address: the 64-bit FNV-1a hash of its text.
 * It is computed in two halves, since BigInt would take seconds over a page of large rows.
 * @param {Json} json
 * @returns {string}
 */
export function fingerprint(json) {
  let high = 0xcbf29ce4;
  let low = 0x84222325;
  for (let at = 0; at < json.length; at++) {
    low = (low ^ json.charCodeAt(at)) >>> 0;
    const product = low * 0x1b3;
    high = (Math.imul(high, 0x1b3) + (low << 8) + Math.floor(product / 2 ** 32)) >>> 0;
    low = product >>> 0;
  }
  return `${high.toString(36)}-${low.toString(36)}`;
}

/**
 * Reads a row once, for a dialog that must not change under its user's hands.
 * @param {Table} table
 * @param {Json} key
 * @param {string | null} which The fingerprint, in a Bag.
 * @returns {{opened?: Opened, error: string, reopen: () => Promise<void>}} If `reopen` fails, `opened` stays.
 */
export function useOpened(table, key, which) {
  const [opened, setOpened] = useState(/** @type {Opened | undefined} */ (undefined));
  const [error, setError] = useState("");
  /** @param {AbortSignal} [signal] */
  async function reopen(signal) {
    const { rows, revision, isTentative } = await readEntry(table, key, signal);
    const row = table.isBag ? rows.find(({ json }) => fingerprint(json) === which) : rows[0];
    if (!row) throw new Error(`There is no such row. It may have been ${table.isBag ? "changed or " : ""}deleted, or have expired.`);
    setOpened({ ...row, key, revision, isTentative });
  }
  useEffect(() => {
    const ending = new AbortController();
    reopen(ending.signal).catch((error) => setError(messageOf(error)));
    return () => ending.abort();
  }, []);
  return { opened, error, reopen };
}
