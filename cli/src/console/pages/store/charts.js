// The overview's charts, of the whole store or of the member that the address names. Each has its present values as text, and says
// when they lack some members.

import { h } from "preact";
import { useState } from "preact/hooks";
import { go, linkWith } from "../core/address.js";
import { counted, size } from "../core/format.js";
import { boundOf, latenciesOf, measure } from "./figures.js";
import { KEPT_MS, WHOLE_STORE } from "./history.js";
import { clockTime, Plot } from "./plot.js";
import { BYTES, COUNT, TIME, timeBound } from "./units.js";

/** @typedef {import("./figures.js").Measure} Measure */
/** @typedef {import("./figures.js").Metered} Metered */
/** @typedef {import("./members.js").Topology} Topology */

/**
 * @typedef {object} Kind
 * @property {string} title
 * @property {import("./units.js").Unit} unit
 * @property {[Measure, string][]} lines Each with its label.
 * @property {boolean} [isOfSidecars]
 * @property {(members: Metered[], topology: Topology) => string} [remark]
 */

const SHORTEST_SPAN_MS = 60_000;

/** The buckets are coarse, so a percentile is only a bound. @param {Metered[]} members @param {Topology} topology @returns {string} */
function slowest(members, { latencyBounds }) {
  const parts = /** @type {const} */ (["reads", "writes"]).flatMap((kind) => {
    const latencies = latenciesOf(members, kind);
    const bound = latencies && boundOf(latencies, latencyBounds, 0.99);
    if (bound === undefined) return [];
    const limit = bound === Infinity ? `> ${Math.floor(Math.max(...latencyBounds))} s` : `≤ ${timeBound(bound)}`;
    return `${kind === "reads" ? "read" : "write"} ${limit}`;
  });
  return parts.length > 0 ? `p99 ${parts.join(", ")}` : "";
}

/** A limit belongs to one member. @param {(figures: import("./figures.js").Figures) => string} say @returns {Kind["remark"]} */
const ofOneMember = (say) => (members) => (members.length === 1 && members[0].meter ? say(members[0].meter.figures) : "");
const unmapped = () => "Mapped reads are not counted";
const memoryLimit = ofOneMember(({ memoryLimitBytes }) => `Its limit is ${size(memoryLimitBytes)}`);
const freeSpace = ofOneMember(({ volumeFreeBytes }) => (volumeFreeBytes === null ? "" : `${size(volumeFreeBytes)} are free`));

/** @type {Kind[]} */
const KINDS = [
  { title: "Reads a second", unit: COUNT, lines: [["reads", "HTTP"], ["redis", "Redis commands"]], isOfSidecars: true, remark: unmapped },
  { title: "Writes a second", unit: COUNT, lines: [["writes", "HTTP"]], isOfSidecars: true },
  { title: "Mean latency", unit: TIME, lines: [["readMean", "read"], ["writeMean", "write"]], isOfSidecars: true, remark: slowest },
  { title: "Failures a second", unit: COUNT, lines: [["failures", "answered 429 or 5xx"]], isOfSidecars: true },
  { title: "Lag in revisions", unit: COUNT, lines: [["lag", "at most"]] },
  { title: "Writes in an outbox", unit: COUNT, lines: [["outbox", "at most"]], isOfSidecars: true },
  { title: "Memory", unit: BYTES, lines: [["memory", "in use"]], remark: memoryLimit },
  { title: "Disk", unit: BYTES, lines: [["disk", "in use"]], remark: freeSpace },
];

/**
 * Under the pointer, it gives the values of that time in place of the present ones.
 * @param {object} props
 * @param {Kind} props.kind
 * @param {import("./history.js").Series} props.series
 * @param {[number, number]} props.span
 * @param {import("./figures.js").Values} props.values
 * @param {string[]} props.notes
 */
function Chart({ kind: { title, unit, lines }, series, span, values, notes }) {
  const [pointed, setPointed] = useState(/** @type {number | undefined} */ (undefined));
  const at = pointed === undefined ? -1 : series.times.indexOf(pointed);
  const figures = lines.map(([name, label], line) => {
    const value = at < 0 ? values[name] : series.lines[line][at];
    return h("div", null, h("dt", null, label), h("dd", null, value == null ? "–" : unit.text(value)));
  });
  return h(
    "section",
    { class: "panel chart", "aria-label": title },
    h("h3", null, title, at < 0 ? null : h("small", null, clockTime(series.times[at]))),
    h("dl", null, figures),
    h(Plot, { series, span, unit, colours: ["--accent", "--second"].slice(0, lines.length), onPoint: setPointed }),
    notes.filter(Boolean).map((note) => h("small", null, note)),
  );
}

/** @param {{subject: string, names: string[]}} props */
function Chooser({ subject, names }) {
  const choose = (/** @type {Event} */ event) => go(linkWith({ member: /** @type {HTMLSelectElement} */ (event.target).value || null }));
  const subjects = new Set([WHOLE_STORE, ...names.toSorted(), subject]);
  const choices = [...subjects].map((value) => h("option", { key: value, value }, value || "The whole store"));
  return h("select", { value: subject, onChange: choose, "aria-label": "Charts of" }, choices);
}

/** @param {{history: import("./history.js").History, topology: Topology, isOld: boolean, subject: string}} props */
export function Charts({ history, topology, isOld, subject }) {
  const isWhole = subject === WHOLE_STORE;
  const listed = history.present.filter(({ member }) => isWhole || member.name === subject);
  const members = isOld ? [] : listed;
  const { values, missing } = measure(members);
  const now = Date.now();
  const samples = history.samples.get(subject) ?? [];
  const first = samples[0]?.at ?? now;
  /** @type {[number, number]} */
  const span = [Math.max(now - KEPT_MS, Math.min(first, now - SHORTEST_SPAN_MS)) / 1000, now / 1000];
  const isOfVoter = !isWhole && listed.some(({ member }) => member.role !== "Sidecar");
  const isShaded = samples.some(({ partial = [] }) => partial.length > 0);

  const charts = KINDS.filter((kind) => !(isOfVoter && kind.isOfSidecars)).map((kind) => {
    const series = history.series(subject, kind.lines.map(([name]) => name));
    const lacking = missing[kind.lines[0][0]];
    let gap = lacking ? `No figures from ${counted(lacking, kind.isOfSidecars ? "sidecar" : "member")}` : "";
    if (isWhole && !isOld && !topology.hasLeader) gap = "Only of those that answer";
    return h(Chart, { key: kind.title, kind, series, span, values, notes: [kind.remark?.(members, topology) ?? "", gap] });
  });
  const absence = h("p", { class: "notice warn" }, `No member "${subject}" can be seen from here.`);
  return h(
    "div",
    null,
    h(
      "div",
      { class: "heading" },
      h("h2", null, "Activity"),
      isOfVoter ? h("small", null, "A voter serves no apps, so it has no traffic.") : null,
      isShaded ? h("small", null, "Shaded times lack some members.") : null,
      h(Chooser, { subject, names: topology.members.map(({ name }) => name) }),
    ),
    listed.length === 0 && !isWhole ? absence : null,
    isWhole || samples.length > 0 ? h("div", { class: "charts" }, charts) : null,
  );
}
