// Turns a row's form into what is to be written, and a refusal into the place where it belongs.

import { messageOf, Problem } from "../core/api.js";
import { members } from "../core/json.js";
import { firstDraft, isChanged, spellingsOf, valueOf } from "./draft.js";

/** @typedef {import("./draft.js").Draft} Draft */
/** @typedef {import("./draft.js").Slot} Slot */
/** @typedef {import("./table.js").Field} Field */
/** @typedef {import("./table.js").Table} Table */
/** By the name of a field, or `EXPIRY`. @typedef {Map<string, string>} Complaints */

/** No field can have this name. */
export const EXPIRY = "?ttl";

/** @param {Table} table @param {Field} field @returns {string | undefined} */
function whenAbsent(table, field) {
  if (table.generatesKeys && table.key.includes(field)) return "generated";
  if (field.default !== undefined) return "default";
  if (field.sketchKind) return "empty";
  return field.optional ? "absent" : undefined;
}

/** A stored row's key cannot be changed, so it has no slots. @param {Table} table @param {string} [row] @returns {Slot[]} */
export function slotsOf(table, row) {
  const stored = members(row ?? "null");
  const fields = table.fields.filter((field) => row === undefined || !table.key.includes(field));
  return fields.map((field) => ({
    field,
    spellings: spellingsOf(field),
    whenAbsent: whenAbsent(table, field),
    takesNull: field.optional,
    stored: stored.get(field.name),
  }));
}

/**
 * @param {Table} table
 * @param {Slot[]} slots
 * @param {Map<string, Draft>} drafts Of the fields that were touched.
 * @param {boolean} isNew
 * @returns {{values: import("./writes.js").Values, complaints: Complaints}} All values of a new row, and else only those that differ.
 */
export function readForm(table, slots, drafts, isNew) {
  const values = new Map();
  const complaints = new Map();
  for (const slot of slots) {
    const draft = drafts.get(slot.field.name) ?? firstDraft(slot);
    try {
      if (isNew || isChanged(slot, draft)) values.set(slot.field.name, valueOf(slot, draft));
    } catch (error) {
      complaints.set(slot.field.name, messageOf(error));
    }
  }
  if (table.isRedis && values.size > 0 && complaints.size === 0) {
    /** @param {Slot} slot */
    const isFilled = ({ field, stored }) => ((values.has(field.name) ? values.get(field.name) : stored) ?? "null") !== "null";
    const contents = slots.filter((slot) => !table.key.includes(slot.field));
    if (contents.every(isFilled)) complaints.set("hash", "A Redis key has a value or a hash, not both. Make one of them absent.");
  }
  return { values, complaints };
}

/** The place that a refusal names first, if it names one. @param {unknown} error @param {Slot[]} slots @returns {string | undefined} */
export function culpritOf(error, slots) {
  if (!(error instanceof Problem) || !["schema_mismatch", "malformed", "duplicate", "too_large"].includes(error.code)) return undefined;
  if (error.message.startsWith("ttl must")) return EXPIRY;
  // Names of fields have only letters, digits and underscores.
  const mentions = error.message.matchAll(error.code === "duplicate" ? / with (\w+) /g : /"(\w+)["[.]/g);
  const names = slots.map((slot) => slot.field.name);
  return Array.from(mentions, ([, name]) => name).find((name) => names.includes(name));
}
