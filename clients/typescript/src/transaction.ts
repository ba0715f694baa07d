import { parse, stringify } from "./json.js";
import type { Delivery, Queue } from "./queue.js";
import type { Key, Patch, Query, Table, Write } from "./table.js";
import type { Topic } from "./topic.js";
import { duration } from "./transport.js";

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

  async get<T>(table: Table<T>, key: Key): Promise<T | undefined> {
    this.#requireNoWrites();
    let entry = await table.entry(key);
    // A tentative row has no revision to check, and this commits it.
    while (entry && entry.revision === undefined) entry = await table.entry(key, { consistency: "linearizable" });
    this.checks.push({ table: table.name, key, revision: entry?.revision ?? 0 });
    return entry?.row;
  }

  async query<T>(table: Table<T>, query: Query<T> = {}): Promise<T[]> {
    this.#requireNoWrites();
    const pages: T[][] = [];
    for await (const page of table.pages({ ...query, check: true })) {
      this.checks.push({ table: table.name, query: page.check });
      pages.push(page.rows);
    }
    return pages.flat();
  }

  put<T>(table: Table<T>, row: Partial<T>, { ttlMs }: Pick<Write, "ttlMs"> = {}): void {
    this.#add({ op: "put", table: table.name, row, ttl: duration(ttlMs) });
  }

  patch<T>(table: Table<T>, key: Key, patch: Patch<T>, { ttlMs }: Pick<Write, "ttlMs"> = {}): void {
    this.#add({ op: "patch", table: table.name, key, ttl: duration(ttlMs), ...patch });
  }

  delete<T>(table: Table<T>, key: Key): void {
    this.#add({ op: "delete", table: table.name, key });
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
