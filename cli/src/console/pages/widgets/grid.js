// A table of cells. Each line is kept by its key, so that new data moves neither the scroll position nor the focus.

import { h } from "preact";

/**
 * The first column stays in view while the others scroll sideways, so it is the place for a line's links.
 * @param {object} props
 * @param {string} props.label
 * @param {string[]} props.columns
 * @param {{key: string, cells: import("preact").ComponentChildren[]}[]} props.lines
 * @param {string} [props.whenEmpty]
 */
export function Grid({ label, columns, lines, whenEmpty = "" }) {
  if (lines.length === 0) return h("p", { class: "panel muted" }, whenEmpty);
  const head = h("tr", null, columns.map((name) => h("th", { scope: "col" }, name)));
  const body = lines.map(({ key, cells }) => h("tr", { key }, cells.map((cell) => h("td", null, cell))));
  return h("div", { class: "panel grid", tabIndex: 0 }, h("table", { "aria-label": label }, h("thead", null, head), h("tbody", null, body)));
}
