import assert from "node:assert/strict";
import { test } from "node:test";

import { HEAD_BYTES, ResponseParser } from "../dist/http/response.js";
import { Random, fuzzCases } from "./random.mjs";

const OK = "HTTP/1.1 200 OK\r\n";
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;

/** Feeds it through one buffer, as a connection does, with leftovers after the bytes that count. */
function parsed(text, pieceLength = () => Infinity, method = "GET") {
  const seen = { body: "" };
  const parser = new ResponseParser({ onHead: (head) => Object.assign(seen, head), onBody: (bytes, start, end) => (seen.body += bytes.latin1Slice(start, end)) }, method);
  const buffer = Buffer.alloc(text.length + 8);
  try {
    for (let at = 0, length; at < text.length; at += length) {
      length = buffer.fill("\r\n").write(text.slice(at, at + pieceLength()), "latin1");
      parser.push(buffer, length);
    }
  } catch (error) {
    assert.match(error.message, /^the response /);
    return "refused";
  }
  const state = parser.isComplete ? (parser.isReusable ? "reusable" : "last") : parser.endsAtClose ? "untilClose" : "partial";
  return { ...seen, state };
}

const ok = (body, state, more) => ({ status: 200, revision: NaN, stale: false, body, state, ...more });

const EXAMPLES = [
  [`${OK}content-length: 2\r\n\r\nhi`, ok("hi", "reusable")],
  [`${OK}CONTENT-LENGTH:2 \r\nPodtable-Revision: 7\r\nPodtable-Stale: 3\r\n\r\nhi`, ok("hi", "reusable", { revision: 7, stale: true })],
  [`${OK}x-content-length: 9\r\nx: content-length: 9\r\ncontent-length: 0\r\n\r\n`, ok("", "reusable")],
  [`${OK}x: ${"y".repeat(2_000)}\r\ncontent-length: 2\r\n\r\nhi`, ok("hi", "reusable")],
  [`${OK}content-length: 3\r\n\r\nhi`, ok("hi", "partial")],
  [`${OK}content-length: 1\r\n\r\nhi`, ok("h", "last")],
  [`${OK}connection: x, Close\r\ncontent-length: 2\r\n\r\nhi`, ok("hi", "last")],
  ["HTTP/1.0 200\r\ncontent-length: 2\r\n\r\nhi", ok("hi", "last")],
  [`${OK}\r\nhi`, ok("hi", "untilClose")],
  ["HTTP/1.1 204 No Content\r\n\r\n", ok("", "reusable", { status: 204 })],
  [`HTTP/1.1 100 Continue\r\n\r\n${OK}content-length: 2\r\n\r\nhi`, ok("hi", "reusable")],
  [`${CHUNKED}2\r\nhi\r\nA;name=value\r\n0123\r\n6789\r\n0\r\n\r\n`, ok("hi0123\r\n6789", "reusable")],
  [`${CHUNKED}2\r\nhi\r\n0\r\ntrailer: yes\r\n\r\n`, ok("hi", "reusable")],
  [`${CHUNKED}2\r\nhi\r\n0\r\n`, ok("hi", "partial")],
  [`${CHUNKED}1\r\nhi\r\n`, "refused"],
  [`${CHUNKED}-1\r\n`, "refused"],
  [`${CHUNKED}${"f".repeat(16)}\r\n`, "refused"],
  [`${OK}content-length: -2\r\n\r\n`, "refused"],
  [`${OK}content-length: 0x2\r\n\r\n`, "refused"],
  [`${OK}content-length: 2\r\ncontent-length: 3\r\n\r\n`, "refused"],
  [`${OK}content-length: 2\r\ntransfer-encoding: chunked\r\n\r\n`, "refused"],
  [`${OK}transfer-encoding: gzip\r\n\r\n`, "refused"],
  [`${OK}content-length : 2\r\n\r\n`, "refused"],
  [`${OK}x: y\ncontent-length: 2\r\n\r\n`, "refused"],
  ["HTTP/1.1 101 Switching Protocols\r\n\r\n", "refused"],
  ["-ERR unknown command\r\n\r\n", "refused"],
];

test("responses are read alike, whole or byte by byte", () => {
  for (const [text, expected] of EXAMPLES) {
    assert.deepEqual(parsed(text), expected, text);
    assert.deepEqual(parsed(text, () => 1), expected, text);
  }
});

test("the answer to HEAD has no body", () => {
  assert.deepEqual(parsed(`${OK}content-length: 2\r\n\r\n`, undefined, "HEAD"), ok("", "reusable"));
});

test("all but the body is bounded", () => {
  const endless = (part) => part.repeat(Math.ceil(HEAD_BYTES / part.length) + 1);
  for (const text of [OK + endless("x"), endless("HTTP/1.1 100 \r\n\r\n"), `${CHUNKED}1;${endless("x")}`, `${CHUNKED}0\r\n${endless("a: b\r\n")}`]) {
    assert.equal(parsed(text), "refused");
  }
  assert.equal(parsed(`${CHUNKED}${"1\r\nx\r\n".repeat(HEAD_BYTES)}0\r\n\r\n`).state, "reusable");
});

test("fuzz: a body arrives unchanged, in any chunks and pieces", () => {
  const random = new Random(1);
  for (let left = fuzzCases(2_000); left > 0; left--) {
    const parts = Array.from({ length: random.below(5) }, () => random.pick(["\r\n", "0\r\n\r\n", random.bytes(1 + random.below(600)).latin1Slice()]));
    const body = parts.join("");
    const chunks = parts.map((part) => `${part.length.toString(16)}\r\n${part}\r\n`).join("");
    const text = random.pick([`${OK}content-length: ${body.length}\r\n\r\n${body}`, `${CHUNKED}${chunks}0\r\n\r\n`]);
    assert.deepEqual(parsed(text, () => 1 + random.below(80)), ok(body, "reusable"));
  }
});

test("fuzz: what a damaged response means does not depend on its pieces", () => {
  const random = new Random(2);
  for (let left = fuzzCases(10_000); left > 0; left--) {
    let [text] = random.pick(EXAMPLES);
    for (let edits = 1 + random.below(3); edits > 0; edits--) {
      const at = random.below(text.length);
      text = text.slice(0, at) + random.pick(["", "\r", "\n", "\r\n", "0", "f", ":", " ", random.bytes(2).latin1Slice()]) + text.slice(at + random.below(3));
    }
    assert.deepEqual(parsed(text, () => 1 + random.below(9)), parsed(text), JSON.stringify(text));
  }
});
