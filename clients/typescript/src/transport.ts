/** Calls, tried again for as long as that is safe and may help. */

import { randomUUID } from "node:crypto";
import { Agent, type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";

import { parse, stringify } from "./json.js";

export const ANSWER_MS = 30_000;

/** `code` is stable. With `outcome_unknown` a write may have been made; with `unreachable` nothing was done. */
export class PodtableError extends Error {
  override name = "PodtableError";
  /** @internal Whether it came from a sidecar that is not known to be current. */
  stale?: boolean;

  constructor(readonly status: number, readonly code: string, detail: string) {
    super(detail);
  }
}

/** Without an address: PODTABLE_SOCKET, or else PODTABLE_URL, or else http://127.0.0.1:7420. */
export interface Options {
  url?: string;
  socket?: string;
  /** How long a call, or a transaction, is tried again; 15 seconds if left out. */
  retryForMs?: number;
}

export interface Call {
  body?: unknown;
  parameters?: Record<string, unknown>;
  headers?: Record<string, string | number | undefined>;
  /** How much longer than usual the answer may take. */
  waitMs?: number;
  signal?: AbortSignal;
}

export const hasCode = (error: unknown, code: string): error is PodtableError => error instanceof PodtableError && error.code === code;
export const mayPass = (error: unknown): error is PodtableError => error instanceof PodtableError && [429, 503, 504].includes(error.status);
export const duration = (ms?: number): string | undefined => (ms === undefined ? undefined : `${Math.round(ms)}ms`);
export const lifetime = (ms?: number): string | undefined => (ms === Infinity ? "never" : duration(ms));
const isStale = (response: IncomingMessage): boolean => "podtable-stale" in response.headers;

/** Waits longer after each failure, and not in step with other callers. */
export const backOff = (failures: number): Promise<void> => setTimeout(Math.random() * (5 << Math.min(failures, 7)));

export function refusal(status: number, body: string): PodtableError {
  try {
    const { code, detail } = JSON.parse(body);
    return new PodtableError(status, code, detail);
  } catch {
    return new PodtableError(status, "unexpected", `the answer was ${status}, and not a sidecar's`);
  }
}

export function failure(error: NodeJS.ErrnoException): never {
  if (error instanceof PodtableError || error.name === "AbortError") throw error;
  if (error.syscall === "connect" || error.syscall === "getaddrinfo") throw new PodtableError(503, "unreachable", `no sidecar answers: ${error.message}`);
  throw new PodtableError(504, "outcome_unknown", `the answer was lost: ${error.message}`);
}

export class Transport {
  readonly retryForMs: number;
  readonly #url: string;
  readonly #socketPath: string | undefined;
  readonly #agent = new Agent({ keepAlive: true, maxSockets: 1024, timeout: 20_000 });

  constructor({ url, socket, retryForMs = 15_000 }: Options = {}) {
    this.#socketPath = socket || (url ? undefined : process.env.PODTABLE_SOCKET || undefined);
    this.#url = url || process.env.PODTABLE_URL || "http://127.0.0.1:7420";
    this.retryForMs = retryForMs;
  }

  /** @internal One try. */
  async send(method: string, path: string[], { body, parameters = {}, headers = {}, waitMs = 0, signal }: Call): Promise<IncomingMessage> {
    const url = new URL(`/v1/${path.map(encodeURIComponent).join("/")}`, this.#url);
    for (const [name, values] of Object.entries(parameters)) {
      for (const value of [values ?? []].flat()) url.searchParams.append(name, String(value));
    }
    const given = Object.fromEntries(Object.entries(headers).filter(([, value]) => value !== undefined));
    const json = body === undefined ? undefined : stringify(body);
    // Node would send a DELETE's body without its length, and so lose it.
    if (json) given["Content-Length"] = Buffer.byteLength(json);
    const call = request(url, { method, headers: given, agent: this.#agent, socketPath: this.#socketPath, signal, timeout: ANSWER_MS + waitMs });
    call.on("timeout", () => call.destroy(new Error("it took too long")));
    const response = await new Promise<IncomingMessage>((resolve, reject) => call.on("response", resolve).on("error", reject).end(json)).catch(failure);
    const status = response.statusCode ?? 0;
    if (status >= 300) throw Object.assign(refusal(status, await text(response).catch(failure)), { stale: isStale(response) });
    return response;
  }

  /** Any route under /v1. Each try has the same Idempotency-Key, so a write is made at most once. */
  async call<T>(method: string, path: string[], call: Call = {}): Promise<T> {
    return (await this.exchange<T>(method, path, call)).answer;
  }

  /** @internal A call that also tells whether its answer is stale. */
  async exchange<T>(method: string, path: string[], call: Call): Promise<{ answer: T; stale: boolean }> {
    const hasKey = Object.entries(call.headers ?? {}).some(([name, value]) => name.toLowerCase() === "idempotency-key" && value !== undefined);
    // A key of the client's own is needed only while it tries again, so the store can forget it early.
    const seconds = String(Math.floor(Math.min(Math.max(this.retryForMs / 1000, 0), 3600)));
    const headers = hasKey ? call.headers : { ...call.headers, "Idempotency-Key": randomUUID(), "Podtable-Retry-Seconds": seconds };
    const deadline = performance.now() + this.retryForMs;
    let doubt: PodtableError | undefined;
    for (let failures = 1; ; failures++) {
      try {
        const response = await this.send(method, path, { ...call, headers });
        return { answer: parse(await text(response).catch(failure)), stale: isStale(response) };
      } catch (error) {
        if (!mayPass(error)) throw hasCode(error, "internal") ? (doubt ?? error) : error;
        if (error.status === 504) doubt ??= error;
        // "Not done" speaks only for the last try.
        if (performance.now() >= deadline) throw doubt ?? error;
      }
      await backOff(failures);
    }
  }
}
