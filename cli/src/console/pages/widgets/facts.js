// Named facts about one thing, such as a message or a plugin.

import { Fragment, h } from "preact";

/** @typedef {Record<string, import("preact").ComponentChildren>} NamedFacts */

/** Those without a value are left out. @param {{facts: NamedFacts}} props */
export function Facts({ facts }) {
  const known = Object.entries(facts).filter(([, value]) => value != null);
  return h("dl", { class: "named-facts" }, known.map(([name, value]) => h(Fragment, { key: name }, h("dt", null, name), h("dd", null, value))));
}
