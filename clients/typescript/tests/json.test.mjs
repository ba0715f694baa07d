import assert from "node:assert/strict";
import { test } from "node:test";

import { json } from "../dist/index.js";
import { Random, fuzzCases } from "./random.mjs";

const VALUES = [
  ...[0, -1, 2 ** 53 - 1, 1 - 2 ** 53, 1e15, 0.1234567890123456, 1234567890123456.5, 1.2345678901234567e300],
  ...[2n ** 53n, -(2n ** 53n), 2n ** 63n - 1n, -(2n ** 63n), 10n ** 30n],
  ...["12345678901234567890", "a 12345678901234567890", '":12345678901234567890', "\\", ".", null],
];

test("an integer is a bigint just when a number would round it", () => {
  assert.deepEqual(json.parse("[9007199254740991, 9007199254740992,\n-9007199254740993]"), [9007199254740991, 9007199254740992n, -9007199254740993n]);
  for (const value of VALUES) assert.deepEqual(json.parse(json.stringify(value)), value);
});

test("a number that JSON lacks is refused, and not written as null", () => {
  for (const value of [NaN, { n: Infinity }, [{ n: NaN }], Object.defineProperty({}, "toJSON", { value: () => NaN })]) assert.throws(() => json.stringify(value), TypeError);
  assert.equal(json.stringify({ text: "a", n: 2n ** 60n }), '{"text":"a","n":1152921504606846976}');
});

test("fuzz: values come back exactly, wherever they stand", () => {
  const random = new Random(3);
  for (let left = fuzzCases(3_000); left > 0; left--) {
    const value = { ["k".repeat(random.below(20))]: random.pick(VALUES), list: Array.from({ length: random.below(3) }, () => random.pick(VALUES)) };
    assert.deepEqual(json.parse(json.stringify(value)), value);
  }
});
