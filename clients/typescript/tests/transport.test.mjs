import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { getEventListeners } from "node:events";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

import { addressOf, locate } from "../dist/http/address.js";
import { BODY_BYTES, Exchange } from "../dist/http/exchange.js";
import { MOST_CONNECTIONS, MOST_IDLE } from "../dist/http/pool.js";
import { Client } from "../dist/index.js";
import { chunk, folderFor, mock, problem, response, until } from "./mock.mjs";

const FINE = response(200, { fine: true });
const STREAM = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n";
const message = (id, body) => `id: ${id}\nevent: message\ndata: ${JSON.stringify({ id, body })}\n\n`;
const connectionsOf = (requests) => new Set(requests.map(({ socket }) => socket)).size;

/** Stops the clock and the timers, and gives a function that moves both. */
function stopTime(t) {
  let now = 0;
  t.mock.method(performance, "now", () => now);
  t.mock.timers.enable({ apis: ["setTimeout"] });
  return (ms) => {
    now += ms;
    t.mock.timers.tick(ms);
  };
}

test("an option comes before the environment, and that before the usual places", () => {
  const both = { PODTABLE_SOCKET: "/s", PODTABLE_URL: "http://e" };
  const usual = "http://127.0.0.1:7420";
  for (const [options, environment, exists, url, socket] of [
    [{ socket: "/o" }, both, true, "http://e", "/o"],
    [{ url: "http://o" }, both, true, "http://o", undefined],
    [{}, both, true, "http://e", "/s"],
    [{}, { ...both, PODTABLE_SOCKET: "" }, true, "http://e", undefined],
    [{}, {}, true, usual, "/var/run/podtable/podtable.sock"],
    [{}, {}, false, usual, undefined],
  ]) {
    assert.deepEqual(locate(options, environment, () => exists), { url, socket });
  }
});

test("a URL may have an IPv6 address, a password and a path, but no other protocol", async () => {
  assert.deepEqual(addressOf({ url: "http://a:b%20c@[::1]:99/ignored" }), {
    endpoint: { host: "::1", port: 99 },
    headers: { Host: "[::1]:99", Authorization: `Basic ${btoa("a:b c")}` },
  });
  assert.throws(() => addressOf({ url: "https://localhost" }), { code: "ERR_INVALID_PROTOCOL" });
  await assert.rejects(new Client({ url: "no URL" }).call("GET", ["status"]), { code: "ERR_INVALID_URL" });
});

test("calls share a connection, and only writes have a key", async (t) => {
  const { client, requests, port } = await mock(t, () => FINE, { host: "localhost", retryForMs: 15_000 });
  assert.deepEqual(await client.call("get", ["a b", "é/"], { parameters: { tag: ["x&y", "\ud800"], none: undefined, n: 0 } }), { fine: true });
  await client.call("DELETE", ["..", "a"], { body: "é" });
  await client.call("POST", ["a"], { headers: { "idempotency-key": "mine", host: "other", absent: undefined } });
  const [get, remove, post] = requests;
  assert.deepEqual([get.method, get.target, get.lines], ["GET", "/v1/a%20b/%C3%A9%2F?tag=x%26y&tag=%EF%BF%BD&n=0", [`Host: localhost:${port}`]]);
  assert.deepEqual([remove.target, remove.body, remove.headers["podtable-retry-seconds"]], ["/a", '"é"', "15"]);
  assert.match(remove.headers["idempotency-key"], /^[\da-f-]{36}$/);
  assert.deepEqual(post.lines, ["host: other", "idempotency-key: mine", "Content-Length: 0"]);
  assert.equal(connectionsOf(requests), 1);
});

test("a caller cannot add a line or move the request's end", async (t) => {
  const { client, requests } = await mock(t, () => FINE);
  const evil = "x\r\nEvil: 1";
  await assert.rejects(client.call(evil, ["a"]), TypeError);
  await assert.rejects(client.call("GET", ["a"], { headers: { name: evil } }), TypeError);
  await assert.rejects(client.call("GET", ["a"], { headers: { [evil]: "value" } }), TypeError);
  await assert.rejects(client.table("a").put({}, { ifRevision: evil }), TypeError);
  await client.call("GET", [evil, "a\n"], { parameters: { [evil]: evil }, headers: { "Content-Length": 9, "transfer-encoding": "chunked" } });
  assert.deepEqual(requests.map(({ lines }) => lines), [["Host: localhost"]]);
  assert.match(requests[0].target, /^[\w/%?=]+$/);
});

test("a function gives extra headers, once for each call", async (t) => {
  let calls = 0;
  let extra = "extra";
  const headers = () => ({ traceparent: calls++, A: extra, B: undefined, "idempotency-key": "same", "If-Match": "*" });
  const answers = [problem(503, "unavailable"), FINE, FINE, STREAM + chunk(message(1, "a"))];
  const { client, requests } = await mock(t, (_, at) => answers[at], { headers, retryForMs: 60_000 });
  await client.call("POST", ["a"], { headers: { a: "own" } });
  await client.table("t").put({}, { ifRevision: 7 });
  for await (const { body } of client.topic("news").follow()) if (body) break;
  const sent = requests.map((request) => [request.headers.traceparent, request.headers.a]);
  assert.deepEqual(sent, [["0", "own"], ["0", "own"], ["1", "extra"], ["2", "extra"]]);
  assert.deepEqual(requests[2].lines.filter((line) => /^(if-match|b):|same/i.test(line)), ["If-Match: 7"]);
  extra = "x\r\nEvil: 1";
  await assert.rejects(client.call("GET", ["a"]), TypeError);
});

test("large bodies go both ways, and an answer may end with its connection", async (t) => {
  const body = "é😀".repeat(200_000);
  const { client } = await mock(t, (request, at) => [response(200, request.body), `${STREAM}${chunk(request.body)}${chunk("")}`][at] ?? request.socket.end(`HTTP/1.1 200 OK\r\n\r\n${request.body}`));
  for (let left = 3; left > 0; left--) assert.ok((await client.call("POST", ["echo"], { body })) === body);
});

test("a body is bounded", () => {
  const exchange = new Exchange({}, { isStream: false });
  assert.throws(() => exchange.onBody(Buffer.alloc(0), 0, BODY_BYTES + 1, false), /too long/);
});

test("a write is tried again under one key", async (t) => {
  const answers = [(socket) => socket.destroy(), (socket) => socket.end(FINE.slice(0, -1)), () => problem(503, "unavailable"), () => "junk\r\n\r\n", () => FINE];
  const { client, requests } = await mock(t, ({ socket }, at) => answers[at](socket), { retryForMs: 60_000 });
  assert.deepEqual(await client.call("POST", ["a"]), { fine: true });
  assert.deepEqual(requests.map(({ headers }) => headers["idempotency-key"]), Array(5).fill(requests[0].headers["idempotency-key"]));
});

test("an error says whether anything was sent", async (t) => {
  await assert.rejects(new Client({ socket: join(folderFor(t), "absent"), retryForMs: 0 }).call("POST", ["a"]), { status: 503, code: "unreachable" });
  const { client } = await mock(t, ({ socket }, at) => [problem(412, "precondition_failed"), response(502, "<html>")][at] ?? socket.destroy());
  await assert.rejects(client.call("POST", ["a"]), { status: 412, code: "precondition_failed" });
  await assert.rejects(client.call("POST", ["a"]), { status: 502, code: "unexpected" });
  await assert.rejects(client.call("POST", ["a"]), { status: 504, code: "outcome_unknown" });
});

test("a Unix connection that has just died costs a write nothing", async (t) => {
  stopTime(t);
  const { client, requests, stop } = await mock(t, () => FINE);
  await client.call("POST", ["a"]);
  requests[0].socket.destroy();
  assert.deepEqual(await client.call("POST", ["a"]), { fine: true });
  stop();
  await assert.rejects(client.call("POST", ["a"]), { code: "unreachable" });
});

test("nor does a TCP connection that died while the program was busy", async (t) => {
  const pass = stopTime(t);
  const { client, requests } = await mock(t, () => FINE, { host: "127.0.0.1" });
  await client.call("POST", ["a"]);
  requests[0].socket.destroy();
  pass(1_000);
  assert.deepEqual(await client.call("POST", ["a"]), { fine: true });
});

test("a connection is not used again after `Connection: close`, or after bytes that nobody asked for", async (t) => {
  const { client, requests, open } = await mock(t, (_, at) => [response(200, "0", "connection: close\r\n"), response(200, "1") + FINE][at] ?? response(200, at));
  for (const at of [0, 1, 2]) assert.equal(await client.call("GET", ["a"]), at);
  requests[2].socket.write(FINE);
  await until(() => open.size === 0);
  assert.equal(connectionsOf(requests), 3);
});

test("a refusal that comes before the body has gone out is the answer", async (t) => {
  const answer = ({ socket, method }, at) => {
    if (method === "GET") return FINE;
    socket.pause().write(problem(413, "too_large"));
    return at === 0 && socket.destroy();
  };
  const { client } = await mock(t, answer, { isHasty: true });
  for (let left = 2; left > 0; left--) await assert.rejects(client.call("POST", ["a"], { body: "x".repeat(8 << 20) }), { code: "too_large" });
  assert.deepEqual(await client.call("GET", ["a"]), { fine: true });
});

test("an answer may be silent for 30 s and the call's wait, and a connection idle for 20 s", async (t) => {
  const pass = stopTime(t);
  const { client, requests, open } = await mock(t, () => undefined);
  const slow = client.call("GET", ["a"], { waitMs: 5_000 });
  await until(() => requests.length === 1);
  pass(34_999);
  requests[0].socket.write(FINE);
  await slow;

  pass(19_999);
  const silent = client.call("GET", ["a"]);
  await until(() => requests.length === 2);
  assert.equal(connectionsOf(requests), 1);
  pass(30_000);
  await assert.rejects(silent, { code: "outcome_unknown", message: /too long/ });

  const quick = client.call("GET", ["a"]);
  await until(() => requests.length === 3);
  requests[2].socket.write(FINE);
  await quick;
  pass(20_000);
  await until(() => open.size === 0);
});

test("a signal ends a call and its connection, and keeps no listener", async (t) => {
  const { client, requests, open } = await mock(t, (_, at) => at === 0 && FINE, { retryForMs: 60_000 });
  const controller = new AbortController();
  const { signal } = controller;
  await client.call("GET", ["a"], { signal });
  assert.deepEqual(getEventListeners(signal, "abort"), []);
  const waiting = client.call("GET", ["a"], { signal });
  await until(() => requests.length === 2);
  controller.abort("why");
  await assert.rejects(waiting, { name: "AbortError", code: "ABORT_ERR", cause: "why" });
  await assert.rejects(client.call("GET", ["a"], { signal }), { name: "AbortError" });
  await until(() => open.size === 0);
  assert.equal(requests.length, 2);
});

test("calls beyond the pool's bound wait their turn", async (t) => {
  const { client, requests, open } = await mock(t, ({ target }, at) => at >= MOST_CONNECTIONS && response(200, target.slice(4)), { retryForMs: 60_000 });
  const numbers = Array.from({ length: MOST_CONNECTIONS + 50 }, (_, at) => at);
  const calls = numbers.map((at) => client.call("GET", [String(at)]));
  const controller = new AbortController();
  const cancelled = client.call("GET", ["cancelled"], { signal: controller.signal });
  controller.abort();
  await assert.rejects(cancelled, { name: "AbortError" });
  await until(() => requests.length >= MOST_CONNECTIONS);
  for (const { socket, target } of requests) socket.write(response(200, target.slice(4)));
  assert.deepEqual(await Promise.all(calls), numbers);
  assert.deepEqual([requests.length, connectionsOf(requests)], [numbers.length, MOST_CONNECTIONS]);
  await until(() => open.size === MOST_IDLE);
});

test("a call that gets no connection in time is unreachable, and is never sent", async (t) => {
  const pass = stopTime(t);
  const { client, requests } = await mock(t, (_, at) => at >= MOST_CONNECTIONS && FINE);
  const polls = Array.from({ length: MOST_CONNECTIONS }, () => client.call("GET", ["a"], { waitMs: 60_000 }));
  const codes = [];
  const wait = (waitMs) => client.call("POST", [String(waitMs)], { waitMs }).catch(({ code }) => codes.push(code));
  const waiting = [1, 0, 2, 0].map(wait);
  await until(() => requests.length === MOST_CONNECTIONS);
  pass(30_000);
  await until(() => codes.length > 0);
  waiting.push(wait(3));
  requests[0].socket.write(FINE);
  await Promise.all(waiting);
  assert.deepEqual(codes, ["unreachable", "unreachable"]);
  assert.deepEqual(requests.slice(MOST_CONNECTIONS).map(({ target }) => target), ["/v1/1", "/v1/2", "/v1/3"]);
  for (const { socket } of requests.slice(1, MOST_CONNECTIONS)) socket.write(FINE);
  await Promise.all(polls);
});

test("a call that is aborted while it waits for a connection is let go of", async (t) => {
  setFlagsFromString("--expose-gc");
  const collectGarbage = runInNewContext("gc");
  const { client, requests } = await mock(t, () => undefined);
  const polls = Array.from({ length: MOST_CONNECTIONS }, () => client.call("GET", ["a"]));
  const abortedCall = async () => {
    const controller = new AbortController();
    const call = client.call("GET", ["a"], { signal: controller.signal });
    controller.abort();
    await assert.rejects(call, { name: "AbortError" });
    return new WeakRef(controller.signal);
  };
  const signal = await abortedCall();
  await until(() => requests.length === MOST_CONNECTIONS);
  collectGarbage();
  const isKept = signal.deref() !== undefined;
  for (const { socket } of requests) socket.write(FINE);
  await Promise.all(polls);
  assert.equal(isKept, false);
});

test("`close` lets a call finish, and a later one connect", async (t) => {
  const { client, requests, open } = await mock(t, (_, at) => at > 0 && FINE);
  const slow = client.call("GET", ["a"]);
  await until(() => requests.length === 1);
  await client.call("GET", ["a"]);
  client.close();
  requests[0].socket.write(FINE);
  await slow;
  await until(() => open.size === 0);
  assert.deepEqual(await client.call("GET", ["a"]), { fine: true });
});

test("a process waits for its calls, but not for idle connections or an ask for a file", async (t) => {
  const { path } = await mock(t, ({ method }) => method === "GET" && response(200, { row: 7 }));
  const program = `import { Client } from ${JSON.stringify(new URL("../dist/index.js", import.meta.url))};
    AbortSignal.timeout = () => new AbortController().signal;
    const table = new Client({ socket: process.argv[1] }).table("a");
    console.log(String([await table.get(1), await table.get(1)]));`;
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "--eval", program, path], { timeout: 10_000 });
  assert.equal(stdout, "7,7\n");
});

test("a stream resumes after its last whole event, and is closed by its reader", async (t) => {
  const answer = ({ socket }, at) => {
    if (at > 0) return STREAM + chunk(message(2, "b"));
    socket.write(STREAM);
    for (const byte of Buffer.from(`${message(1, "é😀")}id: 2\n`)) socket.write(Buffer.from([0x31, 13, 10, byte, 13, 10]));
    return socket.end();
  };
  const { client, requests, open } = await mock(t, answer);
  const bodies = [];
  for await (const { body } of client.topic("news").follow()) if (bodies.push(body) === 2) break;
  assert.deepEqual(bodies, ["é😀", "b"]);
  assert.deepEqual(requests.map(({ headers }) => headers["last-event-id"]), [undefined, "1"]);
  await until(() => open.size === 0);
});

test("a stream ends with its signal, or with a refusal", async (t) => {
  const { client } = await mock(t, (_, at) => (at === 0 ? STREAM + chunk(message(1, "a")) : problem(410, "history_gone")));
  const controller = new AbortController();
  const messages = client.topic("news").follow({ signal: controller.signal });
  await messages.next();
  const next = messages.next();
  controller.abort();
  assert.equal((await next).done, true);
  await assert.rejects(client.topic("news").follow().next(), { code: "history_gone" });
});

test("a stream that is not read holds back its sender", async (t) => {
  const count = 400;
  const events = Array.from({ length: count }, (_, id) => chunk(message(id, "x".repeat(10_000)))).join("");
  const { client, requests } = await mock(t, (_, at) => (at === 0 ? STREAM + events : FINE));
  const messages = client.topic("news").follow();
  await messages.next();
  // Each of these turns the event loop, in which the stream would be read.
  for (let left = 200; left > 0; left--) await client.call("GET", ["a"]);
  assert.ok(requests[0].socket.writableLength > 0);
  for (let id = 1; id < count; id++) assert.equal((await messages.next()).value.id, id);
  await messages.return();
});

test("getMany gives what a get would, in order", async (t) => {
  const results = '[{"row":{"data":"AQ==","n":9007199254740993},"revision":7},{"row":null,"revision":0},{"rows":[{"data":"Ag=="}],"tentative":true},{"rows":[],"revision":0}]';
  const { client, requests } = await mock(t, () => response(200, `{"results":${results},"revision":9}`));
  const rows = await client.table("files", { bytesFields: ["data"] }).getMany([1, 2n ** 60n, Buffer.of(1), ["a", Buffer.of(2)]], { after: 5 });
  assert.deepEqual(rows, [{ data: Buffer.of(1), n: 9007199254740993n }, undefined, [{ data: Buffer.of(2) }], undefined]);
  assert.deepEqual([requests[0].target, requests[0].body], ["/v1/tables/files/get?after=5", '{"keys":[1,1152921504606846976,"AQ==",["a","Ag=="]]}']);
});
