// What is being typed for one field. An absent value, `null` and an empty one are three modes, so an empty box is never guessed at.

import { indented } from "../core/json.js";
import { AS_BASE64, AS_JSON, BASE64_ITEMS, BYTES, CHOICE, FLOAT, INTEGER, STRING, TEXT_ITEMS, TEXT_PAIRS, TIMESTAMP } from "./spellings.js";

/** @typedef {import("../core/json.js").Json} Json */
/** @typedef {import("./spellings.js").Spelling} Spelling */
/** @typedef {import("./table.js").Field} Field */

/** `mode` is the label of a spelling, or one of the three below. @typedef {{mode: string, text: string}} Draft */
export const ABSENT = "absent";
export const NULL = "null";
/** A sketch that stays as it is. Its bytes mean nothing to a reader. */
export const KEPT = "kept";

/**
 * A place for a value.
 * @typedef {object} Slot
 * @property {Field} field
 * @property {Spelling[]} spellings The most readable first. The last can show any value.
 * @property {string} [whenAbsent] What leaving it out means, if it may be left out.
 * @property {boolean} takesNull
 * @property {Json} [stored]
 */

/** @param {Field} field @param {{isOneLine?: boolean}} [options] @returns {Spelling[]} */
export function spellingsOf(field, { isOneLine = false } = {}) {
  if (field.choices.length > 0) return [CHOICE];
  if (field.isHash) return [TEXT_PAIRS, BASE64_ITEMS];
  if (field.items === "bytes") return [TEXT_ITEMS, BASE64_ITEMS];
  switch (field.type) {
    case "string":
      return isOneLine ? [STRING.line, { ...AS_JSON, hasLines: false }] : [STRING.lines, STRING.crlf, AS_JSON];
    case "bytes":
      return isOneLine ? [BYTES.line, AS_BASE64] : [BYTES.lines, BYTES.crlf, AS_BASE64];
    case "sketch":
      return [AS_BASE64];
    case "integer":
      return [INTEGER];
    case "float":
      return [FLOAT];
    case "timestamp":
      return [TIMESTAMP];
    default:
      return [AS_JSON];
  }
}

/** The one in use, or else the one that typing would start. @param {Slot} slot @param {Draft} draft @returns {Spelling} */
export const spellingOf = (slot, draft) => slot.spellings.find(({ label }) => label === draft.mode) ?? slot.spellings[0];

/** Before anything is typed. @param {Slot} slot @returns {Draft} */
export function firstDraft({ field, spellings, whenAbsent, takesNull, stored }) {
  if (stored === undefined) return { mode: whenAbsent ? ABSENT : spellings[0].label, text: "" };
  if (stored === "null" && takesNull) return { mode: NULL, text: "" };
  if (field.sketchKind) return { mode: KEPT, text: "" };
  for (const { label, write } of spellings) {
    const text = write(stored);
    if (text !== undefined) return { mode: label, text };
  }
  return { mode: spellings[0].label, text: stored };
}

/** Throws what is wrong with it. @param {Slot} slot @param {Draft} draft @returns {Json | undefined} */
export function valueOf(slot, draft) {
  if (draft.mode === ABSENT) return undefined;
  if (draft.mode === NULL) return "null";
  if (draft.mode === KEPT) return slot.stored;
  const spelling = spellingOf(slot, draft);
  if (draft.text === "" && !spelling.whenEmpty && spelling !== CHOICE) throw new Error("This needs a value.");
  return spelling.read(draft.text);
}

/** One that cannot be read counts as changed. @param {Slot} slot @param {Draft} draft @returns {boolean} */
export function isChanged(slot, draft) {
  const first = firstDraft(slot);
  if (draft.mode === first.mode && draft.text === first.text) return false;
  try {
    return indented(valueOf(slot, draft) ?? "") !== indented(slot.stored ?? "");
  } catch {
    return true;
  }
}

/** The stored value is spelt anew, while what was typed stays as typed. @param {Slot} slot @param {Draft} draft @param {string} mode
 * @returns {Draft}
 */
export function withMode(slot, draft, mode) {
  const spelling = slot.spellings.find(({ label }) => label === mode);
  if (!spelling) return { mode, text: "" };
  const isTyped = draft.text !== "" && isChanged(slot, draft);
  if (isTyped || slot.stored === undefined || slot.stored === "null") return { mode, text: draft.text };
  // The two differ only in how they end lines.
  if ([mode, draft.mode].every((label) => [STRING.lines.label, STRING.crlf.label].includes(label))) return { mode, text: draft.text };
  // Base64 that stayed in the box as "text" would pass for the stored value, and replace it.
  return { mode, text: spelling.write(slot.stored) ?? "" };
}

/** Emptying the box leaves the value out, unless empty is a value. @param {Slot} slot @param {Draft} draft @param {string} text
 * @returns {Draft}
 */
export function withText(slot, draft, text) {
  const { label, whenEmpty } = spellingOf(slot, draft);
  const isLeftOut = text === "" && slot.whenAbsent && !whenEmpty && label === slot.spellings[0].label;
  return { mode: isLeftOut ? ABSENT : label, text };
}
