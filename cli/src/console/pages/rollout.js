import { counted, h } from "./dom.js";

/** A table's rollout, if one is under way. @param {any} table @returns {HTMLElement | false} */
export function rollout({ name, rollout: it, schema }) {
  if (!it || it.phase === "Complete") return false;
  const title = `${name}: version ${it.from} to ${it.to}, ${it.phase}${schema.paused ? " (paused)" : ""}`;
  return h(
    "section",
    { class: "panel" },
    h("h3", {}, title),
    h("progress", { value: it.rowsDone, max: it.rowsTotal || 1, "aria-label": title }),
    h("small", {}, `${it.rowsDone.toLocaleString("en")} of ${counted(it.rowsTotal, "row")}`),
    it.obstacles.map((obstacle) => h("p", { class: "error" }, obstacle)),
  );
}
