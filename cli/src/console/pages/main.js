// Shows the page that the address names, and refreshes it every second.

import { get } from "./api.js";
import { conflicts } from "./conflicts.js";
import { address, h, update } from "./dom.js";
import { overview } from "./overview.js";
import { messages } from "./queue.js";
import { rows } from "./table.js";

const PAGES = new Map(Object.entries({ rows, conflicts, messages }));
const [main, nav, trouble] = ["main", "nav", "#trouble"].map((selector) => /** @type {HTMLElement} */ (document.querySelector(selector)));
/** @type {(status: any) => Promise<void>} */
let refresh;

/** @param {any} status */
function showNav(status) {
  const current = decodeURIComponent(location.hash.split("/")[2] ?? "");
  const link = (href, name, text) => h("a", { href, "aria-current": name === current && "page" }, text);
  const groups = Object.entries({ Tables: /^[^:]+$/, Queues: /^queue:/, Topics: /^topic:/ }).map(([title, pattern]) => {
    const names = status.tables.map((copy) => copy.name).filter((name) => pattern.test(name));
    return names.length > 0 && [h("h2", {}, title), ...names.map((name) => link(address(name), name, name.split(":").at(-1)))];
  });
  update(nav, link("#/", "", "Overview"), groups);
}

async function tick() {
  try {
    const status = await get("status");
    showNav(status);
    await refresh(status);
    update(trouble, status.staleSeconds !== null && "This sidecar is cut off from the store, so what it shows may be out of date.");
  } catch (error) {
    update(trouble, error.message);
  }
}

function route() {
  const [, page, name] = location.hash.split("/");
  const root = h("div");
  main.replaceChildren(root);
  refresh = (PAGES.get(page) ?? overview)(root, decodeURIComponent(name ?? ""));
  document.title = `${decodeURIComponent(name || "Overview")} · podtable`;
}

const scheme = /** @type {HTMLSelectElement} */ (document.querySelector("#scheme"));
scheme.value = document.documentElement.style.colorScheme = localStorage.getItem("scheme") ?? scheme.value;
scheme.onchange = () => localStorage.setItem("scheme", (document.documentElement.style.colorScheme = scheme.value));
document.querySelector("#skip").addEventListener("click", () => main.focus());
addEventListener("hashchange", () => {
  route();
  main.focus();
  tick();
});

route();
for (;;) {
  if (!document.hidden) await tick();
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
