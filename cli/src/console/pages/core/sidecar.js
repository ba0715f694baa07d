// What every page needs to know of the sidecar that the console goes through.

import { createContext } from "preact";
import { useContext } from "preact/hooks";

/**
 * The answer to `GET /v1/status`.
 * @typedef {object} Status
 * @property {boolean} isOld Not part of the answer: the sidecar has stopped answering, as the banner says.
 * @property {string} storeId
 * @property {string} member
 * @property {number} revision
 * @property {boolean} readOnly
 * @property {number | null} staleSeconds
 * @property {string[] | null} island Its members, while this sidecar is cut off.
 * @property {{writes: number}} outbox
 * @property {Record<string, number>} pins
 * @property {{name: string, storage: string | null, loading: boolean, rows: number | null}[]} tables
 */

export const StatusContext = createContext(/** @type {Status | undefined} */ (undefined));

/** The last that is known. No page is shown before there is one. @returns {Status} */
export const useStatus = () => /** @type {Status} */ (useContext(StatusContext));

/** A queue is stored as the table `queue:NAME`, and a topic as `topic:NAME`. Other names with a colon are the store's own.
 * @param {string} table
 * @returns {{kind: string, name: string}}
 */
export function kindOf(table) {
  const colon = table.indexOf(":");
  return colon < 0 ? { kind: "table", name: table } : { kind: table.slice(0, colon), name: table.slice(colon + 1) };
}
