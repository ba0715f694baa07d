// Modal dialogs, and the question that comes before anything is destroyed.

import { h } from "preact";
import { useEffect, useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { useAddressChange } from "../core/address.js";
import { ErrorText, useAttempt } from "./action.js";

/** Longer than the slowest double click. */
const ARMING_MS = 600;

/**
 * It is open for as long as it is rendered. Escape calls `onClose`.
 * @param {{title: string, onClose: () => void, role?: "alertdialog", children?: import("preact").ComponentChildren}} props
 */
export function Dialog({ title, onClose, role, children }) {
  const element = useRef(/** @type {HTMLDialogElement | null} */ (null));
  const titleId = useId();
  useLayoutEffect(() => {
    const dialog = element.current;
    dialog?.showModal();
    // Closing gives the focus back to where it came from.
    return () => dialog?.close();
  }, []);
  const onCancel = (/** @type {Event} */ event) => {
    event.preventDefault();
    onClose();
  };
  return h("dialog", { ref: element, role, "aria-labelledby": titleId, onCancel }, h("h2", { id: titleId }, title), children);
}

/**
 * Shows what will be destroyed, as its children, and asks. The focus starts on Cancel and the other button is disabled for a moment,
 * so that neither a held key nor a second click can agree. It closes once `run` has worked, and on Back; a failure stays in it.
 *
 * Render it outside a live list, whose next reading might take it away.
 * @param {object} props
 * @param {string} props.title
 * @param {string} props.label Of the button that agrees.
 * @param {() => Promise<unknown>} props.run
 * @param {() => void} props.onClose
 * @param {boolean} [props.disabled] For as long as the children cannot say what would be destroyed.
 * @param {import("preact").ComponentChildren} [props.children]
 */
export function Confirmation({ title, label, run, onClose, disabled = false, children }) {
  const [isArmed, setArmed] = useState(false);
  const attempt = useAttempt();
  useAddressChange(onClose);
  useEffect(() => {
    setArmed(false);
    const arming = setTimeout(() => setArmed(true), ARMING_MS);
    return () => clearTimeout(arming);
  }, [disabled]);
  const agree = () => attempt.run(() => run().then(onClose));
  return h(
    Dialog,
    { title, onClose, role: "alertdialog" },
    children,
    h(
      "div",
      { class: "bar" },
      h("button", { type: "button", autofocus: true, onClick: onClose }, "Cancel"),
      h("button", { type: "button", class: "bad", disabled: disabled || !isArmed, "aria-busy": attempt.isBusy, onClick: agree }, label),
    ),
    h(ErrorText, { text: attempt.error }),
  );
}
