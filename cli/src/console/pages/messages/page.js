// The page of a queue or a topic, which the address names by its table: `#/messages/queue:NAME`.

import { h } from "preact";
import { kindOf } from "../core/sidecar.js";
import { Queue } from "./queue.js";
import { Topic } from "./topic.js";

/** @param {{address: import("../core/address.js").Address}} props */
export function MessagesPage({ address }) {
  const { kind, name } = kindOf(address.name);
  if (!name || (kind !== "queue" && kind !== "topic")) {
    return h("p", { class: "notice bad", role: "alert" }, `"${address.name}" is neither a queue nor a topic.`);
  }
  const subtitle = kind === "queue" ? "A queue, from its front" : "A topic, from its newest message";
  return h("div", { class: "messages" }, h("h1", null, name), h("small", null, subtitle), h(kind === "queue" ? Queue : Topic, { address }));
}
