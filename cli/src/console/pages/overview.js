// Members, lag, islands, rollouts and tables.

import { get } from "./api.js";
import { address, counted, grid, h, update } from "./dom.js";
import { rollout } from "./rollout.js";

/** @param {{name: string, role?: string, lag?: number, silentSeconds?: number}} member */
function card({ name, role = "Sidecar", lag, silentSeconds }) {
  const [tone, state] =
    silentSeconds != null ? ["bad", `silent for ${silentSeconds} s`] : lag == null ? ["warn", "cut off"] : [lag > 1000 ? "warn" : "good", lag ? `${lag} behind` : "current"];
  return h("li", { class: tone }, h("b", {}, name), h("small", {}, `${role} · `), state);
}

/** @param {string} title @param {string} kind @param {any[]} members */
function group(title, kind, members) {
  const tiers = [members.filter((it) => it.role && it.role !== "Sidecar"), members.filter((it) => !it.role || it.role === "Sidecar")];
  const lists = tiers.filter((tier) => tier.length > 0).map((tier) => h("ul", { class: "members" }, tier.map(card)));
  return members.length > 0 && h("section", { class: `panel ${kind}`, "aria-label": title }, h("h3", {}, title), lists);
}

/** @param {any} split */
function openSplit({ id, phase, islands }) {
  const sides = islands.map((island) => h("li", { class: "warn" }, h("b", {}, island.name), island.members.join(", ")));
  return h("section", { class: "panel island" }, h("h3", {}, `Split ${id}: ${phase}`), h("ul", { class: "members" }, sides), h("small", {}, "podtable recover shows and decides it."));
}

/** @param {Element} root */
export const overview = (root) => async (/** @type {any} */ status) => {
  const isInTouch = status.staleSeconds === null;
  const [{ members }, { splits }] = isInTouch ? await Promise.all([get("members"), get("splits")]) : [{ members: [] }, { splits: [] }];
  const known = status.tables.filter((copy) => /^(queue:|topic:|[^:]+$)/.test(copy.name) && (isInTouch || copy.rows !== null));
  const tables = await Promise.all(known.map((copy) => get("tables", copy.name)));
  const line = (it) => [h("a", { href: address(it.name) }, it.name), it.rows.toLocaleString("en"), `${Math.ceil(it.bytes / 1000).toLocaleString("en")} kB`, it.version, it.schema.replication.mode, it.copy?.storage ?? "none"];
  update(
    root,
    h("h1", {}, "Overview"),
    h("small", {}, `Through ${status.member}, at revision ${status.revision}, with ${counted(status.outbox.writes, "write")} in its outbox`),
    h("h2", {}, "Members"),
    group("With the leader", "", members.filter((it) => it.silentSeconds === null)),
    group("Down, gone or cut off", "island", members.filter((it) => it.silentSeconds !== null)),
    group("This island", "island", isInTouch ? [] : (status.island ?? [status.member]).map((name) => ({ name }))),
    splits.filter((split) => split.phase !== "Complete").map(openSplit),
    h("h2", {}, "Tables"),
    tables.map(rollout),
    grid(["Name", "Rows", "Size", "Version", "Mode", "Copy here"], tables.map(line), "No table has been declared yet."),
  );
};
