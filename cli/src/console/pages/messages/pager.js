// Paging by a cursor that only leads forward. The address has this page's `cursor`, and in `previous` those that led to it.

import { h } from "preact";
import { useRef } from "preact/hooks";
import { go, linkWith } from "../core/address.js";

/** How many pages Previous can go back. First leads to the start from anywhere. */
const REMEMBERED_PAGES = 30;

/** The changes to an address that lead to the start of its list. */
export const FIRST_PAGE = { cursor: null, previous: null };

/** @param {import("../core/address.js").Address} address @returns {string | undefined} */
export const cursorOf = (address) => address.parameters.get("cursor") || undefined;

/**
 * Render it outside the live list. Its buttons are neither taken away nor disabled, so the keyboard keeps its place as pages turn.
 * @param {object} props
 * @param {import("../core/address.js").Address} props.address
 * @param {string | undefined} props.next The cursor that this page ends with.
 * @param {[string, string, string]} [props.labels]
 */
export function Pager({ address, next, labels = ["First", "Previous", "Next"] }) {
  const cursor = cursorOf(address);
  const isNeeded = useRef(false);
  isNeeded.current ||= cursor !== undefined || next !== undefined;
  if (!isNeeded.current) return null;

  // The first page's cursor is empty.
  const previous = address.parameters.get("previous")?.split(",") ?? [];
  const back = { cursor: previous.at(-1) || null, previous: previous.length > 1 ? previous.slice(0, -1).join(",") : null };
  const forward = { cursor: next, previous: [...previous, cursor ?? ""].slice(-REMEMBERED_PAGES).join(",") };
  /** @param {string} label @param {boolean} isPossible @param {import("../core/address.js").Changes} changes */
  function button(label, isPossible, changes) {
    function turn() {
      if (!isPossible) return;
      go(linkWith(changes));
      scrollTo(0, 0);
    }
    return h("button", { type: "button", "aria-disabled": !isPossible, onClick: turn }, label);
  }
  return h(
    "div",
    { class: "bar pager" },
    button(labels[0], cursor !== undefined, FIRST_PAGE),
    button(labels[1], previous.length > 0, back),
    button(labels[2], next !== undefined, forward),
  );
}
