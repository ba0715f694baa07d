// The address holds all that says what is on the screen, so that a reload, a link and Back give the same view.
//
// It is `#/PAGE/NAME?PARAMETERS`, such as `#/rows/users?where=row.id+%3C+4`.

import { useLayoutEffect, useRef } from "preact/hooks";

/** @typedef {{page: string, name: string, parameters: URLSearchParams}} Address */
/** Those without a value are left out. @typedef {Record<string, string | number | null | undefined>} Changes */

/** A name that is not properly escaped, such as `100%`, stands for itself. @param {string} text @returns {string} */
function unescaped(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** @returns {Address} */
export function currentAddress() {
  const [path, ...query] = location.hash.split("?");
  const [, page = "", ...name] = path.split("/");
  return { page, name: unescaped(name.join("/")), parameters: new URLSearchParams(query.join("?")) };
}

/** @param {string} page @param {string} [name] @param {Changes} [parameters] @returns {string} */
export function link(page, name = "", parameters = {}) {
  const query = new URLSearchParams();
  for (const [key, value] of Object.entries(parameters)) {
    if (value != null) query.set(key, String(value));
  }
  return `#/${page}${name && `/${encodeURIComponent(name)}`}${query.size > 0 ? `?${query}` : ""}`;
}

/** This page, with some parameters changed. @param {Changes} changes @returns {string} */
export function linkWith(changes) {
  const { page, name, parameters } = currentAddress();
  return link(page, name, { ...Object.fromEntries(parameters), ...changes });
}

/** The page of a table, or of the queue or topic that it stores. @param {string} table @returns {string} */
export const tableLink = (table) => link(table.includes(":") ? "messages" : "rows", table);

/** Opens a row, or a Bag's rows. @param {string} table @param {import("./json.js").Json} key @returns {string} */
export const rowLink = (table, key) => link("rows", table, { key });

/** @param {string} href */
export function go(href) {
  location.hash = href;
}

/** Leaves no step for Back, as when a dialog is closed. @param {string} href */
export function replace(href) {
  location.replace(href);
}

/** @param {() => void} action Runs each time that the address has changed. */
export function useAddressChange(action) {
  // One listener for good: one that was replaced by a rendering during the event would miss it.
  const latest = useRef(action);
  latest.current = action;
  useLayoutEffect(() => {
    const listener = () => latest.current();
    addEventListener("hashchange", listener);
    return () => removeEventListener("hashchange", listener);
  }, []);
}
