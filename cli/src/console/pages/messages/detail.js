// One message with all its facts and its whole body, which the address names as `message=ID`. The facts are live; the body is read once.

import { Fragment, h } from "preact";
import { useMemo } from "preact/hooks";
import { go, linkWith, replace } from "../core/address.js";
import { call, messageOf, Problem } from "../core/api.js";
import { size } from "../core/format.js";
import { object } from "../core/json.js";
import { useLive } from "../core/live.js";
import { kindOf } from "../core/sidecar.js";
import { Dialog } from "../widgets/dialog.js";
import { Facts } from "../widgets/facts.js";
import { reading } from "../widgets/reading.js";
import { JsonBlock } from "../widgets/value.js";
import { allButBody, queryMessages } from "./message.js";

/** @typedef {import("./message.js").Message} Message */
/** If it is not there, `absence` says why, and `message` is as it was last seen. @typedef {{message?: Message, absence?: string}} Found */

const ID = /^(0|[1-9]\d{0,18})$/;

export const closeMessage = () => replace(linkWith({ message: null }));

/** The message's own route knows whether it has been trimmed. @param {string} table @param {string} id @param {AbortSignal} signal */
async function whyAbsent(table, id, signal) {
  const { kind, name } = kindOf(table);
  try {
    await call("GET", ["v1", `${kind}s`, name, "messages", id], { signal });
    return `message ${id} has only just arrived`;
  } catch (error) {
    if (error instanceof Problem && ["not_found", "history_gone"].includes(error.code)) return messageOf(error);
    throw error;
  }
}

/** @param {string} table @param {string} id @returns {(signal: AbortSignal) => Promise<Found>} */
function readerOf(table, id) {
  /** @type {Message | undefined} */
  let last;
  return async (signal) => {
    if (!ID.test(id)) return { absence: `"${id}" is not a message's id` };
    /** @param {string[]} [select] @returns {Promise<Message | undefined>} */
    async function find(select) {
      const query = object({ match: object({ id }), select: select && JSON.stringify(select) });
      return (await queryMessages(table, query, signal)).messages[0];
    }
    const facts = last && (await find(allButBody(table)));
    const message = facts && facts.identity === last?.identity ? { ...facts, body: last.body } : await find();
    last = message ?? last;
    return message ? { message } : { message: last, absence: await whyAbsent(table, id, signal) };
  };
}

/** @param {string} table @param {string} id @returns {import("../core/live.js").Live<Found>} */
export function useMessage(table, id) {
  const read = useMemo(() => readerOf(table, id), [table, id]);
  return useLive(read, [read]);
}

/** @param {{json: string}} props */
function Body({ json }) {
  // Laying out megabytes anew each second would make the page stutter.
  return useMemo(() => h(Fragment, null, h("h3", null, "Body ", h("small", null, size(new Blob([json]).size))), h(JsonBlock, { json })), [json]);
}

/** @param {{live: import("../core/live.js").Live<Found>, factsOf: (message: Message) => import("../widgets/facts.js").NamedFacts}} props */
export function MessageView({ live, factsOf }) {
  return reading(live, ({ message, absence }) => [
    absence ? h("p", { class: "notice warn", role: "alert" }, `Not there: ${absence}.`, message ? " This is how it was last seen." : "") : null,
    message ? h(Facts, { facts: factsOf(message) }) : null,
    message ? h(Body, { json: message.body ?? "null" }) : null,
  ]);
}

/** @param {{id: string, view: import("preact").ComponentChildren, actions?: import("preact").ComponentChildren}} props */
export function MessageDialog({ id, view, actions }) {
  const close = h("button", { type: "button", autofocus: true, onClick: closeMessage }, "Close");
  return h(Dialog, { title: `Message ${id}`, onClose: closeMessage }, view, h("div", { class: "bar message-actions" }, close, actions));
}

/** Opens a message by its id. */
export function LookUp() {
  function open(/** @type {SubmitEvent} */ event) {
    event.preventDefault();
    const id = new FormData(/** @type {HTMLFormElement} */ (event.currentTarget)).get("id");
    go(linkWith({ message: String(id).trim() }));
  }
  const input = h("input", { name: "id", required: true, inputMode: "numeric", autocomplete: "off", size: 10 });
  return h("form", { class: "message-form", onSubmit: open }, h("label", null, "Id", input), h("button", null, "Look up"));
}

/** The cells that every list of messages has. @param {Message & {preview?: string}} message */
export const cellsOf = ({ id, preview }) => ({
  opener: h("a", { href: linkWith({ message: id }), "aria-label": `Message ${id}` }, id),
  body: preview === undefined ? h("span", { class: "muted" }, "Loading…") : h("code", null, preview),
});
