// One recovery. A split shows its islands and tables, and can be decided here. Any other shows its message, and the command for it.

import { Fragment, h } from "preact";
import { link, linkWith, tableLink } from "../core/address.js";
import { grouped } from "../core/format.js";
import { Grid } from "../widgets/grid.js";
import { Choices } from "./choices.js";
import { causeOf, heldWrites, needsPerson, PHASES } from "./recoveries.js";

/** @typedef {import("./recoveries.js").Recovery} Recovery */
/** @typedef {import("./recoveries.js").SplitTable} SplitTable */

/** @param {string} time In RFC 3339. */
const moment = (time) => h("time", { dateTime: time }, `${time.slice(0, 19).replace("T", " ")} UTC`);

/** What it is, how far it is, and the command that shows it. @param {{recovery: Recovery}} props */
export function Summary({ recovery }) {
  const { phase, began, finished, cause, message, command } = recovery;
  const state = h("b", { class: needsPerson(recovery) ? "warn" : undefined }, `${causeOf(recovery)}: it ${PHASES[phase]}.`);
  return h(
    Fragment,
    null,
    h("p", null, state, " ", cause === "Split" ? heldWrites(recovery) : message),
    h("p", { class: "muted" }, "It began at ", moment(began), finished ? [", and ended at ", moment(finished)] : null, "."),
    h("pre", { class: "command" }, command),
  );
}

/** @param {SplitTable} table */
function outcomeOf({ name, needsDecision, settledBy, winner, held }) {
  if (needsDecision) return h("a", { class: "tag warn", href: linkWith({ table: name, policy: null }) }, "needs a decision");
  if (!settledBy) return "waits for the islands";
  return `${held > 0 ? "being settled" : "settled"} by ${settledBy}${winner ? `: ${winner} wins` : ""}`;
}

/**
 * Only one table's choices are shown at a time, since a voter has to try each of them.
 * @param {object} props
 * @param {Recovery} props.split
 * @param {string | null} props.refusal
 * @param {URLSearchParams} props.parameters
 * @param {(choice: import("./choices.js").Choice) => void} props.onChoose
 */
export function SplitDetails({ split, refusal, parameters, onChoose }) {
  const islands = split.islands.map(({ name, members, writes }) =>
    h(
      "section",
      { key: name, class: "panel", "aria-label": name },
      h("h3", null, name, name === "majority" ? null : h("small", null, ` writes brought back: ${grouped(writes)}`)),
      members.join(", ") || h("span", { class: "muted" }, "No member is known to have been on this side."),
    ),
  );
  const lines = split.tables.map((table) => {
    const { name, policy, held, merged, flushed } = table;
    const lost = flushed > 0 ? h("a", { href: link("conflicts", name) }, grouped(flushed)) : "0";
    return { key: name, cells: [h("a", { href: tableLink(name) }, name), policy, grouped(held), grouped(merged), lost, outcomeOf(table)] };
  });
  const columns = ["Table", "Policy", "Held", "Merged", "Lost", "Outcome"];
  const wanted = parameters.get("table");
  const waiting = split.tables.filter(({ needsDecision }) => needsDecision);
  const table = waiting.find(({ name }) => wanted === null || name === wanted);
  const isUnknown = wanted !== null && !split.tables.some(({ name }) => name === wanted);
  return h(
    Fragment,
    null,
    h("h2", null, "Islands"),
    h("div", { class: "islands" }, islands),
    h("h2", null, "Tables"),
    h(Grid, { label: "Tables", columns, lines, whenEmpty: "No island has brought back a write." }),
    isUnknown ? h("p", { class: "notice warn" }, `This split has no writes to "${wanted}".`) : null,
    table ? h(Choices, { key: table.name, split, table, policy: parameters.get("policy") ?? "Merge", refusal, onChoose }) : null,
  );
}
