// Where the focus goes after an action, since the button that was pressed goes away with its message, entry or state.

import { h } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";

/** Gives the `ref` of an element that takes the focus after each new `action`. @param {object | undefined} action */
export function useFocusAfter(action) {
  const element = useRef(/** @type {HTMLElement | null} */ (null));
  const handled = useRef(action);
  useEffect(() => {
    // Nothing behind a dialog can take the focus, so this waits for the rendering that closes it.
    if (action === handled.current || document.querySelector("dialog[open]")) return;
    handled.current = action;
    if (action) element.current?.focus({ preventScroll: true });
  });
  return element;
}

/** Gives a line that says what was done, and the function that sets it. @returns {[import("preact").VNode<any>, (text: string) => void]} */
export function useOutcome() {
  // An object, so that the same words said twice take the focus twice.
  const [outcome, setOutcome] = useState({ text: "" });
  const line = h("p", { class: "outcome good", role: "status", tabIndex: -1, ref: useFocusAfter(outcome) }, outcome.text);
  return [line, (text) => setOutcome({ text })];
}
