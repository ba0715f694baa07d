// The controls for one value: a box and the way that it is read, or a choice. What is wrong with it shows right below.

import { h } from "preact";
import { useId } from "preact/hooks";
import { ErrorText } from "../widgets/action.js";
import { ABSENT, KEPT, NULL, spellingOf, withMode, withText } from "./draft.js";
import { CHOICE } from "./spellings.js";

/** @typedef {import("./draft.js").Draft} Draft */
/** @typedef {import("./draft.js").Slot} Slot */
/** @typedef {{slot: Slot, draft: Draft, onChange: (draft: Draft) => void, attributes: Record<string, unknown>}} ControlProps */

const MOST_LINES = 10;

/** @param {Event} event @returns {string} */
export const typedIn = (event) => /** @type {HTMLInputElement} */ (event.currentTarget).value;

/** @param {string[][]} pairs Each value and its label. */
export const options = (pairs) => pairs.map(([value, label]) => h("option", { key: value, value }, label));

/** The modes that need no text, with their labels. @param {Slot} slot @returns {string[][]} */
function blankModes({ field, stored, whenAbsent, takesNull }) {
  const modes = [];
  if (field.sketchKind && stored !== undefined) modes.push([KEPT, "as it is"]);
  if (whenAbsent) modes.push([ABSENT, whenAbsent]);
  if (takesNull) modes.push([NULL, "null"]);
  return modes;
}

/** @param {ControlProps} props */
function Choice({ slot, draft, onChange, attributes }) {
  const { field, stored = "null" } = slot;
  // `1` and `1.0` are one choice, which keeps the spelling that is stored.
  const isStored = (/** @type {string} */ choice) => choice === stored || (field.type === "float" && Number(choice) === Number(stored));
  const labelOf = (/** @type {string} */ json) => (json.startsWith('"') && json !== '""' ? JSON.parse(json) : json);
  const choices = field.choices.map((choice) => [isStored(choice) ? stored : choice, labelOf(choice)]);
  if (stored !== "null" && !field.choices.some(isStored)) choices.push([stored, labelOf(stored)]);
  const ofDefault = field.default === undefined ? "" : `: ${labelOf(field.default)}`;
  const blanks = blankModes(slot).map(([mode, label]) => [mode, `(${label}${mode === ABSENT ? ofDefault : ""})`]);
  const value = draft.mode === CHOICE.label ? draft.text : draft.mode;
  /** @param {Event} event */
  function choose(event) {
    const chosen = typedIn(event);
    onChange([ABSENT, NULL].includes(chosen) ? { mode: chosen, text: "" } : { mode: CHOICE.label, text: chosen });
  }
  return h("select", { ...attributes, value, onChange: choose }, options([...(value === "" ? [["", ""]] : []), ...blanks, ...choices]));
}

/** @param {ControlProps} props */
function Box({ slot, draft, onChange, attributes }) {
  const spelling = spellingOf(slot, draft);
  const blank = draft.mode === ABSENT ? slot.field.default : undefined;
  const blankLabel = blankModes(slot).find(([mode]) => mode === draft.mode)?.[1];
  const shared = {
    ...attributes,
    value: draft.text,
    placeholder: blank ?? blankLabel ?? spelling.whenEmpty ?? spelling.example ?? "",
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: false,
    onInput: (/** @type {Event} */ event) => onChange(withText(slot, draft, typedIn(event))),
  };
  return spelling.hasLines ? h("textarea", { ...shared, rows: draft.text.split("\n", MOST_LINES).length }) : h("input", shared);
}

/**
 * @param {object} props
 * @param {string} props.label
 * @param {string} props.hint
 * @param {Slot} props.slot
 * @param {Draft} props.draft
 * @param {(draft: Draft) => void} props.onChange
 * @param {string} [props.error]
 * @param {import("preact").ComponentChildren} [props.children] A note below it.
 */
export function FieldInput({ label, hint, slot, draft, onChange, error = "", children }) {
  const id = useId();
  const attributes = { id, "aria-invalid": error ? "true" : undefined, "aria-describedby": error ? `${id}-error` : undefined };
  const isChoice = slot.spellings[0] === CHOICE;
  const modes = [...slot.spellings.map(({ label }) => [label, label]), ...blankModes(slot)];
  const chooseMode = (/** @type {Event} */ event) => onChange(withMode(slot, draft, typedIn(event)));
  return h(
    "div",
    { class: "row-field" },
    h("div", null, h("label", { for: id }, label), " ", h("small", null, hint)),
    h(
      "div",
      { class: "row-controls" },
      h(isChoice ? Choice : Box, { slot, draft, onChange, attributes }),
      !isChoice && modes.length > 1
        ? h("select", { class: "row-mode", "aria-label": `${label} is given as`, value: draft.mode, onChange: chooseMode }, options(modes))
        : null,
    ),
    children,
    h(ErrorText, { text: error, id: `${id}-error` }),
  );
}
