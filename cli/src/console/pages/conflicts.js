// The writes that lost, each beside the row that was kept.

import { call } from "./api.js";
import { address, attempt, errorLine, grid, h, shown, update } from "./dom.js";

const SHOWN = 20;

/** @param {Element} root @param {string} name */
export function conflicts(root, name) {
  const [list, error, cursors] = [h("div"), errorLine(), []];
  root.append(h("h1", {}, `Conflicts in ${name}`), h("p", {}, h("a", { href: address(name) }, "Back to the rows")), error, list);

  const button = (text, action, attributes = {}) => h("button", { ...attributes, onclick: attempt(error, async () => (await action(), load())) }, text);

  function entry({ id, key, kept, lost, member, reason, detail, time }) {
    const sides = [kept, lost].map((row) => row && new Map(Object.entries(row)));
    const line = (field) => {
      const texts = sides.map((side) => (side ? shown(side.get(field)) : "(no row)"));
      return [field, ...texts.map((text) => (texts[0] === texts[1] ? text : h("mark", {}, text)))];
    };
    const path = ["tables", name, "conflicts", id];
    return h(
      "section",
      { class: "panel sides" },
      h("h2", {}, `Key ${shown(key)} `, h("small", {}, `${reason} · written on ${member} · ${time}`)),
      detail && h("p", { class: "error" }, detail),
      grid(["Field", "Kept", "Lost"], Object.keys({ ...kept, ...lost }).map(line), "Both sides have no row."),
      h("div", { class: "bar" }, button("Restore what was lost", () => call("POST", [...path, "restore"]), { class: "primary", "data-id": id }), button("Dismiss", () => call("DELETE", path))),
    );
  }

  async function load() {
    const page = await call("GET", ["tables", name, "conflicts"], { parameters: { limit: SHOWN, cursor: cursors.at(-1) } });
    const turns = [cursors.length > 0 && button("Previous", () => cursors.pop()), page.cursor && button("Next", () => cursors.push(page.cursor), { "data-cursor": page.cursor })];
    update(list, page.conflicts.map(entry), page.conflicts.length === 0 && h("p", { class: "panel muted" }, "No conflicts."), h("div", { class: "bar" }, turns));
  }

  return load;
}
