// Takes the shared scenarios' commands, one JSON object a line. `e2e/tests/processes/clients.rs` describes them.

import { createInterface } from "node:readline";
import { setTimeout } from "node:timers/promises";

import { Client, PodtableError, json } from "podtable";

const client = new Client({ retryForMs: 1000 * process.env.RETRY_SECONDS });
const [queue, topic] = [client.queue("jobs"), client.topic("news")];
let cached, cachedPlain;

async function first(count, stream, itemsOf) {
  const items = [];
  for await (const event of stream) if (items.push(...itemsOf(event)) >= count) break;
  return items.slice(0, count);
}

async function nOrCode(reading) {
  try {
    return (await reading)?.n ?? null;
  } catch (error) {
    if (error instanceof PodtableError) return error.code;
    throw error;
  }
}

const commands = {
  put: async (table, { row, revision }) => (await table.put(row, { ifRevision: revision })).revision,
  get: (table, { id }) => table.get(id),
  delete: (table, { id }) => table.delete(id),
  increment: async (table, { id }) => (await table.patch(id, { increment: { n: 1 } })).row.n,
  query: (table, { id }) => first(Infinity, table.query({ from: id, pageSize: 3 }), (row) => [row]),
  transfer: (table, { id }) =>
    client
      .transaction(async (transaction) => {
        const from = await transaction.get(table, id);
        if (!(from?.n > 0)) throw new RangeError("empty");
        const items = await transaction.query(table, { pageSize: 1 });
        transaction.put(table, { ...from, n: from.n - 1 });
        transaction.patch(table, 0, { increment: { n: 1 } });
        transaction.enqueue(queue, "moved");
        return items.reduce((total, item) => total + item.n, 0);
      })
      .catch((error) => (error instanceof RangeError ? error.message : Promise.reject(error))),
  watch: (table, { revision, count }) =>
    first(count, table.watch({ after: revision, initial: revision === undefined }), (event) => event.changes.map(({ op, key }) => [op, key])),
  publish: (_, { body }) => topic.publish(body, ["a"]),
  follow: (_, { revision, count }) => first(count, topic.follow({ after: revision, tags: ["a"] }), (message) => [message.body]),
  enqueue: (_, { body }) => queue.add(body),
  async work() {
    const [handled, done] = [[], new AbortController()];
    const handle = async ({ body, deliveries }) => {
      handled.push([body, deliveries]);
      if (body === "flaky" && deliveries === 1) throw new Error("not yet");
      if (body === "slow") await setTimeout(3000);
      if (body === "last") done.abort();
    };
    await queue.work(handle, { leaseMs: 2000, signal: done.signal });
    return handled;
  },
  cache: async (table) => (cached = await table.cached()).rows().length,
  cachedPut: (_, { row }) => cached.put(row).then(() => cached.get(row.id)),
  cachedDelete: (_, { id }) => cached.delete(id).then(() => cached.get(id)),
  cachedGet: async (_, { id }) => ({ row: cached.get(id) ?? null, stale: cached.stale }),

  // The commands of `clients/tables.rs`.
  async bump(table, { id, how }) {
    const bumped = (row) => ({ ...row, n: row.n + 1 });
    if (how === "transaction") {
      await client.transaction(async (transaction) => transaction.put(table, bumped(await transaction.get(table, id))));
    } else if (how === "cached") {
      const copy = await table.cached();
      await copy.put(bumped(copy.get(id)));
      copy.close();
    } else {
      await table.put(bumped(await table.get(id)));
    }
  },
  putMixed: (table, { id, row }) =>
    client.transaction((transaction) => {
      transaction.put(table, row);
      transaction.put(table, { id });
      transaction.put(client.table("rows"), row);
    }),
  limit: (table, { count: limit, pageSize, how }) =>
    how === "transaction"
      ? client.transaction((transaction) => transaction.query(table, { limit, pageSize }))
      : first(Infinity, table.query({ limit, pageSize }), (row) => [row]),
  getAll: (table, { id, how }) => (how === "transaction" ? client.transaction((transaction) => transaction.getAll(table, id)) : table.getAll(id)),
  getBag: (table, { id }) => table.get(id),
  lookup: (table, { id }) => table.lookup(id).then(({ rows, stale }) => ({ rows, stale })),
  async putForEver(table, { row, how }) {
    if (how === "transaction") await client.transaction((transaction) => transaction.put(table, row, { ttlMs: Infinity }));
    else await table.put(row, { ttlMs: Infinity });
  },
  async cachePlain(table) {
    cachedPlain?.close();
    cachedPlain = await table.cached();
    return cachedPlain.rows().length;
  },
  cachedFind: async (_, { key, how }) => cachedPlain.get(how === "native" ? [new Date(key[0]), key[1], Buffer.from(key[2], "base64")] : key),
  async bytes({ name }, { body }) {
    const files = client.table(name, { bytesFields: ["data"] });
    await files.put({ id: Buffer.from(body), data: new TextEncoder().encode(body) });
    return (await files.get(Buffer.from(body))).data.toString();
  },

  // The commands for mapped tables.
  async gets({ name }, { ids, rounds, socketEvery }) {
    const answers = [];
    for (let round = 0; round < rounds; round++) {
      for (const id of ids) {
        const table = client.table(name);
        const isLookup = socketEvery > 0 && (answers.length + 1) % socketEvery === 0;
        answers.push(await nOrCode(isLookup ? table.lookup(id).then(({ rows }) => rows[0]) : table.get(id)));
      }
    }
    return answers;
  },
  async putAndGet(table, { id, from, count }) {
    const answers = [];
    for (let n = from; n < from + count; n++) {
      await table.put({ id, name: "", n });
      answers.push((await table.get(id))?.n ?? null);
    }
    return answers;
  },
  getMany: (table, { ids }) => table.getMany(ids),
  async getKeys(table, { keys }) {
    const answers = [];
    for (const key of keys) answers.push(await nOrCode(table.get(key)));
    return answers;
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const command = json.parse(line);
  const answer = await commands[command.op](client.table(command.table), command).catch((error) => {
    if (error instanceof PodtableError) return { error: error.code };
    throw error;
  });
  console.log(json.stringify(answer ?? null));
}
cached?.close();
cachedPlain?.close();
