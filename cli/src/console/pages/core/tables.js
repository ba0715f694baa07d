// A table is always shown in the store's current version, even through a pod that pins another. An older version hides fields, and what
// is hidden would be destroyed unseen.

import { call } from "./api.js";

/** Keeps a call in the version whose fields are on the screen, even if a rollout has moved on. @param {{version: number}} table */
export const versionHeader = (table) => ({ "Podtable-Schema-Version": String(table.version) });

/** @param {{version: number, rollout: {from: number, to: number, phase: string} | null}} table @returns {number} */
function currentVersionOf({ version, rollout }) {
  if (!rollout) return version;
  return ["Backfilling", "Complete"].includes(rollout.phase) ? rollout.to : rollout.from;
}

/** The answer to `GET /v1/tables/T`. @param {string} name @param {AbortSignal} [signal] @returns {Promise<import("./json.js").Json>} */
export async function describeTable(name, signal) {
  const path = ["v1", "tables", name];
  const text = await call("GET", path, { signal });
  const spoken = JSON.parse(text);
  const version = currentVersionOf(spoken);
  return version === spoken.version ? text : call("GET", path, { headers: versionHeader({ version }), signal });
}
