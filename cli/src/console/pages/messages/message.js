// A message of a queue or a topic, as a query of its table gives it. Its id and its body stay JSON text.

import { h } from "preact";
import { call } from "../core/api.js";
import { items, members } from "../core/json.js";
import { kindOf } from "../core/sidecar.js";

/** @typedef {import("../core/json.js").Json} Json */
/**
 * @typedef {object} Message
 * @property {Json} id
 * @property {string} time When it was added or published.
 * @property {string} identity Stands for one body. The id alone does not, since a queue that is made anew counts from 1 again.
 * @property {Json} [body] Only if it was asked for.
 * @property {string[]} tags
 * @property {string} [state] This and the rest are a queue's.
 * @property {number} [at] While it waits, its place. Otherwise a time in milliseconds, which `STATES` names.
 * @property {number} [deliveries]
 * @property {boolean} [front] Whether it goes to the front after its delay.
 * @property {string} [status] What its consumer has marked it with.
 */

/** A queue's states, each with what a message's `at` means in it. @type {Map<string, {title: string, at?: string}>} */
export const STATES = new Map([
  ["waiting", { title: "Waiting" }],
  ["inFlight", { title: "In flight", at: "Times out" }],
  ["delayed", { title: "Delayed", at: "Due" }],
  ["acked", { title: "Acknowledged", at: "Acknowledged" }],
  ["dead", { title: "Dead", at: "Dead since" }],
]);

/** For a query's `select`. @param {string} table @returns {string[]} */
export const allButBody = (table) =>
  kindOf(table).kind === "queue" ? ["id", "state", "at", "deliveries", "added", "front", "status"] : ["id", "time", "tags"];

/** @param {Json} row @returns {Message} */
export function messageIn(row) {
  const fields = members(row);
  const fact = (/** @type {string} */ name) => JSON.parse(fields.get(name) ?? "null") ?? undefined;
  const id = fields.get("id") ?? "";
  const time = fact("added") ?? fact("time");
  return {
    id,
    time,
    identity: `${id} ${time}`,
    body: fields.get("body"),
    tags: fact("tags") ?? [],
    state: fact("state"),
    at: fact("at"),
    deliveries: fact("deliveries"),
    front: fact("front"),
    status: fact("status"),
  };
}

/**
 * @param {string} table
 * @param {Json} query
 * @param {AbortSignal} signal
 * @returns {Promise<{messages: Message[], cursor?: string}>}
 */
export async function queryMessages(table, query, signal) {
  const answer = members(await call("POST", ["v1", "tables", table, "query"], { body: query, signal }));
  return { messages: items(answer.get("rows") ?? "[]").map(messageIn), cursor: JSON.parse(answer.get("cursor") ?? "null") ?? undefined };
}

/** A delay can end beyond the last date that a browser knows. @param {Message} message @returns {string} */
export const timeAt = ({ at }) => new Date(at ?? NaN).toJSON() ?? "never";

/** @param {{tags: string[], linkOf: (tag: string) => string}} props */
export const Tags = ({ tags, linkOf }) =>
  h("span", { class: "message-tags" }, tags.map((tag) => h("a", { class: "tag", href: linkOf(tag) }, tag)));
