// A queue's messages by state, or a topic's latest.

import { call, get } from "./api.js";
import { attempt, counted, errorLine, grid, h, shown, update } from "./dom.js";

const SHOWN = 50;
const STATES = { waiting: "Waiting", inFlight: "In flight", delayed: "Delayed", acked: "Acknowledged", dead: "Dead" };

/** @param {Element} root @param {string} table */
export function messages(root, table) {
  const [kind, name] = table.split(":");
  const [bar, list, error] = [h("div", { class: "bar" }), h("div"), errorLine()];
  let state = "waiting";
  root.append(h("h1", {}, name), h("small", {}, kind === "queue" ? `A queue; the first ${SHOWN} messages of a state` : `A topic; its last ${SHOWN} messages`), bar, error, list);

  async function topic() {
    const { kept, lastId, trimmedThrough } = await get("topics", name);
    const page = await call("GET", ["topics", name, "messages"], { parameters: { after: Math.max(trimmedThrough, lastId - SHOWN) } });
    update(bar, `${counted(kept, "message")} kept`);
    update(list, grid(["Id", "Time", "Tags", "Body"], page.messages.reverse().map((it) => [it.id, it.time, it.tags?.join(", "), shown(it.body)]), "No messages."));
  }

  async function queue() {
    const [counts, page] = await Promise.all([get("queues", name), call("GET", ["queues", name, "messages"], { parameters: { state, limit: SHOWN } })]);
    const tab = ([id, title]) =>
      h("button", { class: id === state && "primary", "aria-pressed": String(id === state), onclick: attempt(error, () => ((state = id), queue())) }, `${title} ${counts[id]}`);
    const redrive = (id) => h("button", { onclick: attempt(error, () => call("POST", ["queues", name, "redrive"], { body: { id } }).then(queue)) }, "Redrive");
    const line = (it) => [shown(it.id), it.added, it.deliveries, shown(it.body), it.state === "dead" && redrive(it.id)];
    update(bar, Object.entries(STATES).map(tab));
    update(list, grid(["Id", "Added", "Deliveries", "Body", ""], page.messages.map(line), "No messages."));
  }

  return kind === "queue" ? queue : topic;
}
