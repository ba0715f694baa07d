// Adds, changes and deletes one row. No write replaces what its user has not seen: the store checks that where it can.
//
// It cannot for a write that is to be tentative. Then the sidecar's own copy is checked just before, which is all that it knows.

import { call, Problem } from "../core/api.js";
import { array, indented, members, object } from "../core/json.js";
import { versionHeader } from "../core/tables.js";
import { readEntry } from "./entry.js";
import { isCutOff, keyOf, readTable } from "./table.js";

/** @typedef {import("../core/json.js").Json} Json */
/** @typedef {import("./entry.js").Opened} Opened */
/** @typedef {import("./table.js").Table} Table */
/** By field. One without a value is to be absent. @typedef {Map<string, Json | undefined>} Values */
/** @typedef {{key: Json, isTentative: boolean}} Written */

/** The row is no longer as it was shown, so nothing was written. */
export class RowChanged extends Error {
  constructor() {
    super("This row has changed since you opened it, so nothing was written.");
  }
}

const KEY_TAKEN = "There is a row with this key already.";
const ROW_TAKEN = "This key has such a row already.";

/** @param {unknown} error @returns {boolean} */
const isFailedCondition = (error) => error instanceof Problem && ["precondition_failed", "conflict"].includes(error.code);

export class Writer {
  /** @param {Table} table @param {import("../core/sidecar.js").Status} status */
  constructor(table, status) {
    this.table = table;
    this.lacksQuorum = table.isAvailable && isCutOff(status);
  }

  /** What to know beforehand, if the store will not check the write. @param {Opened} [opened] @returns {string} */
  warning(opened) {
    const unchecked = "It is checked only against this sidecar's copy, and may conflict with a write made elsewhere.";
    if (this.lacksQuorum) return `This sidecar is cut off, so the write will be tentative. ${unchecked}`;
    return opened?.isTentative ? `This row is not committed yet, so the write may be tentative too. ${unchecked}` : "";
  }

  /** @param {Values} values @param {string} [ttl] @returns {Promise<Written>} */
  async add(values, ttl) {
    const { table } = this;
    if (table.isBag) await this.#refuseEqualRow(values);
    const couldReplace = !table.isBag && table.key.every((field) => values.get(field.name) !== undefined);
    if (couldReplace && this.lacksQuorum) {
      const { rows } = await readEntry(table, keyOf(table, values));
      if (rows.length > 0) throw new Error(KEY_TAKEN);
    }
    const revision = couldReplace && !this.lacksQuorum ? "0" : undefined;
    try {
      const { row, isTentative } = await this.#send("POST", { body: object(values), ttl, revision });
      return { key: keyOf(table, members(row)), isTentative };
    } catch (error) {
      throw isFailedCondition(error) ? new Error(KEY_TAKEN) : error;
    }
  }

  /** Other fields keep their bytes, and without `ttl` the row keeps its expiry.
   * @param {Opened} opened @param {Values} changes @param {string} [ttl] @returns {Promise<Written>}
   */
  change(opened, changes, ttl) {
    return this.#guarded(opened, async () => {
      if (this.table.isBag) return this.#replaceInBag(opened, changes, ttl);
      const unset = [...changes.keys()].filter((name) => changes.get(name) === undefined);
      const body = object({ set: object(changes), unset: JSON.stringify(unset) });
      return this.#send("PATCH", { key: opened.key, body, ttl, revision: await this.#condition(opened) });
    });
  }

  /** @param {Opened} opened @returns {Promise<Written>} */
  remove(opened) {
    return this.#guarded(opened, async () => {
      if (!this.table.isBag) return this.#send("DELETE", { key: opened.key, revision: await this.#condition(opened) });
      // The store would also report the delete of a row that has gone as done.
      await this.#stillThere(opened);
      return this.#send("DELETE", { key: opened.key, body: opened.json });
    });
  }

  /** The store would take it for the one that is there, and change that one's expiry. @param {Values} values */
  async #refuseEqualRow(values) {
    const { table } = this;
    if (table.key.some(({ name }) => values.get(name) === undefined)) return;
    /** @param {Values} row */
    const spelt = (row) => String(table.fields.map((field) => indented(row.get(field.name) ?? field.default ?? "null")));
    const { rows } = await readEntry(table, keyOf(table, values));
    if (rows.some(({ json }) => spelt(members(json)) === spelt(values))) throw new Error(ROW_TAKEN);
  }

  /** A Bag's row is known only by its fields, so one that a rollout has given more cannot be told from its neighbours. */
  async #requireSameVersion() {
    const { version } = await readTable(this.table.name);
    if (version === this.table.version) return;
    throw new Error(`The table has gone to version ${version} since you opened this row, so nothing was written. Open it again.`);
  }

  /** @param {Opened} opened @param {() => Promise<{isTentative: boolean}>} write @returns {Promise<Written>} */
  async #guarded({ key }, write) {
    if (this.table.isBag) await this.#requireSameVersion();
    try {
      const { isTentative } = await write();
      return { key, isTentative };
    } catch (error) {
      throw isFailedCondition(error) ? new RowChanged() : error;
    }
  }

  /** The revision that the store is to check, if it can. @param {Opened} opened @returns {Promise<string | undefined>} */
  async #condition(opened) {
    if (opened.revision && !this.lacksQuorum) return opened.revision;
    const { revision } = await this.#stillThere(opened);
    return revision;
  }

  /** Reads the key again. It gives no revision if the store could not check one. @param {Opened} opened */
  async #stillThere({ key, json }) {
    const { rows, revision } = await readEntry(this.table, key);
    const row = rows.find((row) => row.json === json);
    if (!row) throw new RowChanged();
    return { rows, ttlMs: row.ttlMs, revision: this.lacksQuorum ? undefined : revision };
  }

  /** A Bag takes no patch, so the row is put anew with the time that it has left.
   * @param {Opened} opened @param {Values} changes @param {string} [newTtl]
   */
  async #replaceInBag(opened, changes, newTtl) {
    const { key, json } = opened;
    const { rows, ttlMs, revision } = await this.#stillThere(opened);
    const stored = members(json);
    const values = new Map(this.table.fields.map(({ name }) => [name, changes.has(name) ? changes.get(name) : stored.get(name)]));
    const row = object(values);
    if (row !== json && rows.some((other) => other.json === row)) throw new Error(ROW_TAKEN);
    const ttl = newTtl ?? (ttlMs === null ? "never" : `${Math.max(1, ttlMs)}ms`);
    if (!revision) return this.#putThenDelete(opened, row, ttl);
    const table = JSON.stringify(this.table.name);
    const ops = [object({ op: '"delete"', table, row: json }), object({ op: '"put"', table, row, ttl: JSON.stringify(ttl) })];
    const body = object({ checks: array([object({ table, key, revision })]), ops: array(ops) });
    await call("POST", ["v1", "txn"], { body, headers: versionHeader(this.table) });
    return { isTentative: false };
  }

  /** In place of a transaction, which needs the quorum. In this order, a failure loses nothing.
   * @param {Opened} opened @param {Json} body @param {string} ttl
   */
  async #putThenDelete({ key, json }, body, ttl) {
    const put = await this.#send("POST", { body, ttl });
    // Rows that differ only in spelling are one row to the store, and deleting the old would then delete the new.
    const { rows } = await readEntry(this.table, key);
    const hasBoth = rows.filter((row) => row.json === json || row.json === put.row).length === 2;
    if (hasBoth) await this.#send("DELETE", { key, body: json });
    return put;
  }

  /** @param {string} method @param {{key?: Json, body?: Json, ttl?: string, revision?: string}} parts */
  async #send(method, { key, body, ttl, revision }) {
    const headers = { ...versionHeader(this.table), ...(revision && { "If-Match": `"${revision}"` }) };
    const answer = members(await call(method, ["v1", "tables", this.table.name, "rows"], { body, parameters: { key, ttl }, headers }));
    return { row: answer.get("row") ?? "null", isTentative: answer.get("tentative") === "true" };
  }
}
