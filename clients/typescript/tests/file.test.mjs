import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { truncateSync } from "node:fs";
import { dirname } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";

import { json } from "../dist/index.js";
import { MappedFile } from "../dist/mapped/file.js";
import { Random, fuzzCases } from "./random.mjs";
import { FIRST_RECORD, HOMES, NOW, SAMPLE, checksum, descriptorsOf, expected, leased, offered, overwrite, sealHeader, sealRecord, slotOf, writeSlot } from "./sample.mjs";

const SOCKET = "socket";

function open(t, offer, clock = () => NOW) {
  const file = MappedFile.open(offer, clock);
  t.after(() => file?.close());
  return file;
}

function answer(file, key) {
  const stored = file?.get(key);
  return stored ? { row: json.parse(stored.json ?? "null"), revision: stored.revision } : SOCKET;
}

const right = ({ row, revision, socket }) => (socket ? SOCKET : { row, revision });

test("the checksum is zlib's, at every length", () => {
  const bytes = new Random(1).bytes(400);
  for (let length = 0; length < 399; length++) {
    const part = bytes.subarray(1, 1 + length);
    const zipped = gzipSync(part);
    assert.equal(checksum(part), zipped.readUInt32LE(zipped.length - 8));
    assert.equal(checksum(bytes.subarray(1 + length), checksum(part)), checksum(bytes.subarray(1)));
  }
});

test("every key of the sample has its answer", (t) => {
  const file = open(t, offered(t));
  for (const get of SAMPLE.gets) assert.deepEqual(answer(file, get.key), right(get));
});

test("with askOnMiss, only rows are answers", (t) => {
  const file = open(t, { ...offered(t), askOnMiss: true });
  for (const get of SAMPLE.gets) assert.deepEqual(answer(file, get.key), get.row ? right(get) : SOCKET);
});

test("a file that does not fit its offer or the clock is not opened", (t) => {
  const withField = (at, value) => {
    const bytes = leased();
    bytes.writeUInt32LE(value, at);
    return sealHeader(bytes);
  };
  const offers = {
    "ended lease": offered(t, leased({ lease: NOW })),
    "lease too far ahead": offered(t, leased({ lease: NOW + 4_001 })),
    "end in the slots": offered(t, leased({ end: FIRST_RECORD - 1 })),
    "end beyond the file": offered(t, leased({ end: leased().length / 8 + 1 })),
    "wrong magic": offered(t, withField(0, 0)),
    "later format in the header": offered(t, withField(8, 2)),
    "no homes": offered(t, withField(24, 0)),
    "longer file": offered(t, Buffer.concat([leased(), Buffer.alloc(8)])),
    "empty file": offered(t, Buffer.alloc(0)),
    "wrong id": { ...offered(t), id: "0123456789abcdee" },
    "malformed id": { ...offered(t), id: "xyz" },
    "later format": { ...offered(t), format: 2 },
  };
  for (const [name, offer] of Object.entries(offers)) assert.deepEqual([open(t, offer), descriptorsOf(offer)], [undefined, 0], name);
});

test("nor is what is no regular file", (t) => {
  const offer = offered(t);
  execFileSync("mkfifo", [`${offer.path}.fifo`]);
  for (const path of [`${offer.path}.fifo`, `${offer.path}.absent`, dirname(offer.path), "\0", null]) assert.equal(open(t, { ...offer, path }), undefined);
  assert.equal(open(t, null), undefined);
});

test("a file is read for as long as its lease is renewed", (t) => {
  let now = NOW;
  const offer = offered(t);
  const file = open(t, offer, () => now);
  overwrite(offer, leased({ lease: NOW + 4_000 }));
  now = NOW + 3_999;
  assert.deepEqual(answer(file, 1), right(expected(1)));
  now++;
  assert.deepEqual([answer(file, 1), file.isOpen, descriptorsOf(offer)], [SOCKET, false, 0]);
});

test("a file that is retired, or whose slots change in number, is let go", (t) => {
  const resized = leased({ lease: NOW + 4_000 });
  resized.writeUInt32LE(HOMES - 1, 24);
  for (const [bytes, later] of [[Buffer.alloc(8 * FIRST_RECORD), NOW], [sealHeader(resized), NOW + 2_000]]) {
    let now = NOW;
    const offer = offered(t);
    const file = open(t, offer, () => now);
    overwrite(offer, bytes);
    now = later;
    assert.deepEqual([answer(file, 200), file.isOpen, answer(file, 1)], [SOCKET, false, SOCKET]);
  }
});

test("a record is no answer until `end` is past all of it", (t) => {
  const { place } = slotOf(9);
  for (const end of [place, place + 1, place + 200]) {
    const offer = offered(t, leased({ end }));
    const file = open(t, offer);
    assert.equal(answer(file, 9), SOCKET);
    overwrite(offer, leased());
    assert.deepEqual(answer(file, 9), right(expected(9)));
  }
});

test("a search stops at another key's slot that points outside the records", (t) => {
  const hash = checksum(Buffer.from(expected(200).encoded, "hex"));
  for (const place of [FIRST_RECORD - 1, leased().readUInt32LE(32)]) {
    const bytes = leased();
    writeSlot(bytes, hash % HOMES, place, (hash >>> 16) ^ 1);
    assert.equal(answer(open(t, offered(t, bytes)), 200), SOCKET);
  }
});

test("a row is no answer once the horizon reaches its expiry", (t) => {
  const { place } = slotOf(1);
  for (const [expires, wanted] of [[SAMPLE.horizon, SOCKET], [SAMPLE.horizon + 1, right(expected(1))]]) {
    const bytes = leased();
    bytes.writeBigUInt64LE(BigInt(expires), 8 * place + 16);
    sealRecord(bytes, place);
    assert.deepEqual(answer(open(t, offered(t, bytes)), 1), wanted);
  }
});

test("a search passes other keys with its tag, for at most 128 slots", (t) => {
  const { place, tag } = slotOf(1);
  const home = checksum(Buffer.from(expected(1).encoded, "hex")) % HOMES;
  for (const [others, wanted] of [[16, right(expected(1))], [127, right(expected(1))], [128, SOCKET]]) {
    const bytes = leased();
    for (let probe = 0; probe < others; probe++) writeSlot(bytes, home + probe, slotOf(0).place, tag);
    writeSlot(bytes, home + others, place, tag);
    assert.deepEqual(answer(open(t, offered(t, bytes)), 1), wanted);
  }
});

test("a short read is a doubt, though the buffer still has the record", (t) => {
  const offer = offered(t);
  const file = open(t, offer);
  assert.deepEqual(answer(file, 1), right(expected(1)));
  truncateSync(offer.path, 8 * slotOf(1).place);
  assert.equal(answer(file, 1), SOCKET);
});

test("fuzz: a damaged file gives the right answer or none", (t) => {
  const random = new Random(4);
  const offer = offered(t);
  const counts = { right: 0, none: 0 };
  for (let left = fuzzCases(600); left > 0; left--) {
    const bytes = leased();
    overwrite(offer, bytes);
    const openedBefore = random.pick([true, false]) && MappedFile.open(offer, () => NOW);
    for (let damages = 1 + random.below(30); damages > 0; damages--) {
      const at = random.below(random.below(40) === 0 ? 64 : bytes.length);
      const stretch = bytes.subarray(at, at + 1 + random.below(random.pick([8, 400])));
      random.pick([() => (bytes[at] ^= 1 << random.below(8)), () => stretch.set(random.bytes(stretch.length)), () => stretch.fill(0), () => stretch.fill(0xff)])();
    }
    overwrite(offer, bytes);
    if (random.below(5) === 0) truncateSync(offer.path, random.below(bytes.length));
    const file = openedBefore || MappedFile.open(offer, () => NOW);
    for (const get of SAMPLE.gets) {
      const given = answer(file, get.key);
      if (given !== SOCKET) assert.deepEqual(given, right(get));
      counts[given === SOCKET ? "none" : "right"]++;
    }
    file?.close();
  }
  assert.ok(counts.right > 0 && counts.none > 0);
  assert.equal(descriptorsOf(offer), 0);
});

test("fuzz: hostile fields under right checksums do no harm", (t) => {
  const random = new Random(5);
  const offer = offered(t);
  const words = leased().length / 8;
  const keys = SAMPLE.gets.filter(({ row }) => row).map(({ key }) => key);
  const hostile = () => random.pick([0, 1, 2, FIRST_RECORD - 1, FIRST_RECORD, words - 1, words, 0xffff, 2 ** 31, 2 ** 32 - 1, random.below(words)]);
  for (let left = fuzzCases(600); left > 0; left--) {
    const bytes = leased({ end: words });
    for (let edits = 0; edits < 20; edits++) {
      const { index, place, tag } = slotOf(random.pick(keys));
      if (random.pick([true, false])) writeSlot(bytes, index, hostile(), tag);
      bytes.writeUInt16LE(hostile() & 0xffff, 8 * place + random.pick([4, 6, 14, 22]));
      sealRecord(bytes, place);
    }
    if (random.pick([true, false])) bytes.writeUInt32LE(hostile(), 24 + 4 * random.below(8));
    overwrite(offer, sealHeader(bytes));
    const file = MappedFile.open(offer, () => NOW);
    for (const { key } of SAMPLE.gets) {
      const text = file?.get(key)?.json;
      // A row's length may be wrong, but what is given must come from the key's own record.
      if (text?.length > 8) assert.ok(text.startsWith(`{"id":${key},`.slice(0, text.length)), text);
    }
    file?.close();
  }
  assert.equal(descriptorsOf(offer), 0);
});
