// One message of a queue, and what can be done to it.

import { Fragment, h } from "preact";
import { useState } from "preact/hooks";
import { call } from "../core/api.js";
import { object } from "../core/json.js";
import { kindOf, useStatus } from "../core/sidecar.js";
import { Action } from "../widgets/action.js";
import { Confirmation } from "../widgets/dialog.js";
import { closeMessage, MessageDialog, MessageView, useMessage } from "./detail.js";
import { STATES, timeAt } from "./message.js";

/** @param {string} queue @param {string} id @returns {Promise<string>} What has been done. */
export async function redrive(queue, id) {
  const { count } = JSON.parse(await call("POST", ["v1", "queues", queue, "redrive"], { body: object({ id }) }));
  return count > 0 ? `Message ${id} is back in the queue.` : `Message ${id} was no longer dead, so nothing was done.`;
}

/** @param {import("./message.js").Message} message @returns {import("../widgets/facts.js").NamedFacts} */
function factsOf(message) {
  const state = STATES.get(message.state ?? "");
  return {
    State: state?.title ?? message.state,
    Added: message.time,
    ...(state?.at ? { [state.at]: timeAt(message) } : {}),
    "Then goes to": message.state === "delayed" ? (message.front ? "the front" : "the rear") : null,
    Deliveries: message.deliveries,
    Status: message.status,
  };
}

/** @param {{table: string, id: string, onDone: (outcome: string) => void}} props */
export function QueueMessage({ table, id, onDone }) {
  const queue = kindOf(table).name;
  const { readOnly } = useStatus();
  const live = useMessage(table, id);
  const [isAsking, setAsking] = useState(false);
  const message = live.data?.absence ? undefined : live.data?.message;
  const view = () => h(MessageView, { live, factsOf });

  function finish(/** @type {string} */ outcome) {
    closeMessage();
    onDone(outcome);
  }
  async function remove() {
    const { count } = JSON.parse(await call("DELETE", ["v1", "queues", queue, "messages", id]));
    finish(count > 0 ? `Message ${id} has been deleted.` : `Message ${id} was already gone, so nothing was done.`);
  }
  const actions = [
    message?.state === "dead" ? h(Action, { label: "Redrive", run: () => redrive(queue, id).then(finish) }) : null,
    h("button", { type: "button", class: "bad", onClick: () => setAsking(true) }, "Delete"),
  ];
  const question = { title: `Delete message ${id}?`, label: "Delete for good", run: remove, onClose: () => setAsking(false) };
  const warning = message?.state === "inFlight" ? "A consumer has it now, and its receipt will be refused." : "It cannot be brought back.";
  return h(
    Fragment,
    null,
    h(MessageDialog, { id, view: view(), actions: message && !readOnly ? actions : null }),
    isAsking ? h(Confirmation, { ...question, disabled: !message || live.isOld }, h("p", null, warning), view()) : null,
  );
}
