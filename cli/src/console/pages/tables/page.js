// A table's page. The address says what is on it:
//
// - the rows of a search (`search.js`), or with `key=KEY` that key's rows in full;
// - over either, a dialog: `new=row`, `edit=KEY` or `delete=KEY`, the last two with `row=FINGERPRINT` in a Bag.

import { Fragment, h } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { link, linkWith, replace } from "../core/address.js";
import { Problem } from "../core/api.js";
import { useLive } from "../core/live.js";
import { kindOf, useStatus } from "../core/sidecar.js";
import { TableNotices } from "../store/table_notices.js";
import { reading } from "../widgets/reading.js";
import { DeleteDialog } from "./deletion.js";
import { RowDetail } from "./detail.js";
import { EditDialog, NewRowDialog } from "./form.js";
import { RowList } from "./list.js";
import { readTable } from "./table.js";

/** @typedef {import("../core/address.js").Address} Address */
/** @typedef {import("./writes.js").Written} Written */
/** It is shown for as long as the address is `href`. @typedef {{verb: string, written?: Written, href: string}} Outcome */

const NO_DIALOG = { new: null, edit: null, delete: null, row: null };

/** @param {{outcome: Outcome, isOpen: boolean, onDismiss: () => void}} props */
function OutcomeNote({ outcome: { verb, written }, isOpen, onDismiss }) {
  const done = written?.isTentative ? `${verb} as a tentative write: the sidecar had it, but the store had not committed it yet.` : `${verb}.`;
  return h(
    "div",
    { class: `notice row-outcome ${written?.isTentative ? "warn" : ""}` },
    h("span", null, written ? done : "Nothing was changed, so nothing was written."),
    written && verb === "Saved" && !isOpen ? h("a", { href: linkWith({ key: written.key }) }, "Open the row") : null,
    h("button", { type: "button", onClick: onDismiss }, "Close"),
  );
}

/** @param {{table: import("./table.js").Table, address: Address, onOutcome: (outcome: Outcome) => void}} props */
function OpenDialog({ table, address, onOutcome }) {
  const { parameters } = address;
  // An answer may come after its dialog was left, and must not close another.
  function onClose() {
    if (linkWith({}) === link(address.page, address.name, Object.fromEntries(parameters))) replace(linkWith(NO_DIALOG));
  }
  const done = (/** @type {string} */ verb) => (/** @type {Written | undefined} */ written) => {
    onClose();
    onOutcome({ verb, written, href: linkWith({}) });
  };
  const which = parameters.get("row");
  const edited = parameters.get("edit");
  const deleted = parameters.get("delete");
  if (edited !== null) return h(EditDialog, { key: `${edited} ${which}`, table, rowKey: edited, which, onClose, onDone: done("Saved") });
  if (deleted !== null) return h(DeleteDialog, { key: `${deleted} ${which}`, table, rowKey: deleted, which, onClose, onDone: done("Deleted") });
  return parameters.has("new") ? h(NewRowDialog, { table, onClose, onDone: done("Saved") }) : null;
}

/** @param {{address: Address}} props */
export function RowsPage({ address }) {
  const { name, parameters } = address;
  const live = useLive((signal) => readTable(name, signal), [name]);
  const mayWrite = !useStatus().readOnly && kindOf(name).kind === "table";
  const [writes, setWrites] = useState(0);
  const [outcome, setOutcome] = useState(/** @type {Outcome | undefined} */ (undefined));
  const rowKey = parameters.get("key");
  const title = useRef(/** @type {HTMLElement | null} */ (null));
  const showedRow = useRef(false);
  useLayoutEffect(() => {
    // The link that leads back to the list goes with the row's view, and would take the keyboard's place along.
    if (showedRow.current && rowKey === null) title.current?.focus({ preventScroll: true });
    showedRow.current = rowKey !== null;
  }, [rowKey]);
  const heading = h("h1", { class: "row-title", ref: title, tabIndex: -1 }, name || "Rows");
  const isGone = live.error instanceof Problem && live.error.code === "unknown_table";
  const table = isGone ? undefined : live.data;
  if (!table) return h(Fragment, null, heading, reading({ ...live, data: undefined }, () => null));

  /** @param {Outcome} outcome */
  function onOutcome(outcome) {
    setOutcome(outcome);
    setWrites((count) => count + 1);
  }
  if (outcome && outcome.href !== linkWith({})) setOutcome(undefined);
  const notices = h("div", { class: live.isOld ? "old" : undefined }, h(TableNotices, { table: /** @type {any} */ (table.answer) }));
  const view = { table, parameters, mayWrite, writes, notices };
  const onDismiss = () => setOutcome(undefined);
  return h(
    Fragment,
    null,
    heading,
    rowKey === null ? h(RowList, view) : h(RowDetail, { ...view, rowKey }),
    h("div", { role: "status" }, outcome ? h(OutcomeNote, { outcome, isOpen: rowKey !== null, onDismiss }) : null),
    mayWrite ? h(OpenDialog, { table, address, onOutcome }) : null,
  );
}
