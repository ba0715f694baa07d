// Says what an action has done. It takes the focus, since the button that was pressed goes away with its message or entry.

import { h } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";

/** Gives the line to show, and the function that sets it. @returns {[import("preact").VNode<any>, (text: string) => void]} */
export function useOutcome() {
  // An object, so that the same words said twice take the focus twice.
  const [outcome, setOutcome] = useState({ text: "" });
  const element = useRef(/** @type {HTMLElement | null} */ (null));
  useEffect(() => {
    if (outcome.text) element.current?.focus({ preventScroll: true });
  }, [outcome]);
  return [h("p", { class: "outcome good", role: "status", tabIndex: -1, ref: element }, outcome.text), (text) => setOutcome({ text })];
}
