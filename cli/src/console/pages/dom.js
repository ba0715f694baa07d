// Builds elements. A string always becomes text, never markup.

/** @param {string} tag @param {Record<string, any>} attributes @param {...any} children @returns {any} */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(2).filter((child) => child !== false && child != null));
  return element;
}

/** Leaves alone what has not changed, and keeps the keyboard's place. @param {Element} parent @param {...any} children */
export function update(parent, ...children) {
  const fresh = h("div", {}, ...children);
  if (fresh.innerHTML === parent.innerHTML) return;
  const stops = () => [...parent.querySelectorAll(/** @type {"a"} */ ("a, button"))];
  const place = stops().findIndex((stop) => stop === document.activeElement);
  parent.replaceChildren(...fresh.childNodes);
  if (place >= 0) (stops()[place] ?? stops().at(-1))?.focus();
}

/** @param {string[]} names @param {any[][]} rows @param {string} [whenEmpty] @returns {HTMLElement} */
export function grid(names, rows, whenEmpty = "") {
  if (rows.length === 0) return h("p", { class: "panel muted" }, whenEmpty);
  const head = h("tr", {}, names.map((name) => h("th", { scope: "col" }, name)));
  const lines = rows.map((row) => h("tr", {}, row.map((cell) => h("td", {}, cell))));
  return h("div", { class: "panel grid" }, h("table", {}, h("thead", {}, head), h("tbody", {}, lines)));
}

/** @param {any} value @returns {string} */
export const shown = (value) => (value == null ? "" : typeof value === "string" ? value : JSON.stringify(value));

/** @param {number} count @param {string} noun @returns {string} */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** @returns {HTMLElement} */
export const errorLine = () => h("p", { class: "error", role: "alert" });

/** Makes a handler that shows its failure in `line`. @param {Element} line @param {() => Promise<any>} action */
export const attempt = (line, action) => async (/** @type {Event} */ event = undefined) => {
  event?.preventDefault();
  try {
    await action();
    line.textContent = "";
  } catch (error) {
    line.textContent = error.message;
  }
};

/** @param {string} table @param {string} [page] @returns {string} */
export const address = (table, page = table.includes(":") ? "messages" : "rows") => `#/${page}/${encodeURIComponent(table)}`;
