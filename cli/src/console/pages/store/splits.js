// The store's splits and other recoveries, each under the name that `podtable recover` takes: all of them, or the one that the address names.

import { h } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { link } from "../core/address.js";
import { grouped } from "../core/format.js";
import { reading } from "../widgets/reading.js";
import { Decision } from "./choices.js";
import { useRecoveries, waitingFirst } from "./recoveries.js";
import { SplitDetails, Summary } from "./recovery.js";

/** @typedef {import("./recoveries.js").Recoveries} Recoveries */

const MOST_LISTED = 100;

/** Those that need a person come first, and else the newest. @param {Recoveries} all */
function showList({ recoveries }) {
  if (recoveries.length === 0) return h("p", { class: "panel muted" }, "No split or other recovery is on record.");
  const ordered = recoveries.toReversed().sort(waitingFirst);
  const panels = ordered.slice(0, MOST_LISTED).map((recovery) => {
    const title = h("h2", null, h("a", { href: link("splits", recovery.name) }, recovery.name));
    return h("section", { key: recovery.name, class: "panel summary", "aria-label": recovery.name }, title, h(Summary, { recovery }));
  });
  const more = recoveries.length - MOST_LISTED;
  return [panels, more > 0 ? h("p", { class: "muted" }, `And ${grouped(more)} more, which podtable recover lists.`) : null];
}

/** @param {{address: import("../core/address.js").Address}} props */
export function SplitsPage({ address: { name, parameters } }) {
  const live = useRecoveries();
  const [choice, setChoice] = useState(/** @type {import("./choices.js").Choice | undefined} */ (undefined));
  const recovery = live.data?.recoveries.find((recovery) => recovery.name === name);
  const hasAsked = useRef(false);
  useLayoutEffect(() => {
    // A decision takes away the button that the focus has gone back to.
    if (choice) hasAsked.current = true;
    else if (hasAsked.current && document.activeElement === document.body) document.querySelector("main")?.focus({ preventScroll: true });
  });

  /** @param {Recoveries} all */
  function showOne({ refusal }) {
    if (!recovery) return h("p", { class: "notice bad", role: "alert" }, `There is no recovery "${name}".`);
    return [
      h("div", { class: "panel summary" }, h(Summary, { recovery })),
      recovery.cause === "Split" ? h(SplitDetails, { split: recovery, refusal, parameters, onChoose: setChoice }) : null,
    ];
  }
  const mayDecide = !live.isOld && live.data?.refusal === null;
  const onClose = () => setChoice(undefined);
  const aside = name ? h("a", { href: link("splits") }, "All splits") : h("small", null, "and other recoveries");
  return h(
    "div",
    { class: "recoveries" },
    h("div", { class: "heading" }, h("h1", null, name || "Splits"), aside),
    reading(live, name ? showOne : showList),
    choice && recovery ? h(Decision, { split: recovery, choice, mayDecide, onDecided: live.refresh, onClose }) : null,
  );
}
