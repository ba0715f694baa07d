// What a table's rows do not show: a rollout, an index that is not ready, and writes that a split holds back.

import { Fragment, h } from "preact";
import { link, rowLink, tableLink } from "../core/address.js";
import { messageOf } from "../core/api.js";
import { counted, grouped } from "../core/format.js";
import { PHASES, useRecoveries } from "./recoveries.js";

/**
 * The answer to `GET /v1/tables/T`.
 * @typedef {object} Table
 * @property {string} name
 * @property {number} rows
 * @property {number} bytes
 * @property {number} version
 * @property {{paused?: boolean, replication: {mode: string}}} schema
 * @property {{dead?: number} | null} messages
 * @property {{name: string, state: "Building" | "Ready" | "Failed", message: string | null}[]} indexes
 * @property {{phase: string, from: number, to: number, rowsDone: number, rowsTotal: number, obstacles: string[]} | null} rollout
 * @property {(string | null)[]} [obstacleKeys] A sidecar of the last release has none.
 */

const ROLLOUT_PHASES = new Map(
  Object.entries({
    Validating: "Every row is being tried, and none is changed.",
    Blocked: "It goes on by itself once these are put right:",
    Distributing: "Members are getting the new version and its indexes.",
    Backfilling: "The new version is served, and the stored rows are being rewritten.",
  }),
);

/** On a page about the whole store, a notice names its table and leads there. @typedef {{table: Table, isNamed?: boolean}} Props */

/** @param {Props} props */
const tableName = ({ table, isNamed }) => (isNamed ? [h("a", { href: tableLink(table.name) }, table.name), ": "] : null);

/** @param {Props} props */
function RolloutNotice(props) {
  const { name, rollout, schema, obstacleKeys } = props.table;
  if (!rollout || rollout.phase === "Complete") return null;
  const step = `version ${rollout.from} to ${rollout.to}, ${rollout.phase}${schema.paused ? " (paused)" : ""}`;
  const obstacles = rollout.obstacles.map((obstacle, at) => {
    const key = obstacleKeys?.[at];
    return h("li", { key: obstacle }, key == null ? obstacle : h("a", { href: rowLink(name, key) }, obstacle));
  });
  const explanation = schema.paused ? "It stays here until it is resumed." : ROLLOUT_PHASES.get(rollout.phase);
  return h(
    "div",
    { class: `notice ${rollout.phase === "Blocked" ? "warn" : "under-way"}` },
    h("b", null, tableName(props), `Rollout from ${step}.`),
    ` ${explanation ?? ""}`,
    obstacles.length > 0 ? h("ul", { class: "obstacles" }, obstacles) : null,
    h(
      "div",
      { class: "rollout-progress" },
      h("progress", { value: rollout.rowsDone, max: rollout.rowsTotal || 1, "aria-label": `${name}: ${step}` }),
      h("small", null, `${grouped(rollout.rowsDone)} of ${counted(rollout.rowsTotal, "row")} rewritten`),
    ),
  );
}

/** The rollout and the indexes, which need no request of their own. @param {Props} props */
export function SchemaNotices(props) {
  const unready = props.table.indexes.filter((index) => index.state !== "Ready");
  const indexes = unready.map(({ name, state, message }, at) => {
    const hasFailed = state === "Failed";
    const rest = hasFailed
      ? ` It enforces nothing and cannot be searched until these rows are put right: ${message}`
      : " The table works, but the index cannot be searched yet.";
    const headline = h("b", null, tableName(props), `The index ${name} ${hasFailed ? "has failed" : "is being built"}.`);
    return h("p", { key: at, class: `notice ${hasFailed ? "bad" : "under-way"}` }, headline, rest);
  });
  return h(Fragment, null, h(RolloutNotice, props), indexes);
}

/** @param {{table: Table}} props */
function HeldWrites({ table }) {
  const { data, error, isOld } = useRecoveries();
  const notices = (data?.recoveries ?? []).map((split) => {
    const held = split.tables.find(({ name }) => name === table.name)?.held ?? 0;
    if (held === 0) return null;
    return h(
      "p",
      { key: split.name, class: "notice warn" },
      h("b", null, `A split holds ${counted(held, "write")} to this table, which no read shows. `),
      h("a", { href: link("splits", split.name, { table: table.name }) }, split.name),
      ` ${PHASES[split.phase]}.`,
    );
  });
  // Only an Available table takes the writes that a split may hold, so silence misleads only there.
  const isInDoubt = isOld && table.schema.replication.mode === "Available";
  const cause = error === undefined ? "there is no answer yet" : messageOf(error);
  const doubt = h("p", { class: "notice muted" }, `Whether a split holds writes to this table is not known now: ${cause}.`);
  return h(Fragment, null, notices, isInDoubt ? doubt : null);
}

/** @param {{table: any}} props The answer to `GET /v1/tables/T`. */
export const TableNotices = ({ table }) => (table ? h(Fragment, null, h(HeldWrites, { table }), h(SchemaNotices, { table })) : null);
