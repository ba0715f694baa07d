/** Calls, tried again for as long as that is safe and may help. */

import { randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";

import { type PodtableError, hasCode, lost, mayPass, refusal } from "./errors.js";
import { type Location, addressOf, locate } from "./http/address.js";
import { Exchange } from "./http/exchange.js";
import { Pool } from "./http/pool.js";
import { type Request, headerLines, methodOf, requestOf, targetOf } from "./http/request.js";
import type { Head } from "./http/response.js";
import { parse, stringify } from "./json.js";
import { MappedTables } from "./mapped/tables.js";

export const ANSWER_MS = 30_000;
/** For the answer to where a table's file is, which the sidecar holds back for at most 100 ms. */
const ASK_MS = 1_000;
const IDEMPOTENCY_HEADERS = ["idempotency-key", "podtable-retry-seconds"];

/** Without an address: PODTABLE_SOCKET, or else PODTABLE_URL, or else /var/run/podtable/podtable.sock if it exists, or else http://127.0.0.1:7420. */
export interface Options {
  url?: string;
  socket?: string;
  /** How long a call, or a transaction, is tried again; 15 seconds if left out. */
  retryForMs?: number;
  /**
   * Gives extra headers, such as `traceparent`. It is called once for each call over the socket, and for each connection of a stream.
   * A header that the call sets itself comes first.
   */
  headers?: () => Record<string, string | number | undefined>;
}

export interface Call {
  body?: unknown;
  parameters?: Record<string, unknown>;
  headers?: Record<string, string | number | undefined>;
  /** How much longer than usual the answer may take. */
  waitMs?: number;
  signal?: AbortSignal;
}

/** The way to one address. */
interface Link {
  pool: Pool;
  headers: Record<string, string>;
  /** Those headers, written once. */
  lines: string;
}

export const duration = (ms?: number): string | undefined => (ms === undefined ? undefined : `${Math.round(ms)}ms`);
export const lifetime = (ms?: number): string | undefined => (ms === Infinity ? "never" : duration(ms));

/** Waits longer after each failure, and not in step with other callers. */
export const backOff = (failures: number): Promise<void> => setTimeout(Math.random() * (5 << Math.min(failures, 7)));

function requireSuccess({ status, stale }: Head, exchange: Exchange): void {
  if (status >= 300) throw Object.assign(refusal(status, exchange.take()), { stale });
}

function hasIdempotencyKey({ headers }: Call): boolean {
  return !!headers && Object.entries(headers).some(([name, value]) => name.toLowerCase() === "idempotency-key" && value !== undefined);
}

export class Transport {
  readonly retryForMs: number;
  readonly #location: Location;
  readonly #extraHeaders: Options["headers"];
  readonly #mapped = new MappedTables((table) => this.#askForFile(table));
  /** At most one for each mapped table. */
  readonly #asks = new Set<Exchange>();
  #link: Link | undefined;

  constructor({ url, socket, retryForMs = 15_000, headers }: Options = {}) {
    this.#location = locate({ url, socket });
    this.#extraHeaders = headers;
    this.retryForMs = retryForMs;
  }

  /** @internal */
  get mapped(): MappedTables {
    return this.#mapped;
  }

  /**
   * Lets go of connections and of tables' files now, and not once they have been idle for a while. A process can end without it.
   * Calls that are under way go on, and a later one opens what it needs.
   */
  close(): void {
    for (const ask of this.#asks) ask.cancel(lost("the client was closed"));
    this.#link?.pool.close();
    this.#mapped.close();
  }

  /** Any route under /v1. Each try has the same Idempotency-Key, so a write is made at most once. */
  async call<T>(method: string, path: string[], call: Call = {}): Promise<T> {
    return (await this.exchange<T>(method, path, call)).answer;
  }

  /** @internal A call that also tells whether its answer is stale. */
  async exchange<T>(method: string, path: string[], call: Call): Promise<{ answer: T; stale: boolean }> {
    const verb = methodOf(method);
    const request = this.#request(verb, path, call, verb === "GET" || hasIdempotencyKey(call) ? "" : this.#idempotencyLines());
    const deadline = performance.now() + this.retryForMs;
    let doubt: PodtableError | undefined;
    for (let failures = 1; ; failures++) {
      try {
        const exchange = this.#start(request, call);
        const head = await exchange.answered;
        requireSuccess(head, exchange);
        return { answer: parse(exchange.take()), stale: head.stale };
      } catch (error) {
        if (!mayPass(error)) throw hasCode(error, "internal") ? (doubt ?? error) : error;
        if (error.status === 504) doubt ??= error;
        // "Not done" speaks only for the last try.
        if (performance.now() >= deadline) throw doubt ?? error;
      }
      await backOff(failures);
    }
  }

  /** @internal One try of a GET whose answer is read as it comes. The caller must cancel `body`. */
  async stream(path: string[], call: Call): Promise<{ revision: number; body: Exchange }> {
    const exchange = this.#start(this.#request("GET", path, call), call, true);
    const head = await exchange.answered;
    requireSuccess(head, exchange);
    return { revision: head.revision, body: exchange };
  }

  async #askForFile(table: string): Promise<unknown> {
    const { pool, lines } = this.#linked();
    const request = requestOf("POST", targetOf(["tables", table, "map"]), lines);
    const exchange = new Exchange(request, { silenceMs: ANSWER_MS, isStream: false, isBackground: true, signal: AbortSignal.timeout(ASK_MS) });
    this.#asks.add(exchange);
    try {
      pool.start(exchange);
      requireSuccess(await exchange.answered, exchange);
      return parse(exchange.take());
    } finally {
      this.#asks.delete(exchange);
    }
  }

  /** A key of the client's own is needed only while it tries again, so the store can forget it early. */
  #idempotencyLines(): string {
    const seconds = Math.floor(Math.min(Math.max(this.retryForMs / 1000, 0), 3600));
    return `Idempotency-Key: ${randomUUID()}\r\nPodtable-Retry-Seconds: ${seconds}\r\n`;
  }

  #request(method: string, path: string[], { body, parameters, headers }: Call, idempotencyLines = ""): Request {
    const link = this.#linked();
    const extra = this.#extraHeaders?.();
    const lines = headers || extra ? headerLines([link.headers, extra, headers], idempotencyLines ? IDEMPOTENCY_HEADERS : []) : link.lines;
    return requestOf(method, targetOf(path, parameters), lines + idempotencyLines, body === undefined ? undefined : stringify(body));
  }

  #start(request: Request, { waitMs = 0, signal }: Call, isStream = false): Exchange {
    const exchange = new Exchange(request, { silenceMs: ANSWER_MS + waitMs, isStream, signal });
    this.#linked().pool.start(exchange);
    return exchange;
  }

  /** Made at the first call, so that a bad URL fails calls and not the constructor. */
  #linked(): Link {
    if (!this.#link) {
      const address = addressOf(this.#location);
      this.#link = { pool: new Pool(address), headers: address.headers, lines: headerLines([address.headers]) };
    }
    return this.#link;
  }
}
