// Shows live data, and says so when it is missing or old. What is old loses its colours, so that nothing in it looks healthy.

import { h } from "preact";
import { messageOf } from "../core/api.js";
import { duration } from "../core/format.js";

/**
 * @template T
 * @param {import("../core/live.js").Live<T>} live
 * @param {(data: T) => import("preact").ComponentChildren} show
 * @returns {import("preact").VNode<any>}
 */
export function reading({ data, error, isOld, readAt }, show) {
  const cause = error === undefined ? "there is no answer yet" : messageOf(error);
  if (data === undefined) {
    return isOld ? h("p", { class: "notice bad", role: "alert" }, `Cannot be shown: ${cause}.`) : h("p", { class: "muted" }, "Loading…");
  }
  const age = duration((Date.now() - readAt) / 1000);
  return h(
    "div",
    null,
    isOld ? h("p", { class: "notice warn", role: "status" }, `Old: this is from ${age} ago, and ${cause}.`) : null,
    h("div", { class: isOld ? "old" : undefined }, show(data)),
  );
}
