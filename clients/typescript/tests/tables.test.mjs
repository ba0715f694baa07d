import assert from "node:assert/strict";
import { test } from "node:test";

import { MOST_TABLES, MappedTables, SWEEP_MS } from "../dist/mapped/tables.js";
import { GETS_PER_TURN } from "../dist/mapped/turns.js";
import { mock, problem, response, until } from "./mock.mjs";
import { FIRST_RECORD, NOW, descriptorsOf, expected, leased, offered, overwrite, sealRecord, slotOf } from "./sample.mjs";

const FROM_SOCKET = { from: "socket" };
const isAsk = ({ target }) => target.endsWith("/map");

/** A client whose clocks stand still, and whose sidecar offers `bytes` unless `onAsk` answers. */
async function scene(t, { bytes, onAsk } = {}) {
  const clock = { ms: 0 };
  const askTimeout = new AbortController();
  t.mock.method(process, "hrtime", () => [NOW / 1_000, 0]);
  t.mock.method(performance, "now", () => clock.ms);
  const timeouts = t.mock.method(AbortSignal, "timeout", () => askTimeout.signal);
  const offer = offered(t, bytes);
  const answer = (request) => {
    if (isAsk(request)) return onAsk ? onAsk(offer) : response(200, offer);
    if (request.target.endsWith("key=200")) return problem(404, "row_not_found");
    return request.target.includes("/absent/") ? problem(404, "unknown_table") : response(200, { row: FROM_SOCKET, revision: 1 });
  };
  const { client, requests, open } = await mock(t, answer, { retryForMs: 60_000 });
  const table = client.table("items");
  const openings = t.mock.method(client.mapped, "openIfDue");
  const settled = () => Promise.all(openings.mock.calls.map(({ result }) => result));
  /** Also waits for the ask that it leaves in the background. */
  const getAndAsk = (key) => table.get(key).finally(settled);
  return { client, table, getAndAsk, settled, offer, clock, timeouts, askTimeout, requests, open, asks: () => requests.filter(isAsk).length };
}

test("after one get, all Tables of that name read the file", async (t) => {
  const { client, table, getAndAsk, requests } = await scene(t);
  assert.equal(await getAndAsk(200), undefined);
  assert.deepEqual(await client.table("items").get(1), expected(1).row);
  assert.deepEqual(await table.entry(1n, { consistency: "local", after: undefined }), { row: expected(1).row, revision: expected(1).revision });
  assert.deepEqual(await table.entry(3), { row: expected(3).row, tentative: true });
  assert.deepEqual([await table.get(2), await table.entry(201)], [undefined, undefined]);
  assert.deepEqual(requests.map(({ target }) => target), ["/v1/tables/items/rows?key=200", "/v1/tables/items/map"]);
  assert.deepEqual([requests[1].method, requests[1].lines], ["POST", ["Host: localhost", "Content-Length: 0"]]);
});

test("other reads neither ask for the file nor use it", async (t) => {
  const { client, table, getAndAsk, settled, asks } = await scene(t);
  const others = async () => [
    await table.get(1, { after: 0 }),
    await table.get(1, { consistency: "linearizable" }),
    (await table.entry(1, { misspelled: true })).row,
    ...(await table.getAll(1)),
    ...(await table.lookup(1)).rows,
  ];
  assert.deepEqual(await others(), Array(5).fill(FROM_SOCKET));
  await assert.rejects(client.table("absent").get(1), { code: "unknown_table" });
  await settled();
  assert.equal(asks(), 0);
  await getAndAsk(1);
  assert.deepEqual([...(await others()), await table.get("1"), await table.get(5)], Array(7).fill(FROM_SOCKET));
  assert.equal(asks(), 1);
});

test("a mapped row is decoded as any other, and the entry of one that expires is the socket's", async (t) => {
  const bytes = leased();
  const { place } = slotOf(9);
  bytes.writeUInt16LE(bytes.write('{"n":9007199254740993,"data":"AQ=="}', 8 * place + 32), 8 * place + 6);
  bytes.writeBigUInt64LE(2n ** 60n, 8 * place + 16);
  sealRecord(bytes, place);
  const { client, table, getAndAsk } = await scene(t, { bytes });
  await getAndAsk(9);
  assert.deepEqual(await client.table("items", { bytesFields: ["data"] }).get(9), { n: 9007199254740993n, data: Buffer.of(1) });
  assert.deepEqual((await table.entry(9)).row, FROM_SOCKET);
});

test("an ask that fails is no error, and the next waits twice as long, up to 10 s", async (t) => {
  const failures = [problem(404, "unknown_route"), problem(503, "unavailable"), response(200, { path: null }), response(200, "{"), "junk\r\n\r\n"];
  const { getAndAsk, clock, asks } = await scene(t, { onAsk: () => failures[asks() % failures.length] });
  await getAndAsk(1);
  for (const [at, pause] of [50, 100, 200, 400, 800, 1_600, 3_200, 6_400, 10_000, 10_000].entries()) {
    clock.ms += pause - 1;
    assert.deepEqual([await getAndAsk(1), asks()], [FROM_SOCKET, at + 1]);
    clock.ms += 1;
    assert.deepEqual([await getAndAsk(1), asks()], [FROM_SOCKET, at + 2]);
  }
});

test("an ask that is not answered is given up after a second, and no get waits for that", { timeout: 10_000 }, async (t) => {
  const { table, settled, timeouts, askTimeout, open, asks } = await scene(t, { onAsk: () => undefined });
  assert.deepEqual(await table.get(1), FROM_SOCKET);
  await until(() => asks() === 1);
  assert.deepEqual(timeouts.mock.calls[0].arguments, [1_000]);
  askTimeout.abort();
  await settled();
  await until(() => open.size === 0);
});

test("when a file is lost, the same get asks for the next", async (t) => {
  const { table, getAndAsk, offer, asks } = await scene(t, { onAsk: (first) => response(200, asks() === 1 ? first : offered(t)) });
  await getAndAsk(1);
  overwrite(offer, Buffer.alloc(8 * FIRST_RECORD));
  assert.deepEqual([await getAndAsk(1), await table.get(1), asks(), descriptorsOf(offer)], [FROM_SOCKET, expected(1).row, 2, 0]);
});

test("there is one ask at a time, and `close` ends it", { timeout: 10_000 }, async (t) => {
  const { client, table, settled, open, asks } = await scene(t, { onAsk: () => undefined });
  await table.get(1);
  await until(() => asks() === 1);
  assert.deepEqual([await table.get(1), asks()], [FROM_SOCKET, 1]);
  client.close();
  await settled();
  await until(() => open.size === 0);
});

test("a file that is offered after `close` is not opened", async (t) => {
  t.mock.method(process, "hrtime", () => [NOW / 1_000, 0]);
  const offer = offered(t);
  const tables = new MappedTables(async () => offer);
  const opening = tables.openIfDue("items");
  tables.close();
  await opening;
  assert.equal(descriptorsOf(offer), 0);
});

test("a file is closed by `close`, or once it is no longer read", async (t) => {
  t.mock.timers.enable({ apis: ["setInterval"] });
  const { client, table, getAndAsk, offer } = await scene(t);
  await getAndAsk(1);
  assert.equal(descriptorsOf(offer), 1);
  client.close();
  assert.equal(descriptorsOf(offer), 0);
  await getAndAsk(1);
  for (let sweeps = 0; sweeps < 3; sweeps++) {
    t.mock.timers.tick(SWEEP_MS);
    assert.deepEqual(await table.get(1), expected(1).row);
  }
  t.mock.timers.tick(SWEEP_MS);
  t.mock.timers.tick(SWEEP_MS);
  assert.equal(descriptorsOf(offer), 0);
});

test("the number of tables is bounded", async () => {
  let asks = 0;
  const tables = new MappedTables(async () => asks++);
  for (let table = 0; table < MOST_TABLES + 5; table++) await tables.openIfDue(`t${table}`);
  tables.close();
  assert.equal(asks, MOST_TABLES);
});

test("loops of mapped gets let the event loop turn", async (t) => {
  const { table, getAndAsk } = await scene(t);
  await getAndAsk(1);
  const loops = 10;
  for (const read of [() => table.get(1), () => table.entry(2)]) {
    let hasTurned = false;
    let gets = 0;
    setImmediate(() => (hasTurned = true));
    const poll = async () => {
      while (!hasTurned && ++gets < 10 * GETS_PER_TURN) await read();
    };
    await Promise.all(Array.from({ length: loops }, poll));
    assert.ok(gets <= GETS_PER_TURN + loops, `${gets} gets`);
  }
});
