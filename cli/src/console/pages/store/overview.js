// The store at a glance: a verdict, what needs a person, the members, their activity, and the tables.
//
// Members, recoveries and tables are read apart, so that each still shows while another waits for a majority.

import { Fragment, h } from "preact";
import { link } from "../core/address.js";
import { get, messageOf } from "../core/api.js";
import { counted, grouped } from "../core/format.js";
import { useLive } from "../core/live.js";
import { useStatus } from "../core/sidecar.js";
import { reading } from "../widgets/reading.js";
import { copiesOf, faultsOf, hasNotice, useCatalogue } from "./catalogue.js";
import { Charts } from "./charts.js";
import { concernsOf, verdictOf } from "./concerns.js";
import { WHOLE_STORE } from "./history.js";
import { Picture } from "./picture.js";
import { causeOf, heldWrites, needsPerson, PHASES, useRecoveries, waitingFirst } from "./recoveries.js";
import { historyOf } from "./saved_history.js";
import { pageOf, TableList } from "./table_list.js";
import { SchemaNotices } from "./table_notices.js";

/** @typedef {import("./members.js").Topology} Topology */
/** @typedef {import("./recoveries.js").Recovery} Recovery */

/** Of recoveries, and as many of tables. */
const MOST_NOTICES = 5;

/** @param {{concern: import("./concerns.js").Concern}} props */
function ConcernNotice({ concern: { tone, href, title, text } }) {
  return h("p", { class: `notice ${tone}` }, h("b", null, h("a", { href }, title)), " ", text);
}

/** @param {{recovery: Recovery}} props */
function RecoveryNotice({ recovery }) {
  const name = h("a", { href: link("splits", recovery.name) }, recovery.name);
  return h(
    "p",
    { class: `notice ${needsPerson(recovery) ? "warn" : "under-way"}` },
    h("b", null, `${causeOf(recovery)}: `, name, ` ${PHASES[recovery.phase]}.`),
    " ",
    recovery.cause === "Split" ? heldWrites(recovery) : recovery.message,
  );
}

/** Those that need a person come first. @param {{recoveries: Recovery[], tables: import("./table_notices.js").Table[]}} props */
function OpenWork({ recoveries, tables }) {
  const open = recoveries.filter(({ phase }) => phase !== "Complete").sort(waitingFirst);
  const noticed = tables.filter(hasNotice).sort((one, other) => faultsOf(other) - faultsOf(one));
  const moreRecoveries = h("a", { href: link("splits") }, `${grouped(open.length - MOST_NOTICES)} more open recoveries`);
  const moreTables = `${counted(noticed.length - MOST_NOTICES, "more table")} with a rollout or an index that is not ready: see the list below.`;
  return h(
    Fragment,
    null,
    open.slice(0, MOST_NOTICES).map((recovery) => h(RecoveryNotice, { key: recovery.name, recovery })),
    open.length > MOST_NOTICES ? h("p", { class: "notice warn" }, moreRecoveries) : null,
    noticed.slice(0, MOST_NOTICES).map((table) => h(SchemaNotices, { key: table.name, table, isNamed: true })),
    noticed.length > MOST_NOTICES ? h("p", { class: "notice warn" }, moreTables) : null,
  );
}

/** It goes on in a hidden tab, which is to have its charts on return. @param {import("./history.js").History} history */
function useTopology(history) {
  /** @param {AbortSignal} signal @returns {Promise<Topology>} */
  async function read(signal) {
    const topology = await get(["console", "members"], { signal });
    history.record(topology, Date.now());
    return topology;
  }
  return useLive(read, [history], { everyMs: 2_000, whileHidden: true });
}

/** @param {{address: import("../core/address.js").Address}} props */
export function OverviewPage({ address: { parameters } }) {
  const status = useStatus();
  const history = historyOf(status.storeId);
  const members = useTopology(history);
  const splits = useRecoveries();
  const copies = copiesOf(status);
  const page = Number(parameters.get("page") ?? 1);
  const entries = useCatalogue(status, pageOf(copies, page).map(({ name }) => name));

  const isOld = members.isOld || status.isOld;
  const topology = isOld ? undefined : members.data;
  const recoveries = splits.data?.recoveries ?? [];
  const tables = copies.flatMap(({ name }) => entries.get(name)?.table ?? []);
  const concerns = topology ? concernsOf(topology) : [];
  const troubles = tables.reduce((count, table) => count + faultsOf(table), concerns.length + recoveries.filter(needsPerson).length);
  const unchecked = [];
  if (splits.isOld || !splits.data) unchecked.push("splits");
  if (tables.length < copies.length) unchecked.push(counted(copies.length - tables.length, "table"));
  const verdict = topology || isOld ? verdictOf(topology, troubles, unchecked) : { tone: "muted", text: "Asking the members…" };
  const splitsFailure = splits.error === undefined ? "there is no answer yet" : messageOf(splits.error);

  return h(
    "div",
    { class: "overview" },
    h(
      "div",
      { class: "heading" },
      h("h1", null, "Overview"),
      h("small", null, `Through ${status.member}, at revision ${status.revision}, with ${counted(status.outbox.writes, "write")} in its outbox`),
    ),
    h("p", { class: `verdict ${verdict.tone}`, role: "status" }, verdict.text),
    h(
      "section",
      { "aria-label": "Notices" },
      concerns.map((concern) => h(ConcernNotice, { key: concern.id, concern })),
      h(OpenWork, { recoveries, tables }),
      splits.isOld && !isOld ? h("p", { class: "notice muted" }, `Which splits are open now is not known: ${splitsFailure}.`) : null,
    ),
    reading({ ...members, isOld }, (known) => [
      h(Picture, { topology: known, isOld, parameters }),
      h(Charts, { history, topology: known, isOld, subject: parameters.get("member") ?? WHOLE_STORE }),
    ]),
    h(TableList, { copies, page, entries, recoveries }),
  );
}
