// The menu of pages, tables, queues and topics. On a narrow screen it is folded away behind a button.

import { h } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";
import { link, tableLink, useAddressChange } from "./core/address.js";
import { kindOf } from "./core/sidecar.js";

const STORE_PAGES = { "": "Overview", splits: "Splits", hooks: "Hooks" };
const KINDS = { table: "Tables", queue: "Queues", topic: "Topics" };
const SCHEMES = { "light dark": "System", light: "Light", dark: "Dark" };

function Colours() {
  const [scheme, setScheme] = useState(localStorage.getItem("scheme") ?? "light dark");
  useLayoutEffect(() => {
    localStorage.setItem("scheme", scheme);
    document.documentElement.style.colorScheme = scheme;
  }, [scheme]);
  const choose = (/** @type {Event} */ event) => setScheme(/** @type {HTMLSelectElement} */ (event.target).value);
  const choices = Object.entries(SCHEMES).map(([value, title]) => h("option", { value }, title));
  return h("label", { class: "scheme" }, "Colours", h("select", { value: scheme, onChange: choose }, choices));
}

/** @param {{address: import("./core/address.js").Address, tables: string[]}} props */
export function Menu({ address, tables }) {
  const [isOpen, setOpen] = useState(false);
  useAddressChange(() => setOpen(false));
  /** @param {string} href @param {string} title @param {boolean} isCurrent */
  const entry = (href, title, isCurrent) => h("a", { key: href, href, "aria-current": isCurrent ? "page" : undefined }, title);
  const pages = Object.entries(STORE_PAGES).map(([page, title]) => entry(link(page), title, address.page === page));
  const groups = Object.entries(KINDS).map(([kind, title]) => {
    const ofKind = tables.filter((table) => kindOf(table).kind === kind);
    const isCurrent = (/** @type {string} */ table) => !(address.page in STORE_PAGES) && address.name === table;
    const entries = ofKind.map((table) => entry(tableLink(table), kindOf(table).name, isCurrent(table)));
    return entries.length > 0 ? h("div", { key: kind }, h("h2", null, title), entries) : null;
  });
  return h(
    "header",
    { class: isOpen ? "open" : undefined },
    h("button", { id: "skip", onClick: () => document.querySelector("main")?.focus() }, "Skip to the content"),
    h("a", { class: "brand", href: link("") }, "podtable"),
    h("button", { id: "unfold", "aria-expanded": isOpen, onClick: () => setOpen(!isOpen) }, "Menu"),
    h("nav", { "aria-label": "Pages" }, pages, groups),
    h(Colours, null),
  );
}
