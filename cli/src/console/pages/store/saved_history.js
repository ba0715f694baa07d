// The one history of this tab. It outlives the overview, and is put in the tab's storage to outlive a reload too.

import { currentAddress } from "../core/address.js";
import { History, WHOLE_STORE } from "./history.js";

/** The number changes with the shape of a sample. */
const KEY = "history-1";
/** Each takes up to 150 kB of the storage's 5 MB. The whole store and the chosen member come first. */
const MOST_SAVED = 16;

/** @type {{storeId: string, history: History} | undefined} */
let kept;

/** @param {string} storeId @returns {History} */
function load(storeId) {
  try {
    const saved = JSON.parse(sessionStorage.getItem(KEY) ?? "null");
    return new History(new Map(saved?.storeId === storeId ? saved.samples : []));
  } catch {
    return new History();
  }
}

function save() {
  if (!kept) return;
  const { storeId, history } = kept;
  const subjects = new Set([WHOLE_STORE, currentAddress().parameters.get("member") ?? WHOLE_STORE, ...history.samples.keys()]);
  const samples = [...subjects].slice(0, MOST_SAVED).map((subject) => [subject, history.samples.get(subject) ?? []]);
  try {
    sessionStorage.setItem(KEY, JSON.stringify({ storeId, samples }));
  } catch {
    // The storage is full or turned off, so the charts will begin anew.
  }
}

/** Another store behind the same address has a history of its own. @param {string} storeId @returns {History} */
export function historyOf(storeId) {
  if (!kept) addEventListener("pagehide", save);
  if (kept?.storeId !== storeId) kept = { storeId, history: load(storeId) };
  return kept.history;
}
