import { encoded, encodedFields } from "./bytes.js";
import { parse, stringify } from "./json.js";
import type { Delivery, Queue } from "./queue.js";
import type { KeyLike, Patch, Query, Table, Write } from "./table.js";
import type { Topic } from "./topic.js";
import { lifetime } from "./transport.js";

/** All reads come first. Writes are made together, once the function has returned. */
export class Transaction {
  /** @internal */
  readonly checks: object[] = [];
  /** @internal */
  readonly ops: object[] = [];

  /** A copy, since the caller may go on to change its objects. */
  #add(op: object): void {
    this.ops.push(parse(stringify(op)));
  }

  #requireNoWrites(): void {
    if (this.ops.length > 0) throw new Error("a transaction must do all its reads before its writes");
  }

  /** On a Bag it gives the array of the key's rows, for which `getAll` has the right type. */
  async get<T>(table: Table<T>, key: KeyLike): Promise<T | undefined> {
    this.#requireNoWrites();
    let entry = await table.entry(key);
    // A tentative row has no revision to check, and this commits it.
    while (entry && entry.revision === undefined) entry = await table.entry(key, { consistency: "linearizable" });
    this.checks.push({ table: table.name, key: encoded(key), revision: entry?.revision ?? 0 });
    return entry?.row;
  }

  /** The rows that a Bag has for the key. Any other table has at most one. */
  async getAll<T>(table: Table<T>, key: KeyLike): Promise<T[]> {
    this.#requireNoWrites();
    let found = await table.lookup(key);
    while (found.revision === undefined) found = await table.lookup(key, { consistency: "linearizable" });
    this.checks.push({ table: table.name, key: encoded(key), revision: found.revision });
    return found.rows;
  }

  async query<T>(table: Table<T>, query: Query<T> = {}): Promise<T[]> {
    this.#requireNoWrites();
    const pages: T[][] = [];
    for await (const page of table.pagesUpToLimit({ ...query, check: true })) {
      this.checks.push({ table: table.name, query: page.check });
      pages.push(page.rows);
    }
    return pages.flat();
  }

  put<T>(table: Table<T>, row: Partial<T>, { ttlMs }: Pick<Write, "ttlMs"> = {}): void {
    this.#add({ op: "put", table: table.name, row: encodedFields(row), ttl: lifetime(ttlMs) });
  }

  patch<T>(table: Table<T>, key: KeyLike, patch: Patch<T>, { ttlMs }: Pick<Write, "ttlMs"> = {}): void {
    this.#add({ op: "patch", table: table.name, key: encoded(key), ttl: lifetime(ttlMs), ...patch, set: encodedFields(patch?.set) });
  }

  delete<T>(table: Table<T>, key: KeyLike): void {
    this.#add({ op: "delete", table: table.name, key: encoded(key) });
  }

  enqueue<T>(queue: Queue<T>, body: T): void {
    this.#add({ op: "enqueue", queue: queue.name, body });
  }

  ack<T>(queue: Queue<T>, { receipt }: Delivery<T>): void {
    this.#add({ op: "ack", queue: queue.name, receipt });
  }

  publish<T>(topic: Topic<T>, body: T, tags: string[] = []): void {
    this.#add({ op: "publish", topic: topic.name, body, tags });
  }
}
