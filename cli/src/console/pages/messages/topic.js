// A topic's messages, newest first. Its table is queried in reverse, so no id is ever computed, and gaps or jumps in them do not matter.

import { Fragment, h } from "preact";
import { useLayoutEffect, useMemo, useState } from "preact/hooks";
import { go, link } from "../core/address.js";
import { call } from "../core/api.js";
import { counted, size } from "../core/format.js";
import { members } from "../core/json.js";
import { useLive } from "../core/live.js";
import { kindOf } from "../core/sidecar.js";
import { Grid } from "../widgets/grid.js";
import { cursorOf, Pager } from "../widgets/pager.js";
import { reading } from "../widgets/reading.js";
import { cellsOf, LookUp, MessageDialog, MessageView, useMessage } from "./detail.js";
import { Tags } from "./message.js";
import { PageReader } from "./page_reader.js";

/** A search for a tag may scan the whole topic, so it is repeated less often. */
const SEARCH_EVERY_MS = 5_000;

/** @typedef {import("../core/address.js").Address} Address */
/** @typedef {import("./page_reader.js").Page} Page */
/** @typedef {{kept: number, bytes: number, lastId: string, trimmedThrough: string}} Totals */

/** @param {string} table @param {AbortSignal} signal @returns {Promise<Totals>} */
async function readTotals(table, signal) {
  const answer = await call("GET", ["v1", "topics", kindOf(table).name], { signal });
  const { kept, bytes, lastId, trimmedThrough } = Object.fromEntries(members(answer));
  return { kept: Number(kept), bytes: Number(bytes), lastId, trimmedThrough };
}

/** @param {string} table @param {string[]} tags */
const tagLinks = (table, tags) => h(Tags, { tags, linkOf: (tag) => link("messages", table, { tag }) });

/** @param {Totals} totals */
function summary({ kept, bytes, lastId, trimmedThrough }) {
  const sentences = [`${counted(kept, "message")} kept, in ${size(bytes)}.`];
  if (lastId !== "0") sentences.push(`Ids have reached ${lastId}.`);
  if (trimmedThrough !== "0") sentences.push(`Those up to ${trimmedThrough} have been trimmed.`);
  return h("p", null, sentences.join(" "));
}

/**
 * Messages never change, so a page is read again only once the topic's totals have.
 * @param {string} table
 * @param {string} tag
 * @param {string | undefined} cursor
 * @returns {(signal: AbortSignal) => Promise<Page>}
 */
function readerOf(table, tag, cursor) {
  // A JSON string is a CEL string too.
  const reader = new PageReader(table, { reverse: true, where: tag ? `${JSON.stringify(tag)} in row.tags` : undefined }, cursor);
  /** @type {{totals: string, page: Page} | undefined} */
  let last;
  return async (signal) => {
    const totals = JSON.stringify(await readTotals(table, signal));
    if (last?.totals === totals && last.page.messages.every((message) => message.preview !== undefined)) return last.page;
    last = { totals, page: await reader.read(signal) };
    return last.page;
  };
}

/** @param {{table: string, tag: string}} props */
function TagFilter({ table, tag }) {
  const [typed, setTyped] = useState(tag);
  useLayoutEffect(() => setTyped(tag), [tag]);
  function filter(/** @type {SubmitEvent} */ event) {
    event.preventDefault();
    go(link("messages", table, { tag: typed || null }));
  }
  const onInput = (/** @type {Event} */ event) => setTyped(/** @type {HTMLInputElement} */ (event.target).value);
  const input = h("input", { type: "search", size: 14, value: typed, onInput });
  return h("form", { class: "message-form", onSubmit: filter }, h("label", null, "Tag", input), h("button", null, "Filter"));
}

/** @param {{address: Address, tag: string}} props */
function Messages({ address, tag }) {
  const table = address.name;
  const cursor = cursorOf(address.parameters);
  const read = useMemo(() => readerOf(table, tag, cursor), [tag, cursor]);
  const page = useLive(read, [read], tag ? { everyMs: SEARCH_EVERY_MS } : {});
  /** @param {Page["messages"][number]} message */
  function line(message) {
    const { opener, body } = cellsOf(message);
    return { key: message.identity, cells: [opener, body, tagLinks(table, message.tags), message.time] };
  }
  /** @param {Page} page */
  function show({ messages, isCutShort }) {
    const whenEmpty = `No ${cursor ? "older " : ""}messages${tag ? " with this tag" : ""} ${isCutShort ? "were found so far" : "are kept"}.`;
    return [
      h(Grid, { label: "Messages", columns: ["Id", "Body", "Tags", "Published"], lines: messages.map(line), whenEmpty }),
      isCutShort ? h("p", { class: "notice warn" }, "The search has stopped early. Older goes on with it.") : null,
    ];
  }
  return h(Fragment, null, reading(page, show), h(Pager, { parameters: address.parameters, next: page.data?.cursor, labels: ["Newest", "Newer", "Older"] }));
}

/** @param {{table: string, id: string}} props */
function TopicMessage({ table, id }) {
  const live = useMessage(table, id);
  /** @param {import("./message.js").Message} message */
  const factsOf = ({ time, tags }) => ({ Published: time, Tags: tags.length > 0 ? tagLinks(table, tags) : "none" });
  return h(MessageDialog, { id, view: h(MessageView, { live, factsOf }) });
}

/** @param {{address: Address}} props */
export function Topic({ address }) {
  const table = address.name;
  const tag = address.parameters.get("tag") ?? "";
  const id = address.parameters.get("message");
  const totals = useLive((signal) => readTotals(table, signal), []);
  if (!totals.data) return h(Fragment, null, reading(totals, summary));
  return h(
    Fragment,
    null,
    reading(totals, summary),
    h("div", { class: "bar" }, h(TagFilter, { table, tag }), h(LookUp, null)),
    h(Messages, { address, tag }),
    id === null ? null : h(TopicMessage, { key: id, table, id }),
  );
}
