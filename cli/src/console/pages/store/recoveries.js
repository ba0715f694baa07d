// The store's splits and other recoveries, as `podtable recover` lists them.

import { get } from "../core/api.js";
import { counted } from "../core/format.js";
import { useLive } from "../core/live.js";

/**
 * @typedef {object} SplitTable
 * @property {string} name
 * @property {string} policy
 * @property {string | null} settledBy
 * @property {string | null} winner
 * @property {boolean} needsDecision
 * @property {string | null} obstacle Why it needs a decision, if its policy is not Manual.
 * @property {number} merged
 * @property {number} flushed Writes that are in the conflict log.
 * @property {number} held
 */

/**
 * @typedef {object} Recovery
 * @property {string} name What `podtable recover` takes.
 * @property {string} command
 * @property {string} cause
 * @property {string} message
 * @property {Record<string, string>} decisions For each table, the policy that is recorded. It may not have been carried out yet.
 * @property {number} id
 * @property {"Detected" | "AwaitingDecision" | "AwaitingApproval" | "Recovering" | "Complete"} phase
 * @property {string} began
 * @property {string | null} finished
 * @property {{name: string, members: string[], writes: number}[]} islands
 * @property {SplitTable[]} tables
 */

/** `refusal` says why this caller may not decide. @typedef {{refusal: string | null, recoveries: Recovery[]}} Recoveries */

export const PHASES = {
  Detected: "has been detected",
  AwaitingDecision: "waits for a decision",
  AwaitingApproval: "waits for approval",
  Recovering: "is under way",
  Complete: "is over",
};

const CAUSES = new Map(Object.entries({ WrongCopy: "Wrong copy", QuorumLoss: "Lost majority", LostWrites: "Lost writes" }));

/** @param {Recovery} recovery @returns {string} */
export const causeOf = ({ cause }) => CAUSES.get(cause) ?? cause;

/** @param {Recovery} recovery @returns {boolean} */
export const needsPerson = ({ phase }) => phase === "AwaitingDecision" || phase === "AwaitingApproval";

/** For sorting. @param {Recovery} one @param {Recovery} other @returns {number} */
export const waitingFirst = (one, other) => Number(needsPerson(other)) - Number(needsPerson(one));

/** A sentence, or nothing if it holds none. @param {Recovery} split @returns {string} */
export function heldWrites({ tables }) {
  const held = tables.filter(({ held }) => held > 0).map(({ name, held }) => `${counted(held, "write")} to ${name}`);
  return held.length > 0 ? `It holds ${new Intl.ListFormat("en-GB").format(held)}, which no read shows.` : "";
}

/** Through a sidecar, this needs a voter and so hangs without one. @returns {import("../core/live.js").Live<Recoveries>} */
export const useRecoveries = () => useLive((signal) => get(["console", "recoveries"], { signal }), [], { everyMs: 2_000 });
