// A table's facts, its search, and a page of the rows that it finds.

import { Fragment, h } from "preact";
import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import { go, link, linkWith } from "../core/address.js";
import { counted, duration } from "../core/format.js";
import { members } from "../core/json.js";
import { useLive } from "../core/live.js";
import { useStatus } from "../core/sidecar.js";
import { Grid } from "../widgets/grid.js";
import { Pager, positionOf } from "../widgets/pager.js";
import { reading } from "../widgets/reading.js";
import { fingerprint } from "./entry.js";
import { Export } from "./export.js";
import { Listing } from "./listing.js";
import { isNarrowed, parametersOf, searchOf } from "./search.js";
import { SearchForm } from "./search_form.js";
import { keyOf } from "./table.js";
import { briefKey, briefValue } from "./values.js";

/** @typedef {import("./listing.js").Result} Result */
/** @typedef {import("./table.js").Table} Table */

/**
 * @typedef {object} ViewProps
 * @property {Table} table
 * @property {URLSearchParams} parameters
 * @property {boolean} mayWrite
 * @property {number} writes How many this page has made. Each is shown without a wait.
 * @property {import("preact").ComponentChildren} notices
 */

/** Rows stay where they are for this long after the pointer has moved over them, so that a click meets the row that it was aimed at. */
const AIMING_MS = 1_500;

/** The store's count leaves out tentative writes and includes expired rows for a while, so a list of all rows is counted here.
 * @param {Result} result @param {boolean} isFromStart @returns {string}
 */
function countOf({ table, rows, cursor, isDone, isTentative, refusal }, isFromStart) {
  if (isFromStart && isDone && !cursor && !refusal) return counted(rows.length, "row");
  return isTentative ? counted(table.answer.rows, "committed row") : counted(Math.max(table.answer.rows, rows.length), "row");
}

/** @param {Table} table @param {string} count */
function facts(table, count) {
  const flush = table.flushMode === "Quorum" ? "" : `, flush ${table.flushMode}`;
  const parts = [count, `${table.type} by ${table.key.map(({ name }) => name).join(", ")}`, `version ${table.version}`];
  parts.push(table.isAvailable ? `Available${flush}` : "Strong");
  if (table.ttl) parts.push(`ttl ${table.ttl}`);
  const conflicts = table.isAvailable ? [" · ", h("a", { href: link("conflicts", table.name) }, "Conflicts")] : null;
  return h("p", { class: "muted rows-facts" }, parts.join(" · "), conflicts);
}

/** @param {{result: Result, mayWrite: boolean, whenEmpty: string, address: string}} props */
function Rows({ result, mayWrite, whenEmpty, address }) {
  const { table } = result;
  const others = table.fields.filter((field) => !table.key.includes(field));
  /** @param {string} row */
  function line(row) {
    const values = members(row);
    const key = keyOf(table, values);
    const which = table.isBag ? fingerprint(row) : null;
    const opener = h(
      "div",
      { class: "rows-opener" },
      h("a", { href: linkWith({ key }) }, briefKey(table.key, table.key.map(({ name }) => values.get(name) ?? "null"))),
      result.tentativeKeys.includes(key) ? h("span", { class: "tag warn" }, "tentative") : null,
      mayWrite ? h("a", { class: "rows-edit", href: linkWith({ edit: key, row: which }) }, "Edit") : null,
    );
    return { key: which ?? key, cells: [opener, ...others.map((field) => briefValue(field, values.get(field.name)))] };
  }
  // Rows can be megabytes long, and the page is drawn several times a second.
  const lines = useMemo(() => result.rows.map(line), [result, mayWrite, address]);
  const columns = [table.key.map(({ name }) => name).join(", "), ...others.map(({ name }) => name)];
  return h(Grid, { label: "Rows", columns, lines, whenEmpty });
}

/** @param {ViewProps} props */
export function RowList({ table, parameters, mayWrite, writes, notices }) {
  const search = searchOf(parameters);
  const position = positionOf(parameters);
  const cursor = position.cursors.at(-1);
  const listing = useMemo(() => new Listing(table.name, search, cursor), [JSON.stringify(search), cursor]);
  const status = useStatus();
  const latest = useRef({ status, aimedAt: 0 });
  latest.current.status = status;
  const isAimedAt = () => Date.now() - latest.current.aimedAt < AIMING_MS;
  const live = useLive((signal) => listing.read(latest.current.status, isAimedAt, signal), [listing]);
  function refresh() {
    listing.hurry();
    live.refresh();
  }
  useLayoutEffect(() => {
    if (writes > 0) refresh();
  }, [writes]);

  /** @param {import("./search.js").Search} next */
  function onSearch(next) {
    const href = link("rows", table.name, parametersOf(next));
    if (href === location.hash) refresh();
    else go(href);
  }

  /** @param {{result: Result}} data */
  function show({ result }) {
    if (result.refusal) return h("p", { class: "notice bad", role: "alert" }, `This search is refused: ${result.refusal}`);
    const whenDone = cursor ? "No more rows." : isNarrowed(search) ? "No row matches." : "No rows.";
    return h(
      "div",
      { class: "rows-list", onPointerMove: () => (latest.current.aimedAt = Date.now()) },
      result.isTentative ? h("p", { class: "notice warn" }, "These rows depend on tentative writes, which are not committed yet.") : null,
      h(Rows, { result, mayWrite, whenEmpty: result.isDone ? whenDone : "No row so far.", address: String(parameters) }),
    );
  }

  const result = live.data?.result;
  const count = result ? countOf(result, !cursor && !isNarrowed(search)) : counted(table.answer.rows, "row");
  const age = result && duration((Date.now() - result.beganAt) / 1000);
  const exporter = h(Export, { name: table.name, version: table.version, search });
  const add = h("button", { type: "button", class: "primary", onClick: () => go(linkWith({ new: "row" })) }, "New row");
  return h(
    Fragment,
    null,
    h("div", { class: "rows-head" }, facts(result?.table ?? table, count), exporter, mayWrite ? add : null),
    notices,
    h(SearchForm, { table, search, onSearch }),
    reading(live, show),
    h(
      Pager,
      { parameters, next: result?.isDone ? result.cursor : undefined },
      h("button", { type: "button", onClick: refresh }, "Refresh"),
      h("small", null, `Page ${position.number}`, result && !result.refusal ? ` · ${counted(result.rows.length, "row")} shown` : null),
      result?.isDone === false ? h("small", { role: "status" }, "Still searching…") : null,
      live.data?.isOutdated ? h("small", { class: "warn" }, `Old: the table may have changed since this search, ${age} ago.`) : null,
    ),
  );
}
