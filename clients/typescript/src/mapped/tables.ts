/**
 * The files of one client's tables: when to ask for one, and when to let go of it.
 *
 * A file that is not read for a while is closed, so a client that is dropped leaves nothing open, whenever it is collected.
 */

import { MappedFile, type Stored } from "./file.js";

/** Further tables are read over the socket. */
export const MOST_TABLES = 1_024;
/** A table that has not been read from one sweep to the next is forgotten. */
export const SWEEP_MS = 20_000;
const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 10_000;

interface Mapping {
  file: MappedFile | undefined;
  /** When the sidecar may next be asked for the file: never, while it is being asked. */
  askAt: number;
  /** What the next failure costs. */
  pauseMs: number;
  wasRead: boolean;
}

export class MappedTables {
  readonly #ask: (table: string) => Promise<unknown>;
  readonly #mappings = new Map<string, Mapping>();
  #sweeper: NodeJS.Timeout | undefined;

  /** `ask` gives the sidecar's answer to where a table's file is. */
  constructor(ask: (table: string) => Promise<unknown>) {
    this.#ask = ask;
  }

  /** Gives undefined if the socket has to be asked. */
  get(table: string, key: unknown): Stored | undefined {
    const mapping = this.#mappings.get(table);
    if (!mapping) return undefined;
    mapping.wasRead = true;
    return mapping.file?.get(key);
  }

  /** To be called when the socket has answered a plain get. If it asks for the file, it gives a promise, which never rejects. */
  openIfDue(table: string): Promise<void> | undefined {
    const mapping = this.#mappings.get(table) ?? this.#add(table);
    if (!mapping || mapping.file?.isOpen || performance.now() < mapping.askAt) return undefined;
    return this.#open(table, mapping);
  }

  close(): void {
    for (const [table, mapping] of this.#mappings) this.#forget(table, mapping);
  }

  #add(table: string): Mapping | undefined {
    if (this.#mappings.size >= MOST_TABLES) return undefined;
    const mapping = { file: undefined, askAt: 0, pauseMs: FIRST_PAUSE_MS, wasRead: true };
    this.#mappings.set(table, mapping);
    this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_MS).unref();
    return mapping;
  }

  async #open(table: string, mapping: Mapping): Promise<void> {
    mapping.askAt = Infinity;
    const answer = await this.#ask(table).catch(() => undefined);
    // Nothing would close the file of a table that has been forgotten meanwhile.
    if (this.#mappings.get(table) !== mapping) return;
    mapping.file = MappedFile.open(answer);
    mapping.askAt = mapping.file ? 0 : performance.now() + mapping.pauseMs;
    mapping.pauseMs = mapping.file ? FIRST_PAUSE_MS : Math.min(2 * mapping.pauseMs, LONGEST_PAUSE_MS);
  }

  #sweep(): void {
    for (const [table, mapping] of this.#mappings) {
      if (mapping.wasRead) mapping.wasRead = false;
      else this.#forget(table, mapping);
    }
  }

  #forget(table: string, mapping: Mapping): void {
    mapping.file?.close();
    this.#mappings.delete(table);
    if (this.#mappings.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}
