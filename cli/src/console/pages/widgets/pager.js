// Paging by a cursor that only leads forward. The address has the page's number in `page`, and the cursors that led to it in `cursors`.

import { h } from "preact";
import { useRef } from "preact/hooks";
import { go, linkWith } from "../core/address.js";

/** The address keeps the cursors of this many pages. Beyond them, the way back is to the first. */
const MOST_CURSORS = 20;

/** The last of `cursors` leads to this page. @typedef {{number: number, cursors: string[]}} Position */

/** @param {URLSearchParams} parameters @returns {Position} */
export function positionOf(parameters) {
  const cursors = parameters.get("cursors")?.split(",").filter(Boolean) ?? [];
  const number = Number(parameters.get("page"));
  const isNumbered = cursors.length > 0 && Number.isSafeInteger(number) && number > cursors.length;
  return { cursors, number: isNumbered ? number : cursors.length + 1 };
}

/** Nothing on the first page. @param {URLSearchParams} parameters @returns {string | undefined} */
export const cursorOf = (parameters) => positionOf(parameters).cursors.at(-1);

/** @param {number} page @param {string[]} cursors @returns {string} */
const linkTo = (page, cursors) =>
  linkWith(cursors.length === 0 ? { page: null, cursors: null } : { page, cursors: cursors.slice(-MOST_CURSORS).join(",") });

/** @returns {string} */
export const firstPageLink = () => linkTo(1, []);

/** It is never disabled, which would take the keyboard's place away at each turn. @param {string} label @param {string} [href] */
export function turnButton(label, href) {
  function turn() {
    if (!href) return;
    go(href);
    scrollTo(0, 0);
  }
  return h("button", { type: "button", "aria-disabled": !href, onClick: turn }, label);
}

/**
 * Render it outside the live list. Without children, it shows only once the list has had a second page.
 * @param {object} props
 * @param {URLSearchParams} props.parameters
 * @param {string | undefined} props.next The cursor that this page ends with.
 * @param {[string, string, string]} [props.labels]
 * @param {import("preact").ComponentChildren} [props.children]
 */
export function Pager({ parameters, next, labels = ["First", "Previous", "Next"], children }) {
  const { number, cursors } = positionOf(parameters);
  const isNeeded = useRef(children !== undefined);
  isNeeded.current ||= number > 1 || next !== undefined;
  if (!isNeeded.current) return null;
  const knowsPrevious = cursors.length > 1 || number === 2;
  return h(
    "div",
    { class: "bar pager" },
    turnButton(labels[0], number > 1 ? firstPageLink() : undefined),
    turnButton(labels[1], knowsPrevious ? linkTo(number - 1, cursors.slice(0, -1)) : undefined),
    turnButton(labels[2], next && linkTo(number + 1, [...cursors, next])),
    children,
  );
}
