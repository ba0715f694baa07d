// What a decision would do to a table's held writes. A voter works it out by trying it, and changes nothing.

import { h } from "preact";
import { Sides } from "../conflicts/sides.js";
import { call } from "../core/api.js";
import { counted, grouped } from "../core/format.js";
import { items, members } from "../core/json.js";
import { brief } from "../widgets/value.js";

/** @typedef {import("../core/json.js").Json} Json */
/** @typedef {{key: Json, kept: Json, lost: Json, reason: string, member: string, detail: string | null}} Loss */

/**
 * @typedef {object} Plan
 * @property {import("./recoveries.js").SplitTable} table Its counts are of what this decision alone would do.
 * @property {boolean} isPartial It was too much to try in full.
 * @property {Loss[]} losses The first twenty.
 */

/** A voter tries for up to ten seconds. */
export const PLAN_MS = 12_000;

/** The policies that can be chosen. */
export const CHOICES = new Map(
  Object.entries({
    Merge: "For each row, the newest write wins. Increments add up.",
    KeepMajority: "The majority's rows stay, and all the islands' writes lose.",
    KeepOldest: "The side with the longest-running member wins, even against the majority.",
  }),
);

/** @param {Json} conflict @returns {Loss} */
function lossOf(conflict) {
  const parts = members(conflict);
  const json = (/** @type {string} */ name) => parts.get(name) ?? "null";
  const text = (/** @type {string} */ name) => JSON.parse(json(name));
  return { key: json("key"), kept: json("kept"), lost: json("lost"), reason: text("reason"), member: text("member"), detail: text("detail") };
}

/** @param {number} split @param {string} table @param {string} policy @param {AbortSignal} signal @returns {Promise<Plan>} */
export async function readPlan(split, table, policy, signal) {
  const parts = members(await call("GET", ["v1", "splits", split, "tables", table, "plan"], { parameters: { policy }, signal }));
  return {
    table: JSON.parse(parts.get("table") ?? "{}"),
    isPartial: parts.get("partial") === "true",
    losses: items(parts.get("conflicts") ?? "[]").map(lossOf),
  };
}

/** @param {{plan: Plan}} props */
export function Outcome({ plan: { table, isPartial } }) {
  const least = isPartial ? "at least " : "";
  return h(
    "ul",
    { class: "plan" },
    table.winner ? h("li", null, "The winner is ", h("b", null, table.winner)) : null,
    h("li", null, `Keeps ${least}`, h("b", null, counted(table.merged, "held write"))),
    h("li", null, `Sends ${least}`, h("b", null, counted(table.flushed, "write")), " to the conflict log"),
  );
}

/** @param {{plan: Plan, schema?: import("../conflicts/sides.js").Schema}} props */
export function Losses({ plan: { table, isPartial, losses }, schema }) {
  const shown = losses.map(({ key, kept, lost, reason, member, detail }, at) =>
    h(
      "div",
      { key: `${at} ${key}`, class: "loss" },
      h("h4", null, "Key ", h("code", null, brief(key)), " ", h("small", null, `${reason}; written on ${member}${detail ? `: ${detail}` : ""}`)),
      h(Sides, { label: `Key ${brief(key)}`, sides: [{ title: "Kept", row: kept }, { title: "Lost", row: lost }], schema }),
    ),
  );
  const more = table.flushed - losses.length;
  return h(
    "div",
    null,
    table.flushed === 0 && !isPartial ? h("p", { class: "muted" }, "No write would lose.") : shown,
    more > 0 ? h("p", { class: "muted" }, `And ${isPartial ? "at least " : ""}${grouped(more)} more.`) : null,
    isPartial ? h("p", { class: "muted" }, "There are too many writes to try them all beforehand, so more may lose.") : null,
  );
}
