// Browses and queries one table.

import { call, get } from "./api.js";
import { address, attempt, counted, errorLine, grid, h, shown, update } from "./dom.js";
import { edit } from "./form.js";
import { rollout } from "./rollout.js";

const PAGE_ROWS = 50;
const CELL_LENGTH = 200;

/** @param {Element} root @param {string} name */
export function rows(root, name) {
  const [about, result, error] = [h("div"), h("div"), errorLine()];
  const where = h("input", { class: "wide", "aria-label": "Condition", placeholder: 'A condition in CEL, such as row.name.startsWith("A")' });
  const order = h("select", { "aria-label": "Order" });
  const reverse = h("input", { type: "checkbox" });
  // `cursors` leads to the page that is shown.
  let [table, query, cursors, next, loaded] = [undefined, /** @type {any} */ ({}), [], undefined, ""];

  const load = attempt(error, async () => {
    const [{ schema, version }, asked] = [table, JSON.stringify([query, cursors])];
    const page = await call("POST", ["tables", name, "query"], { body: { ...query, limit: PAGE_ROWS, cursor: cursors.at(-1) }, headers: { "Podtable-Schema-Version": version } });
    if (asked !== JSON.stringify([query, cursors])) return;
    next = page.cursor;
    // The row is in the element, so that one which differs only beyond what is shown is drawn anew.
    const button = (row) => h("button", { "data-row": JSON.stringify(row), onclick: attempt(error, () => edit(table, row, load)) }, "Edit");
    const line = (row) => [...schema.fields.map((field) => shown(Object.hasOwn(row, field.name) ? row[field.name] : null).slice(0, CELL_LENGTH)), button(row)];
    const turn = (text, isPossible, step) => h("button", { disabled: !isPossible, onclick: () => (step(), load()) }, text);
    update(
      result,
      grid([...schema.fields.map((field) => field.name), ""], page.rows.map(line), next ? "No rows so far; try the next page." : "No rows."),
      h("div", { class: "bar" }, turn("Previous", cursors.length > 0, () => cursors.pop()), turn("Next", next, () => cursors.push(next)), h("small", {}, `Page ${cursors.length + 1}`)),
    );
  });
  const search = (event) => {
    [query, cursors] = [{ where: where.value.trim() || undefined, index: order.value || undefined, reverse: reverse.checked }, []];
    load(event);
  };
  const add = h("button", { type: "button", class: "primary", onclick: attempt(error, () => edit(table, undefined, load)) }, "New row");
  root.append(h("h1", {}, name), about, h("form", { class: "bar", onsubmit: search }, where, order, h("label", {}, reverse, " Reverse"), h("button", {}, "Search"), add), error, result);

  return async (/** @type {any} */ status) => {
    table = await get("tables", name);
    const { schema, version, digest } = table;
    const facts = `${counted(table.rows, "row")} · ${schema.type} by ${schema.key.join(", ")} · version ${version} · ${schema.replication.mode}`;
    update(about, h("p", { class: "muted" }, facts, schema.replication.mode === "Available" && [" · ", h("a", { href: address(name, "conflicts") }, "Conflicts")]), rollout(table));
    update(order, h("option", { value: "" }, "By key"), table.indexes.map((index) => h("option", { value: index.name }, index.name)));
    // A condition may scan the whole table, so it is not run again unasked.
    const state = `${version} ${digest} ${status.outbox.writes}`;
    if (state !== loaded && !query.where) await load();
    loaded = state;
  };
}
