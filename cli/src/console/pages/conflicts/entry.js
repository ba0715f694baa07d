// One entry of a conflict log: a write that lost, beside what was kept in its place.

import { h } from "preact";
import { rowLink } from "../core/address.js";
import { members } from "../core/json.js";
import { Facts } from "../widgets/facts.js";
import { brief, JsonBlock } from "../widgets/value.js";
import { Sides } from "./sides.js";

/** @typedef {import("../core/json.js").Json} Json */
/**
 * @typedef {object} Entry
 * @property {Json} id
 * @property {Json} key
 * @property {Json} kept What the table had when the entry was made.
 * @property {Json} lost The row as its writer saw it, or `null` for a delete.
 * @property {Json} patch `null` unless the write was one.
 * @property {Json} split `null` if there was none.
 * @property {string} reason
 * @property {string | null} detail
 * @property {string} member
 * @property {string} time
 * @property {number} version The version of the table that `lost` is in.
 */
/**
 * What these pages use of the answer to `GET /v1/tables/T`.
 * @typedef {{version: number, schema: import("./sides.js").Schema & {type: string, ttl?: string}}} Table
 */

const REASONS = new Map([
  ["Overwritten", "Overwritten by a newer write that had not seen it."],
  ["Deleted", "The other side deleted the row."],
  ["KeepMajority", "Written while cut off, and only the majority's writes were kept."],
  ["KeepOldest", "Only the writes of the side that had run longest were kept. They came after this entry, so the row may be newer than it shows."],
  ["Refused", "Refused when it reached the store."],
  ["Replaced", "Replaced when another entry was restored."],
]);

/** @param {Json} json @returns {Entry} */
export function entryIn(json) {
  const fields = members(json);
  const text = (/** @type {string} */ name) => fields.get(name) ?? "null";
  const fact = (/** @type {string} */ name) => JSON.parse(text(name));
  return {
    id: text("id"),
    key: text("key"),
    kept: text("kept"),
    lost: text("lost"),
    patch: text("patch"),
    split: text("split"),
    reason: fact("reason"),
    detail: fact("detail"),
    member: fact("member"),
    time: fact("time"),
    version: fact("version"),
  };
}

/** The entry's facts and both its rows. @param {{entry: Entry, table: Table | undefined}} props */
export function LostWrite({ entry, table }) {
  const facts = {
    "Why it lost": REASONS.get(entry.reason) ?? entry.reason,
    Detail: entry.detail,
    "Written on": entry.member || null,
    Logged: entry.split === "null" ? entry.time : `${entry.time}, from split ${entry.split}`,
    Version: table && entry.version !== table.version ? `${entry.version}, while the table is now at ${table.version}` : null,
    Patch: entry.patch === "null" ? null : h(JsonBlock, { json: entry.patch }),
  };
  const sides = [
    { title: "Kept then", row: entry.kept },
    { title: entry.lost === "null" ? "Lost (a delete)" : "Lost", row: entry.lost },
  ];
  return h("div", null, h(Facts, { facts }), h(Sides, { label: "Kept and lost", sides, schema: table?.schema }));
}

/**
 * @param {object} props
 * @param {string} props.name
 * @param {Table | undefined} props.table
 * @param {Entry} props.entry
 * @param {import("preact").ComponentChildren} props.buttons
 */
export function EntryCard({ name, table, entry, buttons }) {
  const key = h("code", null, brief(entry.key));
  return h(
    "section",
    { class: "panel conflict", "aria-label": `Entry ${entry.id}` },
    h("h2", null, "Key ", table ? h("a", { href: rowLink(name, entry.key) }, key) : key, " ", h("small", null, `entry ${entry.id}`)),
    h(LostWrite, { entry, table }),
    buttons,
  );
}
