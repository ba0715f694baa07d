// The overview of a store that has its majority: members, charts, tables and their notices. The charts' arithmetic needs no browser.

const assert = require("node:assert/strict");
const { once } = require("node:events");
const net = require("node:net");
const { test } = require("node:test");
const { MARKUP, PHONE, browse, region, sees, shoot, tabTo } = require("./browser.cjs");
const { Store, example, manifest, table, until } = require("./store.cjs");

const source = (name) => import(`../../../cli/src/console/pages/store/${name}.js`);
const FIELDS = "key: [id], fields: [{name: id, type: integer}, {name: text, type: string}]";
/** The present value of a chart's line, or NaN if it has none. */
const figure = async (page, chart, line = 0) => parseFloat((await region(page, chart).getByRole("definition").nth(line).innerText()).replace(",", ""));

/** How many of a chart's pixels have that colour, give or take the smoothing of a line. */
const pixels = (page, chart, colour) =>
  region(page, chart).locator("canvas").evaluate((canvas, colour) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let count = 0;
    for (let at = 0; at < data.length; at += 4) {
      if (data[at + 3] > 128 && colour.every((part, channel) => Math.abs(data[at + channel] - part) < 8)) count++;
    }
    return count;
  }, colour);

/** Reads, writes and pings through one sidecar each, for as long as `use` runs. */
async function withTraffic(store, use) {
  const redis = net.connect(store.redisPort, "127.0.0.1");
  let isWanted = true;
  async function keepBusy() {
    while (isWanted) {
      await store.sidecars[1].get("tables/users/rows/1");
      await store.sidecars[1].call("PATCH", "tables/users/rows/1", { increment: { logins: 1 } });
      redis.write("PING\r\n");
      await once(redis, "data");
    }
  }
  await Promise.all([keepBusy(), use().finally(() => (isWanted = false))]).finally(() => redis.destroy());
}

test("a store at work", async (test) => {
  const others = example("shop/users.yaml") + manifest("ReplicatedQueue", "emails") + manifest("ReplicatedTopic", "orders");
  const manifests = (people, indexes = "") => others + example(`rollout/${people}.yaml`) + table("notes", `${FIELDS}, ${indexes}`);
  const store = await Store.start(test, manifests("v1"), { voters: 3, sidecars: 2, redis: true });
  const [sidecar] = store.sidecars;
  await sidecar.putAll("users", Array.from({ length: 1_200 }, (_, id) => ({ id, email: `user${id}@example.com` })));
  await sidecar.call("POST", "queues/emails/messages", { body: "welcome" });
  const { url } = await store.console();

  await test.test("it shows the members in their roles, and the tables under plain names", (test) =>
    browse(test, url, async (page) => {
      await sees(page, "All is well: 3 voters and 2 sidecars are in touch.");
      const cards = region(page, "The majority").getByRole("listitem");
      const { members } = await sidecar.get("members");
      assert.equal(await cards.count(), 5);
      for (const { name, role } of members) await cards.filter({ hasText: new RegExp(`^${name} .*${role} in touch$`) }).waitFor();
      assert.match(await cards.filter({ hasText: "this console" }).innerText(), /^sidecar-0/);
      await page.getByRole("row", { name: /^users table 1,200 \d+ KiB 1 Strong MemoryAndDisk/ }).waitFor();
      await page.getByRole("row", { name: /^emails queue 1 / }).waitFor();
      const names = await page.getByRole("main").getByRole("table").getByRole("link").allInnerTexts();
      assert.deepEqual(names, ["notes", "people", "redis", "users", "emails", "orders"]);
      await page.getByRole("main").getByRole("link", { name: "emails" }).click();
      await page.getByRole("heading", { level: 1, name: "emails" }).waitFor();
    }));

  await test.test("the charts follow the traffic of the whole store, and of a member that is chosen by keyboard", (test) =>
    browse(test, url, (page) =>
      withTraffic(store, async () => {
        const lines = [["Reads a second", 0], ["Reads a second", 1], ["Writes a second", 0], ["Mean latency", 1], ["Memory", 0], ["Disk", 0]];
        for (const [chart, line] of lines) await until(`${chart} to rise`, async () => (await figure(page, chart, line)) > 0);
        await sees(region(page, "Mean latency"), /p99 read ≤ [\d.]+ [µm]?s, write ≤/);
        await shoot(page, "overview");

        await tabTo(page, "sidecar-0 this console Sidecar in touch");
        await page.keyboard.press("Enter");
        await sees(region(page, "Memory"), "Its limit is 1 GiB");
        await page.reload();
        await until("sidecar-0 to have no writes", async () => (await figure(page, "Writes a second")) === 0);
        await until("its Redis commands", async () => (await figure(page, "Reads a second", 1)) > 0);
        await page.getByLabel("Charts of").selectOption("sidecar-1");
        await until("sidecar-1 to have them", async () => (await figure(page, "Writes a second")) > 0);
        await page.getByLabel("Charts of").selectOption("voter-0");
        await sees(region(page, "Disk"), "are free");
        assert.equal(await region(page, "Writes a second").count(), 0);
      }),
    ));

  await test.test("the history outlives another page and a reload", (test) =>
    browse(test, url, async (page) => {
      const chart = region(page, "Memory");
      /** The pointer finds the nearest sample, which at the left edge is the oldest. */
      async function oldest() {
        await chart.locator(".u-over").hover({ position: { x: 1, y: 10 } });
        return chart.getByRole("heading").locator("small").innerText();
      }
      await until("some samples", async () => (await figure(page, "Reads a second")) >= 0);
      const began = await oldest();
      await page.getByRole("navigation").getByRole("link", { name: "Splits" }).click();
      await sees(page, "No split or other recovery is on record.");
      await page.evaluate("history.back()");
      assert.equal(await oldest(), began);
      await page.reload();
      assert.equal(await oldest(), began);
    }));

  await test.test("the charts take the scheme's colours, and fit a phone", (test) =>
    browse(test, url, async (page) => {
      const accents = { Light: [0x1d, 0x5b, 0xd6], Dark: [0x7f, 0xb0, 0xff] };
      await until("a light line", async () => (await pixels(page, "Memory", accents.Light)) > 0);
      await page.getByLabel("Colours").selectOption("Dark");
      await until("a dark line", async () => (await pixels(page, "Memory", accents.Dark)) > 0);
      assert.equal(await pixels(page, "Memory", accents.Light), 0);
      await page.setViewportSize(PHONE);
      await until("the chart to shrink", async () => (await region(page, "Memory").locator("canvas").boundingBox()).width < PHONE.width / 2 - 30);
      assert.ok(await page.evaluate("document.documentElement.scrollWidth <= innerWidth"));
    }));

  await test.test("a nonsensical address is named", (test) =>
    browse(test, `${url}/#/?member=${encodeURIComponent(MARKUP)}&page=x&unfold=%22`, async (page) => {
      await sees(page, `No member "${MARKUP}" can be seen from here.`);
      await sees(page, "The list has no such page.");
    }));

  await test.test("a unique index that has failed is flagged here and on its table, until its rows are put right", (test) =>
    browse(test, url, async (page) => {
      await sidecar.putAll("notes", [1, 2].map((id) => ({ id, text: MARKUP })));
      store.apply(manifests("v1", "indexes: [{name: by-text, fields: [text], unique: true}]"));
      await sees(region(page, "Notices"), "The index by-text has failed.");
      await sees(page, "1 thing needs attention");
      await page.getByRole("row", { name: /^notes .* index failed/ }).waitFor();
      await region(page, "Notices").getByRole("link", { name: "notes" }).click();
      await page.getByRole("heading", { level: 1, name: "notes" }).waitFor();
      await sees(page, (await sidecar.get("tables/notes")).indexes[0].message);
      await sidecar.call("DELETE", "tables/notes/rows/2");
      await page.getByText("The index by-text").waitFor({ state: "hidden" });
    }));

  await test.test("a blocked rollout links to the row that is in its way", (test) =>
    browse(test, url, async (page) => {
      const id = `a/b?c#${MARKUP}`;
      await sidecar.putAll("people", [{ id, name: "Mononym", email: "m@example.com" }, { id: "ada", name: "Ada King", email: "a@example.com" }]);
      store.apply(manifests("v2"));
      await page.getByRole("progressbar", { name: "people: version 1 to 2, Blocked" }).waitFor();
      await page.getByRole("row", { name: /^people .* rollout blocked/ }).waitFor();
      await region(page, "Notices").getByRole("link", { name: "cannot be converted" }).click();
      await sees(region(page, "Row"), "Mononym");
      await sidecar.call("DELETE", `tables/people/rows?key=${encodeURIComponent(JSON.stringify(id))}`);
      await page.evaluate("history.back()");
      await page.getByRole("row", { name: /^people table 1 \d+ B 2 / }).waitFor();
      await sees(page, "All is well");
    }));
});

test("a large store is folded and paged, and a fault on its last page is still found", async (test) => {
  const names = Array.from({ length: 90 }, (_, at) => `t${100 + at}`);
  const manifests = (indexes) => names.map((name) => table(name, `${FIELDS}, ${name === names.at(-1) ? indexes : ""}`)).join("");
  const store = await Store.start(test, manifests(""), { sidecars: 12 });
  await store.sidecars[0].putAll(names.at(-1), [1, 2].map((id) => ({ id, text: "same" })));
  store.apply(manifests("indexes: [{name: by-text, fields: [text], unique: true}]"));
  const { url } = await store.console(["--url", store.sidecars[11].url]);
  await browse(test, url, async (page) => {
    const open = new Set();
    let mostOpen = 0;
    page.on("request", (request) => request.url().includes("/v1/tables/") && (mostOpen = Math.max(mostOpen, open.add(request).size)));
    for (const end of ["response", "requestfailed"]) page.on(end, (ended) => open.delete(ended.request?.() ?? ended));
    await sees(region(page, "Notices"), "The index by-text has failed.");
    assert.equal(mostOpen, 1);

    const majority = region(page, "The majority");
    await sees(majority, "2 more sidecars");
    await sees(majority, "this console");
    assert.equal(await majority.getByRole("listitem").count(), 11);
    await majority.getByRole("link", { name: "Show more" }).click();
    await majority.getByRole("listitem").nth(12).waitFor();

    assert.equal(await page.getByRole("row").count(), 21);
    await page.getByRole("link", { name: "Next" }).click();
    await page.reload();
    await page.getByRole("row", { name: /^t120 table 0 0 B/ }).waitFor();
  });
});

const BOUNDS = [0.001, 0.004];
/** A sidecar that has served `reads`, each in half a millisecond. */
function reporting(name, uptimeMs, reads, more = {}) {
  const latencies = (count) => ({ counts: [count, 0, 0], seconds: count * 0.0005 });
  const gauges = { memoryBytes: 100, diskBytes: 10, outboxWrites: 3 };
  const figures = { uptimeMs, reads: latencies(reads), writes: latencies(0), redisCommands: 0, failures: 0, ...gauges, ...more };
  return { name, role: "Sidecar", state: "InTouch", lag: 0, figures };
}

/** Each answer is the second at which it came, and then its members. */
async function historyOf(answers, hasLeader = true) {
  const history = new (await source("history")).History();
  for (const [second, ...members] of answers) history.record({ hasLeader, members }, second * 1000);
  return history;
}

test("the charts' arithmetic", async (test) => {
  const { boundOf, latenciesOf, measure } = await source("figures");
  /** Each report is the second at which it was seen, the member's uptime in seconds, and its count of reads. */
  const RATES = [
    ["a rate is by the member's own clock", [[0, 10, 0], [2, 11, 50], [4, 15, 250]], [null, 50, 50]],
    ["a report that is seen twice is no dip", [[0, 10, 0], [2, 12, 20], [4, 12, 20], [6, 16, 60]], [null, 10, 10, 10]],
    ["a report that never changes ends the line", [[0, 10, 0], [2, 12, 20], [6, 12, 20], [8, 12, 20]], [null, 10, 10, null]],
    ["a restart is a gap and no spike", [[0, 90, 900], [2, 1, 5], [4, 3, 25]], [null, null, 10]],
    ["so is a restart that only the counters show", [[0, 1, 900], [2, 2, 5]], [null, null]],
    ["a silence is a gap, and not averaged over", [[0, 10, 0], [2, 12, 20], [60, 70, 9_000], [62, 72, 9_020]], [null, 10, null, null, 10]],
  ];
  for (const [name, reports, rates] of RATES) {
    await test.test(name, async () => {
      const history = await historyOf(reports.map(([second, uptime, reads]) => [second, reporting("a", uptime * 1000, reads)]));
      assert.deepEqual(history.series("a", ["reads"]).lines, [rates]);
    });
  }

  await test.test("the mean weighs each request alike, and outboxes are not added up", async () => {
    const slow = (uptimeMs, count) => reporting("b", uptimeMs, 0, { reads: { counts: [0, count, 0], seconds: count * 0.003 } });
    const { present } = await historyOf([[0, reporting("a", 0, 0), slow(0, 0)], [2, reporting("a", 2_000, 180), { ...slow(2_000, 20), lag: 7 }]]);
    const { values, missing } = measure(present);
    assert.ok(Math.abs(values.readMean - 0.00075) < 1e-12);
    assert.deepEqual([values.reads, values.writeMean, values.memory, values.outbox, values.lag, missing], [100, undefined, 200, 3, 7, {}]);
    assert.deepEqual([0.9, 0.99].map((share) => boundOf(latenciesOf(present, "reads"), BOUNDS, share)), BOUNDS);
  });

  await test.test("a percentile is a bound, if there is one", async () => {
    assert.deepEqual([[0, 0, 0], [99, 1, 0], [98, 0, 2]].map((counts) => boundOf({ counts }, BOUNDS, 0.99)), [undefined, 0.001, Infinity]);
    assert.deepEqual([25e-6, 4e-4, 1.6e-3, 0.1024, 1.6384].map((await source("units")).timeBound), ["25 µs", "400 µs", "1.6 ms", "103 ms", "1.7 s"]);
  });

  await test.test("a total that lacks a member is marked, once all have had time to report", async () => {
    const silent = { name: "b", role: "Sidecar", state: "Silent", lag: null, figures: null };
    const history = await historyOf([0, 2, 4, 6].map((second) => [second, reporting("a", second * 1000, second), silent]));
    const { lines, isPartial } = history.series("", ["memory"]);
    assert.deepEqual([lines, isPartial], [[[null, null, null, 100]], [false, false, false, true]]);
    assert.equal(measure(history.present).missing.reads, 1);
  });

  await test.test("voters alone make no total of traffic", async () => {
    const { present } = await historyOf([0, 2].map((second) => [second, { ...reporting("v", second * 1000, 0), role: "Leader" }]));
    assert.deepEqual(Object.keys(measure(present).values), ["memory", "disk", "lag"]);
  });

  await test.test("the history is bounded, and forgets a member that has gone", async () => {
    const history = await historyOf(Array.from({ length: 2_000 }, (_, second) => [second, reporting(second < 9 ? "gone" : "a", second * 1000, 0)]));
    assert.deepEqual([...history.samples].map(([subject, samples]) => [subject, samples.length]), [["", 450], ["a", 450]]);
  });
});
