import { decodedFields, encoded, encodedFields } from "./bytes.js";
import { CachedTable } from "./cached.js";
import { type Event, changesIn } from "./changes.js";
import { hasCode } from "./errors.js";
import { events } from "./events.js";
import { parse, stringify } from "./json.js";
import { turnIfDue } from "./mapped/turns.js";
import { type Transport, lifetime } from "./transport.js";

// The sidecar's default.
const PAGE_ROWS = 1_000;

/** An integer field's value: a bigint only where a number would round it. */
export type Integer = number | bigint;
export type Scalar = string | Integer | boolean;
/** An array, for a key of several fields. */
export type Key = Scalar | Scalar[];
/** A key as calls take it: also with a Date for a timestamp, and with bytes. */
export type KeyLike = Scalar | Date | Uint8Array | (Scalar | Date | Uint8Array)[];

export interface TableOptions {
  /** Rows have these fields as Buffers, and not as the base64 that JSON has. */
  bytesFields?: readonly string[];
}

export interface Entry<T> {
  row: T;
  /** Absent for a write that is not committed yet. */
  revision?: number;
}

/** What a key holds. */
export interface Lookup<T> {
  /** At most one, unless the table is a Bag. */
  rows: T[];
  /** Zero if there are no rows, and absent for a write that is not committed yet. */
  revision?: number;
  /** Whether the sidecar is not known to be current. */
  stale: boolean;
}

/** A get's answer, which has `rows` if the table is a Bag. */
interface Found<T> {
  row?: T | null;
  rows?: T[];
  revision?: number;
}

/** By default a read sees this pod's writes. */
export interface Read {
  after?: number;
  consistency?: "local" | "linearizable";
}

export interface Write {
  /** With `Infinity` the row does not expire, whatever the table's own `ttl`. */
  ttlMs?: number;
  /** Fails with `precondition_failed` unless the row has this revision. Zero means that there is no row. */
  ifRevision?: number;
}

export interface Query<T> extends Partial<Record<"from" | "above" | "to" | "through" | "prefix", KeyLike>> {
  match?: { [Field in keyof T]?: T[Field] | null };
  /** CEL over `row`. */
  where?: string;
  index?: string;
  reverse?: boolean;
  /** The most rows in all. */
  limit?: number;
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

/** Whether a read asks for nothing that only the socket can give, or refuse. */
function isPlain(read: Read | undefined): boolean {
  return !read || Object.entries(read).every(([name, value]) => value === undefined || (name === "consistency" && value === "local"));
}

export class Table<T> {
  /** @internal */
  readonly bytesFields: readonly string[];

  constructor(readonly client: Transport, readonly name: string, { bytesFields = [] }: TableOptions = {}) {
    this.bytesFields = bytesFields;
  }

  /** On a Bag it gives the array of the key's rows, for which `getAll` has the right type. */
  async get(key: KeyLike, read?: Read): Promise<T | undefined> {
    const stored = isPlain(read) ? this.client.mapped.get(this.name, key) : undefined;
    if (!stored) return (await this.#entryFromSocket(key, read))?.row;
    const turn = turnIfDue();
    if (turn) await turn;
    return stored.json === undefined ? undefined : this.#parsed(stored.json);
  }

  /** What `get` gives for each of at most 1,000 keys, in their order, and all at one revision. */
  async getMany(keys: readonly KeyLike[], read?: Read): Promise<(T | undefined)[]> {
    const call = { body: { keys: keys.map(encoded) }, parameters: { ...read } };
    const { results } = await this.client.call<{ results: Found<T>[] }>("POST", ["tables", this.name, "get"], call);
    return results.map((result) => {
      const { row, rows } = this.#decoded(result);
      return rows?.length ? (rows as T) : (row ?? undefined);
    });
  }

  /** The rows that a Bag has for the key. Any other table has at most one. */
  async getAll(key: KeyLike, read?: Read): Promise<T[]> {
    return (await this.lookup(key, read)).rows;
  }

  async entry(key: KeyLike, read?: Read): Promise<Entry<T> | undefined> {
    const stored = isPlain(read) ? this.client.mapped.get(this.name, key) : undefined;
    // For a row that expires, the socket's entry also has `ttlMs`.
    if (!stored || stored.expires || !Number.isSafeInteger(stored.revision)) return this.#entryFromSocket(key, read);
    const turn = turnIfDue();
    if (turn) await turn;
    if (stored.json === undefined) return undefined;
    const row = this.#parsed(stored.json);
    return stored.revision === 0 ? ({ row, tentative: true } as Entry<T>) : { row, revision: stored.revision };
  }

  async #entryFromSocket(key: KeyLike, read?: Read): Promise<Entry<T> | undefined> {
    const { answer } = await this.#find(key, read);
    // The sidecar may take 100 ms over the file, for which a get that has its answer should not wait.
    if (isPlain(read)) void this.client.mapped.openIfDue(this.name);
    return answer && { ...answer, row: (answer.rows ?? answer.row) as T };
  }

  #parsed(json: string): T {
    return decodedFields(parse<T>(json), this.bytesFields);
  }

  /** A get that also tells whether its answer is stale, even if there is no such row. */
  async lookup(key: KeyLike, read?: Read): Promise<Lookup<T>> {
    const { answer, stale } = await this.#find(key, read);
    return answer ? { rows: answer.rows ?? [answer.row as T], revision: answer.revision, stale } : { rows: [], revision: 0, stale };
  }

  async #find(key: KeyLike, read?: Read): Promise<{ answer?: Found<T>; stale: boolean }> {
    try {
      const parameters = { ...read, key: stringify(encoded(key)) };
      const { answer, stale } = await this.client.exchange<Found<T>>("GET", ["tables", this.name, "rows"], { parameters });
      return { answer: this.#decoded(answer), stale };
    } catch (error) {
      if (!hasCode(error, "row_not_found")) throw error;
      return { stale: error.stale ?? false };
    }
  }

  #decoded<Answer extends Found<T>>(answer: Answer): Answer {
    if (answer.row) answer.row = decodedFields(answer.row, this.bytesFields);
    if (answer.rows) answer.rows = answer.rows.map((row) => decodedFields(row, this.bytesFields));
    return answer;
  }

  async #write(method: string, key: KeyLike | undefined, body: unknown, { ttlMs, ifRevision }: Write = {}): Promise<Entry<T>> {
    const parameters = { key: key === undefined ? undefined : stringify(encoded(key)), ttl: lifetime(ttlMs) };
    const headers = ifRevision === undefined ? undefined : { "If-Match": ifRevision };
    return this.#decoded(await this.client.call<Entry<T>>(method, ["tables", this.name, "rows"], { body, parameters, headers }));
  }

  /** Gives the row as it is stored, with defaults and a generated key. */
  put(row: Partial<T>, write?: Write): Promise<Entry<T>> {
    return this.#write("POST", undefined, encodedFields(row), write);
  }

  patch(key: KeyLike, patch: Patch<T>, write?: Write): Promise<Entry<T>> {
    return this.#write("PATCH", key, { ...patch, set: encodedFields(patch?.set) }, write);
  }

  /** Gives the revision, unless the delete is not committed yet. */
  async delete(key: KeyLike, write?: Write): Promise<number | undefined> {
    return (await this.#write("DELETE", key, undefined, write)).revision;
  }

  /** Answers as the HTTP API has them, such as a fold's. As there, `limit` is a page's. */
  async *pages<Page = { rows: T[]; check?: string }>({ pageSize, ...query }: Query<T> & Record<string, unknown>, read?: Read): AsyncGenerator<Page> {
    let cursor: string | undefined;
    do {
      const page = await this.#page({ limit: pageSize, ...query, cursor }, read);
      cursor = page.cursor;
      yield page as Page;
    } while (cursor);
  }

  /** @internal Pages with no more than `limit` rows in all. */
  async *pagesUpToLimit({ limit, pageSize, ...query }: Query<T> & { check?: boolean }, read?: Read): AsyncGenerator<{ rows: T[]; check?: string }> {
    let cursor: string | undefined;
    for (let left = limit ?? Infinity; left !== 0; ) {
      const page = await this.#page({ ...query, limit: Math.min(pageSize ?? PAGE_ROWS, left), cursor }, read);
      left -= page.rows.length;
      cursor = page.cursor;
      yield page;
      if (!cursor) return;
    }
  }

  async #page(query: Query<T> & { cursor?: string }, read?: Read): Promise<{ rows: T[]; cursor?: string }> {
    const body = { ...encodedFields(query), match: encodedFields(query.match) };
    return this.#decoded(await this.client.call<{ rows: T[] }>("POST", ["tables", this.name, "query"], { body, parameters: { ...read } }));
  }

  /** Fetches pages as they are needed. */
  async *query(query: Query<T> = {}, read?: Read): AsyncGenerator<T> {
    for await (const page of this.pagesUpToLimit(query, read)) yield* page.rows;
  }

  /** Committed changes, in order and each once. It begins when it is first iterated, and resumes by itself. */
  async *watch({ after, initial, where, signal }: Watch = {}): AsyncGenerator<Changes<T>> {
    for (const place = { id: after }; !signal?.aborted; place.id = undefined) {
      try {
        const call = { parameters: { tentative: false, initial, where }, signal };
        for await (const event of events<Event<T>>(this.client, ["tables", this.name, "watch"], call, place)) {
          if (event.name === "data") yield { changes: changesIn(event.data, this.bytesFields), revision: place.id };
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
