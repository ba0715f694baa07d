import { CachedTable } from "./cached.js";
import { type Event, changesIn } from "./changes.js";
import { events } from "./events.js";
import { stringify } from "./json.js";
import { type Transport, duration, hasCode } from "./transport.js";

/** An integer field's value: a bigint only where a number would round it. */
export type Integer = number | bigint;
export type Scalar = string | Integer | boolean;
/** An array, for a key of several fields. */
export type Key = Scalar | Scalar[];

export interface Entry<T> {
  row: T;
  /** Absent for a write that is not committed yet. */
  revision?: number;
}

/** By default a read sees this pod's writes. */
export interface Read {
  after?: number;
  consistency?: "local" | "linearizable";
}

export interface Write {
  ttlMs?: number;
  /** Fails with `precondition_failed` unless the row has this revision. Zero means that there is no row. */
  ifRevision?: number;
}

export interface Query<T> extends Partial<Record<"from" | "above" | "to" | "through" | "prefix", Key>> {
  match?: { [Field in keyof T]?: T[Field] | null };
  /** CEL over `row`. */
  where?: string;
  index?: string;
  reverse?: boolean;
  /** How many rows are fetched at once. */
  pageSize?: number;
}

export interface Patch<T> extends Partial<Record<"increment" | "floor", { [Field in keyof T]?: Integer }>> {
  set?: Partial<T>;
  unset?: (keyof T)[];
  add?: { [Field in keyof T]?: Scalar[] };
  merge?: { [Field in keyof T]?: string };
}

export interface Change<T> {
  op: "put" | "delete" | "expire" | "leave" | "clear";
  key?: Key;
  old?: T | null;
  new?: T | null;
}

/** One transaction, or some of the first rows. */
export interface Changes<T> {
  changes: Change<T>[];
  /** Absent until the first rows are all there. */
  revision?: number;
}

export interface Watch {
  /** Start after this revision rather than now. If it is no longer kept, the watch throws `history_gone`. */
  after?: number;
  /** Start with a `clear` and the rows that there are, and do so again if changes have been missed. */
  initial?: boolean;
  where?: string;
  signal?: AbortSignal;
}

/** A Bag is read with `query`. */
export class Table<T> {
  constructor(readonly client: Transport, readonly name: string) {}

  async get(key: Key, read?: Read): Promise<T | undefined> {
    return (await this.entry(key, read))?.row;
  }

  async entry(key: Key, read?: Read): Promise<Entry<T> | undefined> {
    try {
      return await this.client.call("GET", ["tables", this.name, "rows"], { parameters: { ...read, key: stringify(key) } });
    } catch (error) {
      if (!hasCode(error, "row_not_found")) throw error;
    }
  }

  #write(method: string, key: Key | undefined, body: unknown, { ttlMs, ifRevision }: Write = {}): Promise<Entry<T>> {
    const parameters = { key: key === undefined ? undefined : stringify(key), ttl: duration(ttlMs) };
    return this.client.call(method, ["tables", this.name, "rows"], { body, parameters, headers: { "If-Match": ifRevision } });
  }

  /** Gives the row as it is stored, with defaults and a generated key. */
  put(row: Partial<T>, write?: Write): Promise<Entry<T>> {
    return this.#write("POST", undefined, row, write);
  }

  patch(key: Key, patch: Patch<T>, write?: Write): Promise<Entry<T>> {
    return this.#write("PATCH", key, patch, write);
  }

  /** Gives the revision, unless the delete is not committed yet. */
  async delete(key: Key, write?: Write): Promise<number | undefined> {
    return (await this.#write("DELETE", key, undefined, write)).revision;
  }

  /** Answers as the HTTP API has them, such as a fold's. */
  async *pages<Page = { rows: T[]; check?: string }>({ pageSize, ...query }: Query<T> & Record<string, unknown>, read?: Read): AsyncGenerator<Page> {
    let cursor: string | undefined;
    do {
      const body = { limit: pageSize, ...query, cursor };
      const page = await this.client.call<Page & { cursor?: string }>("POST", ["tables", this.name, "query"], { body, parameters: { ...read } });
      cursor = page.cursor;
      yield page as Page;
    } while (cursor);
  }

  async *query(query: Query<T> = {}, read?: Read): AsyncGenerator<T> {
    for await (const page of this.pages({ ...query }, read)) yield* page.rows;
  }

  /** Committed changes, in order and each once. It begins when it is first iterated, and resumes by itself. */
  async *watch({ after, initial, where, signal }: Watch = {}): AsyncGenerator<Changes<T>> {
    for (const place = { id: after }; !signal?.aborted; place.id = undefined) {
      try {
        const call = { parameters: { tentative: false, initial, where }, signal };
        for await (const event of events<Event<T>>(this.client, ["tables", this.name, "watch"], call, place)) {
          if (event.name === "data") yield { changes: changesIn(event.data), revision: place.id };
          else if (!initial) place.id ??= event.revision;
          else if (place.id === undefined) yield { changes: [{ op: "clear" }] };
        }
      } catch (error) {
        if (!initial || !hasCode(error, "history_gone")) throw error;
      }
    }
  }

  /** A copy in this process. Resolves once all rows are here. */
  cached(): Promise<CachedTable<T>> {
    return CachedTable.open(this);
  }
}
