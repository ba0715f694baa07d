// The pages' own reader of JSON, on drawn values and on damaged ones. It needs no browser.

const assert = require("node:assert/strict");
const { test } = require("node:test");

const CASES = Number(process.env.PODTABLE_FUZZ_CASES ?? 3_000);
const SCALARS = ["null", "true", "0", "-0.0", "1.50", "1E+400", "9007199254740993", '""', '"\\\\"', '"\\"]},:"', '"\\u0041\\r\\n"', '"é 😀"'];
const NAMES = ["z", "10", "2", "__proto__", "", 'a"b\\'];
const json = import("../../../cli/src/console/pages/core/json.js");

function draws(seed) {
  const below = (count) => Math.floor(((seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32) * count);
  const pick = (choices) => choices[below(choices.length)];
  const space = () => pick(["", "", " ", "\r\n\t"]);
  const spaced = (texts) => texts.map((text) => space() + text + space()).join(",");
  const list = (depth) => Array.from({ length: below(4) }, () => value(depth));
  const fields = (depth) => NAMES.filter(() => below(2)).map((name) => [name, value(depth)]);
  const arrayOf = (items) => `[${spaced(items)}${space()}]`;
  const objectOf = (pairs) => `{${spaced(pairs.map(([name, text]) => `${JSON.stringify(name)}${space()}:${space()}${text}`))}}`;
  const value = (depth) => pick([() => pick(SCALARS), ...(depth > 0 ? [() => arrayOf(list(depth - 1)), () => objectOf(fields(depth - 1))] : [])])();
  return { below, list, fields, arrayOf, objectOf, value };
}

test("items and members keep their order and their text", async () => {
  const { array, indented, items, members, object } = await json;
  const draw = draws(1);
  const withoutSpace = (text) => text.replace(/("(?:\\.|[^"\\])*")|\s+/g, "$1");
  for (let round = 0; round < CASES; round++) {
    const list = draw.list(3);
    assert.deepEqual(items(draw.arrayOf(list)), list);
    assert.deepEqual(items(array(list)), list);
    const fields = draw.fields(3);
    const text = draw.objectOf(fields);
    assert.deepEqual([...members(text)], fields);
    assert.equal(withoutSpace(object(new Map(fields))), withoutSpace(text));
    assert.equal(withoutSpace(indented(text)), withoutSpace(text));
  }
});

test("a value is indented by its depth", async () => {
  assert.equal((await json).indented('{"a":[1,{}],"b":[]}'), '{\n  "a": [\n    1,\n    {}\n  ],\n  "b": []\n}');
});

test("fuzz: damaged text gives only parts of itself", async () => {
  const { items } = await json;
  const draw = draws(2);
  for (let round = 0; round < CASES; round++) {
    const text = draw.arrayOf(draw.list(3));
    const at = draw.below(text.length);
    const damaged = text.slice(0, at) + '\\"[]{},'[draw.below(7)] + text.slice(at + draw.below(9));
    assert.ok(items(damaged).every((item) => damaged.includes(item)));
  }
});
