import assert from "node:assert/strict";
import { test } from "node:test";

import { ENCODED, KEY_BYTES, UNSURE, encodeKey } from "../dist/mapped/key.js";
import { SAMPLE } from "./sample.mjs";

function hex(types, key) {
  const length = encodeKey(types, key);
  return length === UNSURE ? "unsure" : Buffer.from(ENCODED.buffer, 0, length).toString("hex");
}

test("keys are encoded as the sidecar does", () => {
  for (const { types = SAMPLE.key, key, encoded } of [...SAMPLE.keys, ...SAMPLE.gets]) assert.equal(hex(types, key), encoded);
});

test("so are JavaScript's own values", () => {
  for (const [type, key, encoded] of [
    ["integer", [-0], "8000000000000000"],
    ["integer", 2 ** 53 - 1, "801fffffffffffff"],
    ["integer", 1 - 2 ** 53, "7fe0000000000001"],
    ["integer", -(2n ** 63n), "0000000000000000"],
    ["integer", 2n ** 63n - 1n, "ffffffffffffffff"],
    ["float", -0.1, "4046666666666665"],
    ["bytes", Uint8Array.of(9, 0, 1).subarray(1), "00ff010001"],
    ["timestamp", new Date(1), "800000000000000000000000000f4240"],
    ["timestamp", "1969-12-31t23:59:59.999999999z", "7fffffffffffffffffffffffffffffff"],
    ["string", "x".repeat(KEY_BYTES - 2), `${"78".repeat(KEY_BYTES - 2)}0001`],
  ]) {
    assert.equal(hex([type], key), encoded);
  }
});

test("a doubtful key is left to the sidecar", () => {
  const times = ["2023-02-29T00:00:00Z", "2024-01-01T24:00:00Z", "2016-12-31T23:59:60Z", "2024-01-01T00:00:00+24:00", "2024-01-01T00:00:00+00:60", "2024-01-01"];
  const doubtful = {
    integer: ["1", 1.5, 2 ** 53, NaN, 2n ** 63n, -(2n ** 63n) - 1n, true, null, undefined, [], [1, 2], [[1]], Object.assign([1], { toJSON: () => 2 })],
    string: [1, "\ud800", "é\udc00", Buffer.of(1), "x".repeat(KEY_BYTES - 1), "é".repeat(KEY_BYTES / 2), "\0".repeat(KEY_BYTES / 2)],
    bytes: ["AQ", "AR==", "_w==", "A Q==", 1, Buffer.alloc(KEY_BYTES)],
    boolean: [0, "true"],
    float: [Infinity, NaN, "1"],
    timestamp: [...times, 0, new Date(NaN), new Date(8e15)],
    unheardOf: [1],
  };
  for (const [type, keys] of Object.entries(doubtful)) for (const key of keys) assert.equal(hex([type], key), "unsure", `${type} ${key}`);
  assert.equal(hex(["integer", "integer"], 1), "unsure");
  assert.equal(hex(["string", "timestamp", "integer"], ["x".repeat(KEY_BYTES - 2), new Date(0), 1]), "unsure");
});

test("so is a key of more than 3 KiB, which the socket may refuse", () => {
  assert.deepEqual([3_070, 3_071].map((length) => encodeKey(["string"], "\x01".repeat(length))), [3_072, UNSURE]);
});

test("so is a bigint that has its own JSON", (t) => {
  BigInt.prototype.toJSON = () => "text";
  t.after(() => delete BigInt.prototype.toJSON);
  assert.equal(hex(["integer"], 1n), "unsure");
});
