// The form for a new row or a stored one. It keeps the version and the row that it was opened with, so nothing changes what is typed.

import { h } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import { messageOf } from "../core/api.js";
import { members } from "../core/json.js";
import { useStatus } from "../core/sidecar.js";
import { Action, ErrorText, useAttempt } from "../widgets/action.js";
import { Dialog } from "../widgets/dialog.js";
import { firstDraft, isChanged } from "./draft.js";
import { tellsExpiry, useOpened } from "./entry.js";
import { ExpiryInput, ttlOf, USUAL_EXPIRY } from "./expiry.js";
import { FieldInput } from "./field_input.js";
import { culpritOf, EXPIRY, readForm, slotsOf } from "./form_state.js";
import { typeOf } from "./table.js";
import { briefValue, RowValues } from "./values.js";
import { RowChanged, Writer } from "./writes.js";

/** @typedef {import("./draft.js").Draft} Draft */
/** @typedef {import("./form_state.js").Complaints} Complaints */

/**
 * @typedef {object} DialogProps
 * @property {import("./table.js").Table} table
 * @property {() => void} onClose
 * @property {(written?: import("./writes.js").Written) => void} onDone Without anything, if there was nothing to write.
 */

/** @param {DialogProps & {opened?: import("./entry.js").Opened, reopen?: () => Promise<void>}} props */
function RowForm({ table, opened, reopen, onClose, onDone }) {
  const writer = new Writer(table, useStatus());
  const attempt = useAttempt();
  const form = useRef(/** @type {HTMLFormElement | null} */ (null));
  const slots = useMemo(() => slotsOf(table, opened?.json), [opened]);
  const [drafts, setDrafts] = useState(/** @type {Map<string, Draft>} */ (new Map()));
  const [expiry, setExpiry] = useState(USUAL_EXPIRY);
  const [complaints, setComplaints] = useState(/** @type {Complaints} */ (new Map()));
  const [isOvertaken, setOvertaken] = useState(false);
  /** @param {string} selector */
  const focus = (selector) => /** @type {HTMLElement | null | undefined} */ (form.current?.querySelector(selector))?.focus();
  useLayoutEffect(() => focus("input, textarea, select"), [opened]);
  useLayoutEffect(() => focus("[aria-invalid]"), [complaints]);

  async function save() {
    const { values, complaints } = readForm(table, slots, drafts, !opened);
    const ttl = ttlOf(table, expiry);
    if (opened && values.size > 0 && ttl === undefined && !tellsExpiry(table)) {
      complaints.set(EXPIRY, "This sidecar is too old to tell when the row expires, so that cannot be kept. Choose it.");
    }
    setComplaints(complaints);
    setOvertaken(false);
    if (complaints.size > 0) return;
    if (opened && values.size === 0 && ttl === undefined) return onDone();
    try {
      onDone(await (opened ? writer.change(opened, values, ttl) : writer.add(values, ttl)));
    } catch (error) {
      const culprit = culpritOf(error, slots);
      if (culprit) setComplaints(new Map([[culprit, messageOf(error)]]));
      else if (error instanceof RowChanged) setOvertaken(true);
      else throw error;
    }
  }

  async function catchUp() {
    await reopen?.();
    // A field that was touched but not changed would otherwise undo the other write.
    const changed = slots.filter((slot) => isChanged(slot, drafts.get(slot.field.name) ?? firstDraft(slot)));
    setDrafts(new Map([...drafts].filter(([name]) => changed.some((slot) => slot.field.name === name))));
    setOvertaken(false);
  }

  /** @param {import("./draft.js").Slot} slot */
  function input(slot) {
    const { field, stored } = slot;
    const draft = drafts.get(field.name);
    const onChange = (/** @type {Draft} */ draft) => setDrafts((drafts) => new Map(drafts).set(field.name, draft));
    const hint = (field.isHash ? "Redis hash" : typeOf(field)) + (table.key.includes(field) ? ", key" : "");
    const isEdited = opened && draft && isChanged(slot, draft);
    return h(
      FieldInput,
      { key: field.name, label: field.name, hint, slot, draft: draft ?? firstDraft(slot), onChange, error: complaints.get(field.name) },
      isEdited ? h("small", { class: "row-before" }, "Changed from: ", briefValue(field, stored) ?? h("i", null, "absent")) : null,
    );
  }

  /** @param {Event} event */
  function onSubmit(event) {
    event.preventDefault();
    attempt.run(save);
  }
  const onKeyDown = (/** @type {KeyboardEvent} */ event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && onSubmit(event);
  const warning = writer.warning(opened);
  return h(
    "form",
    { ref: form, class: "row-form", onSubmit, onKeyDown },
    opened ? h(RowValues, { fields: table.key, values: members(opened.json) }) : null,
    slots.map(input),
    h(ExpiryInput, { table, row: opened, expiry, onChange: setExpiry, error: complaints.get(EXPIRY) }),
    warning ? h("p", { class: "notice warn", role: "status" }, warning) : null,
    h(
      "div",
      { class: "bar" },
      h("button", { class: "primary", "aria-busy": attempt.isBusy }, "Save"),
      h("button", { type: "button", onClick: onClose }, "Cancel"),
      h("small", { class: "row-keys" }, "Ctrl+Enter saves"),
    ),
    isOvertaken ? h(Action, { label: "Load it again, and keep my changes", run: catchUp }) : null,
    h(ErrorText, { text: isOvertaken ? new RowChanged().message : attempt.error }),
  );
}

/** @param {DialogProps} props */
export function NewRowDialog(props) {
  const [table] = useState(props.table);
  return h(Dialog, { title: `New row in ${table.name}`, onClose: props.onClose }, h(RowForm, { ...props, table }));
}

/** @param {DialogProps & {rowKey: string, which: string | null}} props */
export function EditDialog(props) {
  const [table] = useState(props.table);
  const { opened, error, reopen } = useOpened(table, props.rowKey, props.which);
  const waiting = [
    error ? h(ErrorText, { text: error }) : h("p", { class: "muted" }, "Loading…"),
    h("div", { class: "bar" }, h("button", { type: "button", onClick: props.onClose }, "Cancel")),
  ];
  const title = `Edit a row of ${table.name}`;
  return h(Dialog, { title, onClose: props.onClose }, opened ? h(RowForm, { ...props, table, opened, reopen }) : waiting);
}
