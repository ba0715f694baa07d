// Shows a row and asks before it is deleted. Only the row that was shown is ever deleted.

import { h } from "preact";
import { useState } from "preact/hooks";
import { members } from "../core/json.js";
import { useStatus } from "../core/sidecar.js";
import { ErrorText } from "../widgets/action.js";
import { Confirmation } from "../widgets/dialog.js";
import { useOpened } from "./entry.js";
import { RowValues } from "./values.js";
import { RowChanged, Writer } from "./writes.js";

/** @param {import("./form.js").DialogProps & {rowKey: string, which: string | null}} props */
export function DeleteDialog({ rowKey, which, onClose, onDone, ...props }) {
  const [table] = useState(props.table);
  const writer = new Writer(table, useStatus());
  const { opened, error, reopen } = useOpened(table, rowKey, which);
  // While it is set the button is disabled, so that agreeing to the new row takes a new decision.
  const [isReopening, setReopening] = useState(false);

  async function run() {
    if (!opened) return;
    try {
      onDone(await writer.remove(opened));
    } catch (error) {
      if (!(error instanceof RowChanged)) throw error;
      setReopening(true);
      await reopen();
      setReopening(false);
      throw new Error("This row has changed since it was shown, so it was not deleted. Above is what it holds now.", { cause: error });
    }
  }

  const warning = opened && writer.warning(opened);
  return h(
    Confirmation,
    { title: `Delete this row of ${table.name}?`, label: "Delete the row", run, onClose, disabled: !opened || isReopening },
    opened ? h(RowValues, { fields: table.fields, values: members(opened.json) }) : null,
    opened || error ? h(ErrorText, { text: error }) : h("p", { class: "muted" }, "Loading…"),
    warning ? h("p", { class: "notice warn", role: "status" }, warning) : null,
  );
}
