import { EventEmitter, once } from "node:events";
import { setTimeout } from "node:timers/promises";

import { type Event, changesIn } from "./changes.js";
import { PodtableError, hasCode } from "./errors.js";
import { events } from "./events.js";
import { type Schema, canonicalKeys } from "./keys.js";
import type { Entry, KeyLike, Patch, Table, Write } from "./table.js";
import { ANSWER_MS } from "./transport.js";

// The sidecar reports every second.
const SILENCE_MS = 3_000;

interface Progress {
  mark: number;
  staleSeconds: number | null;
}

/** The rows from one connection. */
interface Copy<T> {
  rows: Map<string, T>;
  slot: (key?: KeyLike) => string;
}

/** Shows what the pod's sidecar does, a moment later, and the writes made through it at once. Close it to let the process end. */
export class CachedTable<T> {
  readonly #table: Table<T>;
  readonly #closing = new AbortController();
  readonly #news = new EventEmitter().setMaxListeners(0);
  #copy: Copy<T> = { rows: new Map(), slot: String };
  #mark = 0;
  #freshUntil = 0;
  #failure: unknown;

  private constructor(table: Table<T>) {
    this.#table = table;
  }

  /** @internal */
  static async open<T>(table: Table<T>): Promise<CachedTable<T>> {
    const cached = new CachedTable(table);
    const mark = await cached.#newMark();
    void cached.#follow();
    await cached.#reach(mark).catch((error) => {
      cached.close();
      throw error;
    });
    return cached;
  }

  close(): void {
    this.#closing.abort();
  }

  get(key: KeyLike): Readonly<T> | undefined {
    return this.#copy.rows.get(this.#copy.slot(key));
  }

  /** In no order. */
  rows(): Readonly<T>[] {
    return [...this.#copy.rows.values()];
  }

  /** Whether it has lost touch with the sidecar, or the sidecar with the store. */
  get stale(): boolean {
    return performance.now() > this.#freshUntil;
  }

  /** Waits until it shows all that a read from the sidecar would now, such as a transaction's writes. */
  async sync(): Promise<void> {
    try {
      await this.#reach(await this.#newMark(), AbortSignal.timeout(ANSWER_MS));
    } catch (error) {
      throw new PodtableError(500, "cache_behind", `the cached table is behind: ${error}`);
    }
  }

  /** With the error `cache_behind`, the write was made but does not show yet. */
  put(row: Partial<T>, write?: Write): Promise<Entry<T>> {
    return this.#shown(this.#table.put(row, write));
  }

  patch(key: KeyLike, patch: Patch<T>, write?: Write): Promise<Entry<T>> {
    return this.#shown(this.#table.patch(key, patch, write));
  }

  delete(key: KeyLike, write?: Write): Promise<number | undefined> {
    return this.#shown(this.#table.delete(key, write));
  }

  async #shown<W>(writing: Promise<W>): Promise<W> {
    const written = await writing;
    await this.sync();
    return written;
  }

  async #newMark(): Promise<number> {
    return (await this.#table.client.call<Progress>("POST", ["tables", this.#table.name, "sync"])).mark;
  }

  async #reach(mark: number, signal?: AbortSignal): Promise<void> {
    while (this.#mark < mark) {
      if (this.#failure) throw this.#failure;
      await once(this.#news, "news", { signal });
    }
  }

  async #follow(): Promise<void> {
    while (!this.#closing.signal.aborted) {
      try {
        await this.#mirror();
      } catch (error) {
        if (hasCode(error, "history_gone")) continue;
        this.#failure = error;
        this.#news.emit("news");
        await setTimeout(1_000);
      }
    }
  }

  async #mirror(): Promise<void> {
    const call = { parameters: { mirror: true }, signal: this.#closing.signal };
    let copy = this.#copy;
    for await (const event of events<Event<T> & Progress>(this.#table.client, ["tables", this.#table.name, "watch"], call, {})) {
      if (event.name === "open") {
        // Readers keep the old rows until the new ones are all there.
        const { schema } = await this.#table.client.call<{ schema: Schema }>("GET", ["tables", this.#table.name], { signal: call.signal });
        copy = { rows: new Map(), slot: canonicalKeys(schema) };
      } else if (event.kind === "progress") {
        [this.#copy, this.#mark, this.#failure] = [copy, event.data.mark, undefined];
        this.#freshUntil = event.data.staleSeconds === null ? performance.now() + SILENCE_MS : 0;
        this.#news.emit("news");
      } else {
        const { rows, slot } = copy;
        for (const change of changesIn(event.data, this.#table.bytesFields)) {
          if (change.op === "clear") rows.clear();
          else if (change.new) rows.set(slot(change.key), change.new);
          else rows.delete(slot(change.key));
        }
      }
    }
  }
}
