// The line above every page that says when the page cannot be taken at its word, or cannot change anything.

import { h } from "preact";
import { messageOf } from "./core/api.js";
import { duration } from "./core/format.js";

/** @param {{status: import("./core/live.js").Live<import("./core/sidecar.js").Status>}} props */
export function Banner({ status: { data, error, isOld, readAt } }) {
  /** @param {string} tone @param {string} headline @param {string} rest */
  const banner = (tone, headline, rest) => h("p", { class: `banner ${tone}`, role: "alert" }, h("b", null, headline), " ", rest);
  if (isOld) {
    const age = data ? `All below is at least ${duration((Date.now() - readAt) / 1000)} old.` : "";
    const cause = error === undefined ? "" : ` Cause: ${messageOf(error)}.`;
    return banner("bad", `The sidecar${data ? ` ${data.member}` : ""} does not answer.`, age + cause);
  }
  if (data?.staleSeconds != null) {
    const headline = `${data.member} has been cut off from the majority for ${duration(data.staleSeconds)}.`;
    return banner("warn", headline, "Its rows may be out of date, and only Available tables take writes.");
  }
  return data?.readOnly ? banner("quiet", `${data.member} is read-only,`, "so no row or message can be changed from here.") : null;
}
