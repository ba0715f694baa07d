// Buttons that call the store. One runs once at a time, and its failure appears right beside it.

import { h } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { messageOf, Problem } from "../core/api.js";

/** After these, nobody knows whether a write was made. */
const IN_DOUBT = new Map([
  ["outcome_unknown", ". Look before you try again."],
  ["unreachable", ". It may have been done, so look before you try again."],
]);

/**
 * @typedef {object} Attempt
 * @property {(action: () => Promise<unknown>) => Promise<void>} run Does nothing while the last action still runs.
 * @property {boolean} isBusy
 * @property {string} error
 */

/** @returns {Attempt} */
export function useAttempt() {
  const [state, setState] = useState({ isBusy: false, error: "" });
  // State changes only with the next rendering, which a second click may come before.
  const isRunning = useRef(false);
  /** @type {Attempt["run"]} */
  async function run(action) {
    if (isRunning.current) return;
    isRunning.current = true;
    setState({ isBusy: true, error: "" });
    try {
      await action();
      setState({ isBusy: false, error: "" });
    } catch (error) {
      const advice = error instanceof Problem ? IN_DOUBT.get(error.code) : undefined;
      setState({ isBusy: false, error: messageOf(error) + (advice ?? "") });
    }
    isRunning.current = false;
  }
  return { ...state, run };
}

/** It brings itself into view as it appears. @param {{text: string, id?: string}} props */
export function ErrorText({ text, id }) {
  const element = useRef(/** @type {HTMLElement | null} */ (null));
  useLayoutEffect(() => element.current?.scrollIntoView({ block: "nearest", inline: "nearest" }), [text]);
  return text ? h("p", { class: "error", role: "alert", id, ref: element }, text) : null;
}

/**
 * It is never disabled while it runs, which would take the keyboard's place away.
 * @param {{label: string, run: () => Promise<unknown>, tone?: "primary" | "bad", disabled?: boolean}} props
 */
export function Action({ label, run, tone, disabled }) {
  const attempt = useAttempt();
  return h(
    "div",
    { class: "action" },
    h("button", { type: "button", class: tone, disabled, "aria-busy": attempt.isBusy, onClick: () => attempt.run(run) }, label),
    h(ErrorText, { text: attempt.error }),
  );
}
