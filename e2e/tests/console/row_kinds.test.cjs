// Rows that are not plain: Redis keys, Bags, sketches, and the tentative rows of Available tables.

const assert = require("node:assert/strict");
const { once } = require("node:events");
const fs = require("node:fs");
const { test } = require("node:test");
const Redis = require("ioredis");
const { MARKUP, browse, press, sees, shoot } = require("./browser.cjs");
const { Store, table, until } = require("./store.cjs");

const KINDS = ["hll", "theta", "countMin", "frequentItems", "tDigest", "bloom"];
const SKETCHES = KINDS.map((kind) => `{name: ${kind}, type: sketch, sketch: {kind: ${kind}}}`).join(", ");
const BAG = `type: Bag, key: [id], ttl: 1h,
  fields: [{name: id, type: integer}, {name: text, type: string}, {name: more, type: any, optional: true}]`;
const CART = "key: [id], fields: [{name: id, type: integer}, {name: text, type: string}]";
const AVAILABLE = "replication: {mode: Available}";

const field = (page, name) => page.getByRole("dialog").getByLabel(name, { exact: true });
const giveAs = (page, name, label) => field(page, `${name} is given as`).selectOption({ label });
const panel = (page, text) => page.getByRole("region", { name: "Row" }).filter({ hasText: text });
const line = (page, text) => page.getByRole("row").filter({ hasText: text });
const closed = (page) => page.locator("dialog").waitFor({ state: "detached" });

async function save(page, typed = {}) {
  for (const [name, text] of Object.entries(typed)) await field(page, name).fill(text);
  await press(page, "Save");
  await closed(page);
}

/** The minutes that each row of a Bag's key has left, by its text. */
async function minutesLeft(sidecar, route) {
  const { rows, ttlsMs = [] } = await sidecar.get(route);
  return Object.fromEntries(rows.map(({ text }, at) => [text, ttlsMs[at] ? Math.ceil(ttlsMs[at] / 60_000) : "never"]));
}

test("Redis keys, Bags and sketches", async (test) => {
  const pages = table("pages", `key: [id], fields: [{name: id, type: string}, {name: title, type: string}, ${SKETCHES}]`);
  const store = await Store.start(test, table("bag", BAG) + pages, { redis: true });
  const [sidecar] = store.sidecars;
  const { url } = await store.console();
  const check = (name, address, use) => test.test(name, (test) => browse(test, `${url}/#/rows/${address}`, use));
  const redis = new Redis(store.redisPort, "127.0.0.1", { retryStrategy: null });
  test.after(() => redis.disconnect());
  await once(redis, "ready");

  await check("Redis keys and values are typed and shown as text, and base64 only by choice", "redis?new=row", async (page) => {
    await save(page, { key: "name", value: "test" });
    assert.equal(await redis.get("name"), "test");
    await line(page, "name").getByRole("cell", { name: "test", exact: true }).waitFor();

    await press(page, "New row");
    await giveAs(page, "value", "base64");
    await field(page, "value").fill("/wA");
    await press(page, "Save");
    await sees(page.getByRole("alert"), "not padded base64");
    await save(page, { key: "binäry", value: "/wA=" });
    assert.deepEqual(await redis.getBuffer("binäry"), Buffer.from([255, 0]));
    await line(page, "binäry").getByRole("cell", { name: "base64 /wA=" }).waitFor();
    await line(page, "binäry").getByRole("link", { name: "Edit" }).click();
    await giveAs(page, "value", "text");
    assert.equal(await field(page, "value").inputValue(), "");
    await giveAs(page, "value", "base64");
    await save(page);
    await sees(page, "Nothing was changed");

    await redis.set("session", "a\r\nb", "EX", 600);
    await line(page, "session").getByRole("link", { name: "Edit" }).click();
    await save(page, { value: "a\nc" });
    assert.equal(await redis.get("session"), "a\r\nc");
    assert.ok((await redis.ttl("session")) > 0);
  });

  await check("a Redis hash is shown as pairs, and edited as text", "redis", async (page) => {
    await redis.hset("user:1", "name", MARKUP, "10", "ten", "2", "two");
    await sees(line(page, "user:1"), `name: ${MARKUP}, 10: ten, 2: two`);
    await shoot(page, "rows-redis");
    await page.getByRole("link", { name: "user:1" }).click();
    await page.getByRole("table", { name: "Hash" }).getByRole("row", { name: "10 ten" }).waitFor();
    await shoot(page, "row-hash");
    await press(page, "Edit");
    await field(page, "value").fill("both");
    await press(page, "Save");
    await sees(page.getByRole("alert"), "a value or a hash, not both");
    await giveAs(page, "value", "absent");
    await save(page, { hash: (await field(page, "hash").inputValue()).replace('"ten"', '"tén", "new": ""') });
    assert.deepEqual(await redis.hkeys("user:1"), ["name", "10", "new", "2"]);
    assert.deepEqual(await redis.hvals("user:1"), [MARKUP, "tén", "", "two"]);
  });

  await check("an edit of a Bag's row keeps its expiry, its other bytes and the key's other rows", "bag?key=1", async (page) => {
    const more = '"more":{"z":1.0,"10":2,"2":3}';
    await sidecar.text("POST", "tables/bag/rows?ttl=9m", `{"id":1,"text":"brief",${more}}`);
    await sidecar.text("POST", "tables/bag/rows?ttl=never", { id: 1, text: "lasting" });
    await sees(panel(page, "brief"), "Expires in 9 min");
    await sees(panel(page, "lasting"), "Expires never");
    await shoot(page, "row-bag");
    await press(panel(page, "brief"), "Edit");
    await save(page, { text: "short" });
    await page.getByRole("link", { name: "Back to the rows" }).click();
    await line(page, "lasting").getByRole("link", { name: "Edit" }).click();
    await save(page, { text: "long" });
    assert.deepEqual(await minutesLeft(sidecar, "tables/bag/rows/1"), { short: 9, long: "never" });
    assert.ok((await sidecar.text("GET", "tables/bag/rows/1")).includes(`{"id":1,"text":"short",${more}}`));
  });

  await check("a Bag's row is deleted alone, and one that has gone is not brought back", "bag?key=2", async (page) => {
    await sidecar.putAll("bag", ["first", "second", "third"].map((text) => ({ id: 2, text })));
    await press(panel(page, "first"), "Delete");
    await press(page, "Delete the row");
    await sees(page, "This key has 2 rows");
    await press(panel(page, "second"), "Edit");
    await field(page, "text").fill("third");
    await press(page, "Save");
    await sees(page.getByRole("alert"), "has such a row already");
    await field(page, "text").fill("edited");
    await sidecar.call("DELETE", "tables/bag/rows/2", { id: 2, text: "second" });
    await press(page, "Save");
    await sees(page.getByRole("alert"), "has changed since you opened it");
    assert.deepEqual((await sidecar.get("tables/bag/rows/2")).rows, [{ id: 2, text: "third" }]);
  });

  await check("a Bag's key with many rows is shown in pages", "bag?key=3", async (page) => {
    await sidecar.putAll("bag", Array.from({ length: 25 }, (_, at) => ({ id: 3, text: `row ${at}` })));
    await press(page, "Next");
    await page.reload();
    await sees(page, "Page 2 of 2");
    assert.equal(await panel(page, "row").count(), 5);
  });

  await check("each kind of sketch shows its estimate, and an edit leaves it alone", "pages", async (page) => {
    const add = Object.fromEntries(KINDS.map((kind) => [kind, kind === "tDigest" ? [1, 2, 3] : ["ada", "ada", MARKUP]]));
    await sidecar.putAll("pages", [{ id: "home", title: "Home" }]);
    const { row } = await sidecar.call("PATCH", "tables/pages/rows/home", { add });
    const estimates = (kind, text) => sees(page.getByRole("list", { name: `Estimate of ${kind}` }), text);
    async function ask(label, text) {
      await page.getByLabel(label).fill(text);
      await page.keyboard.press("Enter");
    }
    await page.getByRole("cell", { name: "bloom sketch" }).waitFor();
    await page.getByRole("link", { name: "home" }).click();
    await estimates("hll", "about 2");
    await estimates("theta", "about 2");
    await estimates("frequentItems", `Frequent: ${JSON.stringify(MARKUP)}: 1`);
    await estimates("tDigest", "Quantile 0.5: 2");
    await ask("items of countMin", "ada");
    await sees(page.getByRole("alert"), "not JSON");
    await ask("items of countMin", '"ada"');
    await estimates("countMin", 'Count of "ada": 2');
    await ask("quantiles of tDigest", "1");
    await estimates("tDigest", "Quantile 1: 3");
    await ask("items of bloom", '"ada", "cy"');
    await page.reload();
    await estimates("bloom", '"ada": probably present');
    await estimates("bloom", '"cy": not present');
    assert.doesNotMatch(await page.getByRole("main").innerText(), /AAAAAAAA/);
    await shoot(page, "row-sketches");

    await press(page, "Edit");
    await giveAs(page, "theta", "empty");
    await save(page, { title: "Start" });
    const edited = await sidecar.get("tables/pages/rows/home");
    assert.equal(JSON.stringify(edited.row), JSON.stringify({ ...row, title: "Start", theta: undefined }));
    await estimates("theta", "about 0");
  });
});

test("tentative rows", async (test) => {
  const buffered = table("buffered", `${CART}, ${AVAILABLE}, flush: {mode: Buffered, interval: 1h}`);
  const manifests = table("carts", `${CART}, ${AVAILABLE}`) + table("bag", `${BAG}, ${AVAILABLE}`) + table("strong", CART) + buffered;
  const store = await Store.start(test, manifests);
  const [sidecar] = store.sidecars;
  const { url } = await store.console();
  const check = (name, address, use) => test.test(name, (test) => browse(test, `${url}/#/rows/${address}`, use));
  const textsOf = async (table) => (await sidecar.call("POST", `tables/${table}/query`, {})).rows.map(({ text }) => text).sort();

  await check("a row that waits in the outbox can be edited, and a committed one is still checked", "buffered?key=1", async (page) => {
    await sidecar.call("POST", "tables/buffered/rows", { id: 1, text: "waiting" });
    await sees(page, "Tentative: this depends on a write");
    await press(page, "Edit");
    await sees(page.getByRole("dialog"), "not committed yet");
    await save(page, { text: "edited" });
    await sees(page, "Saved as a tentative write");
    await sidecar.call("POST", "flush?wait=30s");
    await sees(panel(page, "edited"), /Revision \d+/);
    await press(page, "Edit");
    await field(page, "text").fill("mine");
    await sidecar.call("POST", "tables/buffered/rows", { id: 1, text: "theirs" });
    await press(page, "Save");
    await sees(page.getByRole("alert"), "has changed since you opened it");
    assert.deepEqual(await textsOf("buffered"), ["theirs"]);
  });

  await sidecar.putAll("carts", ["one", "two", "three"].map((text, at) => ({ id: at + 1, text })));
  await sidecar.call("POST", "tables/bag/rows?ttl=9m", { id: 1, text: "old", more: { a: 1, b: 2 } });
  await store.cutOff("sidecar-0");

  await check("while cut off, writes are announced and marked as tentative, and replace nothing unseen", "carts?new=row", async (page) => {
    await sees(page.getByRole("dialog"), "the write will be tentative");
    await field(page, "id").fill("1");
    await press(page, "Save");
    await sees(page.getByRole("alert"), "There is a row with this key already");
    await save(page, { id: "4", text: "four" });
    await sees(page, "Saved as a tentative write");
    await sees(line(page, "four"), "tentative");
    await sees(page, "4 rows · Set");
    assert.doesNotMatch(await line(page, "two").innerText(), /tentative/);
    await shoot(page, "rows-tentative");

    await line(page, "two").getByRole("link", { name: "Edit" }).click();
    await field(page, "text").fill("mine");
    await sidecar.call("POST", "tables/carts/rows", { id: 2, text: "theirs" });
    await press(page, "Save");
    await press(page, "Load it again, and keep my changes");
    await sees(page.getByRole("dialog"), "Changed from: theirs");
    await save(page);
    await sees(line(page, "mine"), "tentative");

    await page.getByRole("link", { name: "3", exact: true }).click();
    await press(page, "Delete");
    await sees(page.getByRole("alertdialog"), "the write will be tentative");
    await press(page, "Delete the row");
    await sees(page, "Deleted as a tentative write");
    assert.deepEqual(await textsOf("carts"), ["four", "mine", "one"]);
  });

  await check("while cut off, a row that expires leaves the list", "carts", async (page) => {
    await sidecar.call("POST", "tables/carts/rows", { id: 9, text: "fleeting" });
    await line(page, "fleeting").waitFor();
    await sidecar.call("PATCH", "tables/carts/rows/9?ttl=4s", {});
    await until("it to go", async () => (await line(page, "fleeting").count()) === 0);
  });

  await check("while cut off, a Bag's row is edited with its expiry, and not lost by a change of spelling", "bag?key=1", async (page) => {
    await press(page, "Edit");
    await save(page, { more: '{"b": 2, "a": 1}' });
    assert.deepEqual(await textsOf("bag"), ["old"]);
    await sees(panel(page, "old"), /"b": 2,\s+"a": 1/);
    await press(page, "Edit");
    await save(page, { text: "new" });
    await sees(page, "Saved as a tentative write");
    assert.deepEqual(await minutesLeft(sidecar, "tables/bag/rows/1"), { new: 9 });
  });

  await check("while cut off, a Strong table's refusal shows in the form, which keeps what was typed", "strong?new=row", async (page) => {
    await field(page, "id").fill("1");
    await press(page, "Save");
    await until("the refusal", () => page.getByRole("dialog").getByRole("alert").isVisible());
    assert.equal(await field(page, "id").inputValue(), "1");
  });

  await check("the marks go once the writes are committed", "carts", async (page) => {
    await sees(line(page, "four"), "tentative");
    store.heal();
    await sidecar.call("POST", "flush?wait=60s");
    await page.getByRole("main").getByText("tentative").first().waitFor({ state: "hidden" });
    assert.deepEqual(await textsOf("carts"), ["four", "mine", "one"]);
    assert.deepEqual(await minutesLeft(sidecar, "tables/bag/rows/1"), { new: 9 });
  });
});

test("a Bag whose rows get another field", async (test) => {
  const fields = "{name: id, type: integer}, {name: text, type: string}";
  const first = table("bag", `type: Bag, key: [id], fields: [${fields}]`);
  const more = "{name: count, type: integer, default: 0}], migrations: [{to: 2, up: {}, down: {}}]";
  const second = table("bag", `type: Bag, key: [id], version: 2, fields: [${fields}, ${more}`);
  const store = await Store.start(test, first, { sidecars: 2, flags: ["--schema", "bag=1"] });
  const [, unpinned] = store.sidecars;
  const { url } = await store.console();
  const check = (name, address, use) => test.test(name, (test) => browse(test, `${url}/#/rows/${address}`, use));
  const stored = async () => (await unpinned.get("tables/bag/rows/1?consistency=linearizable")).rows.toSorted((a, b) => a.count - b.count);
  await unpinned.putAll("bag", [{ id: 1, text: "a" }]);

  await check("a form from before the rollout writes nothing", "bag?key=1", async (page) => {
    await press(page, "Edit");
    await field(page, "text").fill("b");
    store.apply(second);
    await until("the rollout", async () => (await store.sidecars[0].get("tables/bag")).rollout?.phase === "Complete");
    await unpinned.call("DELETE", "tables/bag/rows/1");
    await unpinned.putAll("bag", [3, 4].map((count) => ({ id: 1, text: "a", count })));
    await press(page, "Save");
    await sees(page.getByRole("dialog"), "The table has gone to version 2");
    assert.deepEqual((await stored()).map(({ count }) => count), [3, 4]);
  });

  await check("through a pod that pins the old version, rows are shown, exported and edited whole", "bag", async (page) => {
    await page.getByRole("columnheader", { name: "count" }).waitFor();
    const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Export")]);
    assert.match(fs.readFileSync(await download.path(), "utf8"), /id,text,count\n/);
    await line(page, "3").getByRole("link", { name: "Edit" }).click();
    await save(page, { text: "b" });
    assert.deepEqual(await stored(), [{ id: 1, text: "b", count: 3 }, { id: 1, text: "a", count: 4 }]);
  });

  await check("a new row does not renew an equal one", "bag?new=row", async (page) => {
    await unpinned.call("POST", "tables/bag/rows?ttl=1h", { id: 2, text: "ad\u200bmin" });
    await sees(page.locator("td"), '"ad\\u200bmin"');
    await field(page, "id").fill("2");
    await field(page, "text").fill("ad\u200bmin");
    await press(page, "Save");
    await sees(page.getByRole("dialog"), "This key has such a row already.");
    assert.ok((await unpinned.get("tables/bag/rows/2?consistency=linearizable")).ttlsMs[0] > 0);
  });
});
