// The form that puts a search into the address: a condition, an order, and a look-up in the key or index of that order.

import { h } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { messageOf } from "../core/api.js";
import { array } from "../core/json.js";
import { ABSENT, firstDraft, spellingsOf, valueOf } from "./draft.js";
import { FieldInput, options, typedIn } from "./field_input.js";
import { valuesOf } from "./search.js";

/** @typedef {import("./draft.js").Draft} Draft */
/** @typedef {import("./search.js").Bound} Bound */
/** @typedef {import("./search.js").Search} Search */
/** @typedef {import("./table.js").Table} Table */
/** @typedef {{label: string, bound: Bound, slot: import("./draft.js").Slot}} Box */

/** @type {Record<string, {label: string, bounds: Bound[]}>} */
const LOOKUPS = {
  all: { label: "All values", bounds: [] },
  equal: { label: "Equal to", bounds: ["equal"] },
  prefix: { label: "Starting with", bounds: ["prefix"] },
  range: { label: "From, through", bounds: ["from", "through"] },
};
const WORDS = { equal: "equal to", prefix: "starting with", from: "from", through: "through" };

/** @param {Search} search */
function formOf(search) {
  const lookup = Object.keys(LOOKUPS).find((name) => LOOKUPS[name].bounds.some((bound) => bound in search.bounds)) ?? "all";
  return { ...search, lookup, drafts: /** @type {Map<string, Draft>} */ (new Map()), errors: /** @type {Map<string, string>} */ (new Map()) };
}

/** One for each bound and each field of the order. @param {Table} table @param {ReturnType<typeof formOf>} form @returns {Box[]} */
function boxesOf(table, { index, lookup, bounds }) {
  const fields = index === "" ? table.key : (table.indexes.find(({ name }) => name === index)?.fields ?? []);
  return LOOKUPS[lookup].bounds.flatMap((bound) =>
    fields.map((declared, at) => {
      // The start of a choice is not itself a choice.
      const isFree = bound === "prefix" && declared.type === "string";
      const field = { ...declared, default: undefined, choices: isFree ? [] : declared.choices };
      const spellings = spellingsOf(field, { isOneLine: true });
      const slot = { field, spellings, whenAbsent: "any", takesNull: field.optional, stored: valuesOf(bounds[bound])?.[at] };
      return { label: `${field.name} ${WORDS[bound]}`, bound, slot };
    }),
  );
}

/** @param {Box[]} boxes @param {Map<string, Draft>} drafts */
function readBounds(boxes, drafts) {
  /** @type {Map<Bound, string[]>} */
  const values = new Map();
  /** The first field that each bound leaves open. @type {Map<Bound, string>} */
  const gaps = new Map();
  const errors = new Map();
  for (const { label, bound, slot } of boxes) {
    try {
      const value = valueOf(slot, drafts.get(label) ?? firstDraft(slot));
      if (value === undefined) gaps.set(bound, gaps.get(bound) ?? slot.field.name);
      else if (gaps.has(bound)) errors.set(label, `Give ${gaps.get(bound)} too, since rows are sorted by that first.`);
      else values.set(bound, [...(values.get(bound) ?? []), value]);
    } catch (error) {
      errors.set(label, messageOf(error));
    }
  }
  return { bounds: Object.fromEntries([...values].map(([bound, parts]) => [bound, array(parts)])), errors };
}

/** @param {{table: Table, search: Search, onSearch: (search: Search) => void}} props */
export function SearchForm({ table, search, onSearch }) {
  const [form, setForm] = useState(() => formOf(search));
  useLayoutEffect(() => setForm(formOf(search)), [JSON.stringify(search)]);
  const change = (/** @type {Partial<typeof form>} */ changes) => setForm((form) => ({ ...form, ...changes }));
  const boxes = boxesOf(table, form);

  /** @param {Event} event */
  function onSubmit(event) {
    event.preventDefault();
    const { bounds, errors } = readBounds(boxes, form.drafts);
    change({ errors });
    if (errors.size === 0) onSearch({ where: form.where.trim(), index: form.index, isReversed: form.isReversed, bounds });
  }

  /** @param {Box} box */
  function input({ label, slot }) {
    const draft = form.drafts.get(label) ?? firstDraft(slot);
    /** An emptied box asks for any value. Empty text is still to be had, from the modes. @param {Draft} next */
    function onChange(next) {
      const isEmptied = next.mode === draft.mode && next.text === "";
      change({ drafts: new Map(form.drafts).set(label, isEmptied ? { mode: ABSENT, text: "" } : next) });
    }
    return h(FieldInput, { key: label, label, hint: slot.field.type, slot, draft, onChange, error: form.errors.get(label) });
  }

  const names = new Set([...table.indexes.map(({ name }) => name), search.index].filter(Boolean));
  const orders = [["", "By key"], ...[...names].map((name) => [name, name])];
  const lookups = Object.entries(LOOKUPS).map(([name, { label }]) => [name, label]);
  const chooseOrder = (/** @type {Event} */ event) => change({ index: typedIn(event), bounds: {}, drafts: new Map(), errors: new Map() });
  const chooseLookup = (/** @type {Event} */ event) => change({ lookup: typedIn(event), errors: new Map() });
  const condition = {
    class: "wide",
    "aria-label": "Condition",
    placeholder: 'A condition in CEL, such as row.name.startsWith("A")',
    autocapitalize: /** @type {const} */ ("off"),
    spellcheck: false,
    value: form.where,
    onInput: (/** @type {Event} */ event) => change({ where: typedIn(event) }),
  };
  const reverse = h("input", { type: "checkbox", checked: form.isReversed, onChange: () => change({ isReversed: !form.isReversed }) });
  return h(
    "form",
    { role: "search", class: "rows-search", onSubmit },
    h(
      "div",
      { class: "bar" },
      h("input", condition),
      h("select", { "aria-label": "Order", value: form.index, onChange: chooseOrder }, options(orders)),
      h("select", { "aria-label": "Look up", value: form.lookup, onChange: chooseLookup }, options(lookups)),
      h("label", null, reverse, " Reverse"),
      h("button", null, "Search"),
    ),
    boxes.length > 0 ? h("div", { class: "rows-bounds" }, boxes.map(input)) : null,
  );
}
