// A queue's messages in one state, front first. All is read from the sidecar's own copy, so it shows without a majority too.

import { Fragment, h } from "preact";
import { useMemo, useState } from "preact/hooks";
import { link, replace } from "../core/address.js";
import { call, get } from "../core/api.js";
import { counted, grouped } from "../core/format.js";
import { useLive } from "../core/live.js";
import { kindOf, useStatus } from "../core/sidecar.js";
import { Action } from "../widgets/action.js";
import { Confirmation } from "../widgets/dialog.js";
import { Grid } from "../widgets/grid.js";
import { useOutcome } from "../widgets/outcome.js";
import { cursorOf, firstPageLink, Pager } from "../widgets/pager.js";
import { reading } from "../widgets/reading.js";
import { cellsOf, LookUp } from "./detail.js";
import { STATES, timeAt } from "./message.js";
import { PageReader } from "./page_reader.js";
import { QueueMessage, redrive } from "./queue_message.js";

/** @typedef {import("../core/address.js").Address} Address */
/** @typedef {import("./page_reader.js").Page} Page */
/** By state. @typedef {Record<string, number>} Counts */

/** @param {{table: string, counts: Counts, current: string}} props */
function States({ table, counts, current }) {
  const links = [...STATES].map(([state, { title }]) => {
    const count = h("b", { class: state === "dead" && counts.dead > 0 ? "bad" : undefined }, grouped(counts[state]));
    return h("a", { href: link("messages", table, { state }), "aria-current": state === current ? "true" : undefined }, title, " ", count);
  });
  return h("div", { class: "queue-states", role: "group", "aria-label": "States" }, links);
}

/** @param {{queue: string, counts: import("../core/live.js").Live<Counts>, onDone: (outcome: string) => void, onClose: () => void}} props */
function RedriveAll({ queue, counts, onDone, onClose }) {
  async function run() {
    const { count } = JSON.parse(await call("POST", ["v1", "queues", queue, "redrive"]));
    replace(firstPageLink());
    onDone(`Put ${counted(count, "message")} back in the queue.`);
  }
  const explain = (/** @type {Counts} */ { dead }) =>
    h("p", null, h("b", null, counted(dead, "dead message")), ` will go to the rear of ${queue}, with no deliveries counted.`);
  const disabled = counts.isOld || !counts.data?.dead;
  return h(Confirmation, { title: "Redrive all dead messages?", label: "Redrive them", run, onClose, disabled }, reading(counts, explain));
}

/** @param {{address: Address, state: string, page: import("../core/live.js").Live<Page>, onDone: (outcome: string) => void}} props */
function Messages({ address, state, page, onDone }) {
  const queue = kindOf(address.name).name;
  const { readOnly } = useStatus();
  const timeTitle = STATES.get(state)?.at;
  /** @param {Page["messages"][number]} message */
  function line(message) {
    const { opener, body } = cellsOf(message);
    const action = state === "dead" && !readOnly ? h(Action, { label: "Redrive", run: () => redrive(queue, message.id).then(onDone) }) : null;
    const time = timeTitle ? timeAt(message) : message.time;
    const cells = [h("div", { class: "message-id" }, opener, action), body, message.deliveries, time];
    if (state === "acked") cells.push(message.status);
    return { key: message.identity, cells };
  }
  const columns = ["Id", "Body", "Deliveries", timeTitle ?? "Added", ...(state === "acked" ? ["Status"] : [])];
  const whenEmpty = cursorOf(address.parameters) ? "No further messages are in this state." : "No messages are in this state.";
  return h(
    Fragment,
    null,
    reading(page, ({ messages }) => h(Grid, { label: "Messages", columns, lines: messages.map(line), whenEmpty })),
    h(Pager, { parameters: address.parameters, next: page.data?.cursor }),
  );
}

/** @param {{address: Address}} props */
export function Queue({ address }) {
  const table = address.name;
  const queue = kindOf(table).name;
  const state = address.parameters.get("state") ?? "waiting";
  const id = address.parameters.get("message");
  const cursor = cursorOf(address.parameters);
  const { readOnly } = useStatus();
  /** @type {import("../core/live.js").Live<Counts>} */
  const counts = useLive((signal) => get(["v1", "queues", queue], { signal }), []);
  const reader = useMemo(() => new PageReader(table, { index: "by-state", match: { state } }, cursor), [state, cursor]);
  const page = useLive((signal) => reader.read(signal), [reader]);
  const [isAsking, setAsking] = useState(false);
  const [outcome, setOutcome] = useOutcome();
  function onDone(/** @type {string} */ text) {
    setOutcome(text);
    counts.refresh();
    page.refresh();
  }

  const states = reading(counts, (counts) => h(States, { table, counts, current: state }));
  if (!counts.data) return h(Fragment, null, states);
  const canRedrive = state === "dead" && counts.data.dead > 0 && !readOnly;
  const redriveAll = canRedrive ? h("button", { type: "button", onClick: () => setAsking(true) }, "Redrive all") : null;
  const unknownState = h("p", { class: "notice bad", role: "alert" }, `A message has no state "${state}".`);
  return h(
    Fragment,
    null,
    states,
    h("div", { class: "bar" }, h(LookUp, null), redriveAll, outcome),
    STATES.has(state) ? h(Messages, { key: state, address, state, page, onDone }) : unknownState,
    id === null ? null : h(QueueMessage, { key: `message ${id}`, table, id, onDone }),
    isAsking ? h(RedriveAll, { queue, counts, onDone, onClose: () => setAsking(false) }) : null,
  );
}
