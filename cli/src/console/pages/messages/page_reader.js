// Reads one page of messages again and again, without downloading large bodies again and again.
//
// While the bodies are small they come with the page, so that even a busy queue is shown whole and as of one moment. Otherwise the page is
// read without them, and each is fetched once for its first characters. Only the current page's previews are kept.

import { call } from "../core/api.js";
import { array, items, members, object } from "../core/json.js";
import { brief } from "../widgets/value.js";
import { allButBody, messageIn, queryMessages } from "./message.js";

const PAGE_MESSAGES = 50;
/** Bodies that are longer than this together are not read with the page. */
const LIGHT_PAGE_CHARACTERS = 64_000;
/** As many of the largest as fit in one answer. */
const BODIES_AT_ONCE = 7;
/** After this a reading starts no further request that it can do without. The next reading goes on. */
const PATIENCE_MS = 700;

/** @typedef {import("./message.js").Message} Message */
/**
 * @typedef {object} Page
 * @property {(Message & {preview?: string})[]} messages Without their bodies. One whose body has not been read yet has no preview.
 * @property {string | undefined} cursor
 * @property {boolean} isCutShort The search has stopped before the page was full, though there may be more.
 */

export class PageReader {
  /** By the message's identity. @type {Map<string, {text: string, length: number}>} */
  #previews = new Map();
  #isLight = true;

  /** @param {string} table @param {object} query Without a limit. @param {string | undefined} cursor */
  constructor(table, query, cursor) {
    this.table = table;
    this.query = query;
    this.cursor = cursor;
  }

  /** @param {AbortSignal} signal @returns {Promise<Page>} */
  async read(signal) {
    const deadline = Date.now() + PATIENCE_MS;
    const { messages, cursor } = await this.#list(signal);
    const identities = new Set(messages.map((message) => message.identity));
    this.#previews = new Map([...this.#previews].filter(([identity]) => identities.has(identity)));
    messages.forEach((message) => this.#remember(message));

    const missing = messages.filter((message) => !this.#previews.has(message.identity));
    while (missing.length > 0) {
      await this.#fetchBodies(missing.splice(0, BODIES_AT_ONCE), signal);
      if (Date.now() > deadline) break;
    }
    const characters = [...this.#previews.values()].reduce((sum, preview) => sum + preview.length, 0);
    this.#isLight = missing.length === 0 && characters <= LIGHT_PAGE_CHARACTERS;
    return {
      messages: messages.map((message) => ({ ...message, body: undefined, preview: this.#previews.get(message.identity)?.text })),
      cursor,
      isCutShort: cursor !== undefined && messages.length < PAGE_MESSAGES,
    };
  }

  /** @param {AbortSignal} signal */
  async #list(signal) {
    const select = allButBody(this.table);
    const ask = (/** @type {object} */ parts) => queryMessages(this.table, JSON.stringify({ ...this.query, ...parts }), signal);
    const first = await ask({ cursor: this.cursor, limit: PAGE_MESSAGES, select: this.#isLight ? undefined : select });
    const hasBodies = first.messages.some((message) => message.body !== undefined);
    if (!hasBodies || first.cursor === undefined || first.messages.length === PAGE_MESSAGES) return first;
    // Large bodies have filled the answer.
    const rest = await ask({ cursor: first.cursor, limit: PAGE_MESSAGES - first.messages.length, select });
    return { messages: [...first.messages, ...rest.messages], cursor: rest.cursor };
  }

  /** @param {Message[]} messages @param {AbortSignal} signal */
  async #fetchBodies(messages, signal) {
    const body = object({ keys: array(messages.map((message) => message.id)) });
    const answer = members(await call("POST", ["v1", "tables", this.table, "get"], { body, signal }));
    for (const result of items(answer.get("results") ?? "[]")) this.#remember(messageIn(members(result).get("row") ?? "null"));
  }

  /** @param {Message} message */
  #remember({ identity, body }) {
    if (body !== undefined) this.#previews.set(identity, { text: brief(body), length: body.length });
  }
}
