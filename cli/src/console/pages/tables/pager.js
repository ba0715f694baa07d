// The bar that stays in view below a list: the way to other pages, and whether the rows are current.

import { h } from "preact";
import { go, linkWith } from "../core/address.js";
import { counted, duration } from "../core/format.js";
import { positionParameters } from "./search.js";

/** @typedef {import("./search.js").Position} Position */

/** It is not disabled, which would take the keyboard's place away at each turn. @param {string} label @param {string} [href] */
export const turnButton = (label, href) => h("button", { type: "button", "aria-disabled": !href, onClick: () => href && go(href) }, label);

/** @param {{position: Position, result?: import("./listing.js").Result, isOutdated?: boolean, onRefresh: () => void}} props */
export function Pager({ position: { number, cursors }, result, isOutdated, onRefresh }) {
  const to = (/** @type {Position} */ position) => linkWith(positionParameters(position));
  const knowsPrevious = cursors.length > 1 || number === 2;
  const next = result?.isDone ? result.cursor : undefined;
  const age = result && duration((Date.now() - result.beganAt) / 1000);
  return h(
    "div",
    { class: "bar rows-pager" },
    turnButton("First", number > 1 ? to({ number: 1, cursors: [] }) : undefined),
    turnButton("Previous", knowsPrevious ? to({ number: number - 1, cursors: cursors.slice(0, -1) }) : undefined),
    turnButton("Next", next && to({ number: number + 1, cursors: [...cursors, next] })),
    h("button", { type: "button", onClick: onRefresh }, "Refresh"),
    h("small", null, `Page ${number}`, result && !result.refusal ? ` · ${counted(result.rows.length, "row")} shown` : null),
    result?.isDone === false ? h("small", { role: "status" }, "Still searching…") : null,
    isOutdated ? h("small", { class: "warn" }, `Old: the table may have changed since this search, ${age} ago.`) : null,
  );
}
