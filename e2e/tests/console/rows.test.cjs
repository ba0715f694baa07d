// A table's list: searching, paging, keeping up with the store, and exporting.

const assert = require("node:assert/strict");
const fs = require("node:fs");
const { test } = require("node:test");
const { setTimeout: sleep } = require("node:timers/promises");
const { MARKUP, PHONE, browse, button, goBack, isInView, press, sees, shoot } = require("./browser.cjs");
const { Store, example, table, until } = require("./store.cjs");

const fields = (types) => `fields: [${Object.entries(types).map(([name, type]) => `{name: ${name}, type: ${type}}`).join(", ")}]`;
const ordered = (name, types, more = "") => table(name, `type: OrderedSet, key: [id], ${fields({ id: "integer", ...types })}, ${more}`);
const range = (from, through) => Array.from({ length: through - from + 1 }, (_, at) => from + at);
/** Longer than the rows hold still after a move of the pointer, and a reading more. */
const SLOW_CLICK_MS = 2_700;
const WIDE = Object.fromEntries(range(1, 24).map((number) => [`column${number}`, "string"]));
const VISITS = fields({ site: "bytes", day: "integer", city: "string, optional: true", cost: "float" });
const MANIFESTS =
  example("shop/users.yaml") +
  table("visits", `type: OrderedSet, key: [site, day], ${VISITS}, indexes: [{name: by-city, fields: [city, cost]}]`) +
  ordered("notes", { text: "string" }) +
  ordered("large", { text: "string" }) +
  ordered("slow", { numbers: "list" }) +
  ordered("wide", WIDE) +
  ordered("carts", { items: "integer" }, "ttl: 1h, replication: {mode: Available}");

const grid = (page) => page.getByRole("table", { name: "Rows" });
const keysShown = (page) => grid(page).locator("td:first-child a:first-child").allInnerTexts();

/** Waits until the list has just these keys, in this order. */
const lists = (page, keys) => until("the rows", async () => assert.deepEqual(await keysShown(page), keys.map(String)) ?? true);

async function search(page, condition) {
  await page.getByLabel("Condition").fill(condition);
  await press(page, "Search");
}

test("a table's list", async (test) => {
  const store = await Store.start(test, MANIFESTS + example("rollout/v1.yaml"), { sidecars: 2 });
  const [near, far] = store.sidecars;
  const { url } = await store.console();
  const check = (name, address, use, viewport) => test.test(name, (test) => browse(test, `${url}/#/rows/${address}`, use, viewport));
  await near.putAll("users", range(1, 120).map((id) => ({ id, email: id === 2 ? MARKUP : `user${id}@example.com` })));

  await check("the facts are given, with a link to an Available table's conflicts", "carts", async (page) => {
    await sees(page, "0 rows · OrderedSet by id · version 1 · Available · ttl 1h");
    assert.equal(await page.getByRole("main").getByRole("link", { name: "Conflicts" }).getAttribute("href"), "#/conflicts/carts");
  });

  await check("pages survive a reload, and a double click turns one", "users", async (page) => {
    await lists(page, range(1, 50));
    await sees(page, MARKUP);
    await shoot(page, "rows");
    await press(page, "Next");
    await lists(page, range(51, 100));
    // The second half of a double click, once the next page is there to be turned. Playwright does not count clicks in Firefox.
    await button(page, "Next").dispatchEvent("click", { detail: 2 });
    await page.reload();
    await lists(page, range(51, 100));
    await sees(page, "Page 2");
    await button(page, "Next").press("Enter");
    await lists(page, range(101, 120));
    assert.equal(await page.locator(":focus").innerText(), "Next");
    await press(page, "Previous");
    await lists(page, range(51, 100));
    await press(page, "First");
    await lists(page, range(1, 50));
  });

  await check("a search survives a reload and a visit to a row, and a bad one is explained", "users", async (page) => {
    await search(page, "row.nope > 1");
    await sees(page.getByRole("alert"), "nope");
    await page.getByLabel("Reverse").check();
    await search(page, "row.id > 117");
    await lists(page, [120, 119, 118]);
    await page.reload();
    await page.getByRole("link", { name: "119" }).click();
    await page.getByRole("link", { name: "Back to the rows" }).click();
    await lists(page, [120, 119, 118]);
    assert.equal(await page.getByLabel("Condition").inputValue(), "row.id > 117");
    await goBack(page);
    await goBack(page);
    await goBack(page);
    await until("the earlier search", async () => (await page.getByLabel("Condition").inputValue()) === "row.nope > 1");
  });

  await check("values and ranges are looked up in a key or index of several fields", "visits", async (page) => {
    const visits = [["home", 1, "Oslo", 1], ["home", 2, "Oslo", 2.5], ["help", 1, "Bergen", 3], ["shop", 1, undefined, 4]];
    await near.putAll("visits", visits.map(([site, day, city, cost]) => ({ site: btoa(site), day, city, cost })));
    async function lookUp(kind, typed) {
      await page.getByLabel("Look up").selectOption(kind);
      for (const [label, text] of Object.entries(typed)) await page.getByLabel(label, { exact: true }).fill(text);
      await press(page, "Search");
    }
    await lookUp("Equal to", { "day equal to": "2" });
    await sees(page.getByRole("alert"), "Give site too");
    await lookUp("Equal to", { "site equal to": "home", "day equal to": "two" });
    await sees(page.getByRole("alert"), "not an integer");
    await lookUp("Equal to", { "day equal to": "2" });
    await lists(page, ["home, 2"]);
    await lookUp("Equal to", { "day equal to": "" });
    await lists(page, ["home, 1", "home, 2"]);
    await lookUp("Starting with", { "site starting with": "h" });
    await lists(page, ["help, 1", "home, 1", "home, 2"]);

    await page.getByLabel("Order").selectOption("by-city");
    await lookUp("From, through", { "city through": "Bergen" });
    await lists(page, ["help, 1"]);
    await lookUp("From, through", { "city from": "Oslo", "cost from": "1.5", "city through": "Oslo" });
    await lists(page, ["home, 2"]);
    await page.reload();
    await lists(page, ["home, 2"]);
    assert.equal(await page.getByLabel("cost from", { exact: true }).inputValue(), "1.5");
    await shoot(page, "rows-lookup");
    await page.getByLabel("Look up").selectOption("Equal to");
    await page.getByLabel("city equal to is given as").selectOption("null");
    await press(page, "Search");
    await lists(page, ["shop, 1"]);
  });

  await check("a search follows another pod's writes and expiry, and is not run while nothing changes", "notes", async (page) => {
    await far.putAll("notes", range(1, 5).map((id) => ({ id, text: "first" })));
    await search(page, "row.id < 4");
    await lists(page, [1, 2, 3]);
    await far.call("PATCH", "tables/notes/rows/1", { set: { text: "second" } });
    await far.call("DELETE", "tables/notes/rows/2");
    await far.call("PATCH", "tables/notes/rows/3?ttl=2s", {});
    await lists(page, [1]);
    await sees(grid(page), "second");
    await sees(page, "3 rows · OrderedSet");
    const asked = [];
    page.on("request", (request) => asked.push(request.url().split("/").at(-1)));
    await until("more readings of the table", () => asked.filter((route) => route === "notes").length >= 6);
    assert.ok(!asked.includes("query"));
  });

  await check("a page is filled from answers that end early for their size", "large", async (page) => {
    for (const id of range(1, 60)) await near.call("POST", "tables/large/rows", { id, text: "x".repeat(120_000) });
    assert.ok((await near.call("POST", "tables/large/query", { limit: 50 })).rows.length < 50);
    await lists(page, range(1, 50));
    await press(page, "Next");
    await lists(page, range(51, 60));
  });

  await check("a costly search goes on past empty answers, then rests and says that it is old", "slow", async (page) => {
    // Rows are added until the scan takes longer than one answer may.
    const where = "row.numbers.all(a, row.numbers.all(b, a + b > 0)) && row.id == 999999";
    let count = 0;
    do {
      await near.putAll("slow", range(count + 1, count * 2 + 100).map((id) => ({ id, numbers: range(1, 100) })));
      count = count * 2 + 100;
    } while (!(await near.call("POST", "tables/slow/query", { where })).cutOff);
    await near.putAll("slow", [{ id: 999999, numbers: [1] }]);
    await search(page, where);
    await lists(page, [999999]);
    await far.call("PATCH", "tables/slow/rows/999999", { set: { numbers: [7] } });
    await sees(page, "Old: the table may have changed");
    await sees(grid(page), "[1]");
    await press(page, "Refresh");
    await until("the new row", () => grid(page).getByText("[7]").isVisible());
  });

  await check("a wide and busy table keeps its scroll, and each click opens the row that it was on", "wide", async (page) => {
    const row = (id) => ({ id, ...Object.fromEntries(Object.keys(WIDE).map((name) => [name, `${name} of ${id}`])) });
    await near.putAll("wide", range(1, 30).map(row));
    let isWriting = true;
    const writer = (async () => {
      for (let id = 0; isWriting; id--) await far.call("POST", "tables/wide/rows", row(id));
    })();
    try {
      await grid(page).waitFor();
      const scroller = page.locator(".grid");
      await scroller.evaluate((element) => (element.scrollLeft = 900));
      for (let round = 0; round < 2; round++) {
        await page.mouse.move(0, 0);
        const [first] = await keysShown(page);
        await until("new rows", async () => (await keysShown(page))[0] !== first);
        assert.equal(await scroller.evaluate((element) => element.scrollLeft), 900);
        // In one step, since the link that is fourth now will be further down in a moment.
        const { x, y } = await scroller.evaluate((element) => element.querySelectorAll(".rows-edit")[3].getBoundingClientRect().toJSON());
        assert.ok(x > (await scroller.boundingBox()).x && x < page.viewportSize().width / 2, `Edit is at ${x}`);
        let moves = 0;
        await until("the rows to hold still for the pointer", async () => {
          await page.mouse.move(x + 5 + (moves++ % 2), y + 5);
          return page.getByText("Old: the table may have changed").isVisible();
        });
        await page.mouse.down();
        const aimedAt = (await keysShown(page))[3];
        await sleep(SLOW_CLICK_MS);
        await page.mouse.up();
        await sees(page.getByRole("dialog"), new RegExp(`^${aimedAt}$`));
        await page.keyboard.press("Escape");
        await page.getByRole("dialog").waitFor({ state: "hidden" });
      }
    } finally {
      isWriting = false;
      await writer;
    }
  });

  await check("a rollout's bad row is put right from its link, and the columns then follow", "people", async (page) => {
    const names = { ada: "Ada Lovelace", plato: "Plato", zeno: "Zeno" };
    await near.putAll("people", Object.entries(names).map(([id, name]) => ({ id, name, email: `${id}@example.com` })));
    await search(page, "row.id == 'ada'");
    await sees(grid(page), "Ada Lovelace");
    store.apply(MANIFESTS + example("rollout/v2.yaml"));
    const obstacle = (id) => page.locator(`a[href$="key=%22${id}%22"]`).first();
    await obstacle("zeno").click();
    await press(page, "Delete");
    await press(page, "Delete the row");
    await sees(page, "There is no such row");
    await obstacle("plato").click();
    await sees(page, "plato@example.com");
    await press(page, "Edit");
    await page.getByLabel("name", { exact: true }).fill("Plato Aristocles");
    await press(page, "Save");
    await sees(page.getByRole("region", { name: "Row" }), /^Aristocles$/);
    await page.goto(`${url}/#/rows/people?where=row.id+==+'ada'`);
    await lists(page, ["ada"]);
    await sees(page, "version 2");
    assert.deepEqual(await grid(page).getByRole("columnheader").allInnerTexts(), ["id", "first", "last", "email", "logins"]);
    store.apply(MANIFESTS + example("rollout/v1.yaml"));
    await sees(grid(page), "Ada Lovelace");
    assert.deepEqual(await grid(page).getByRole("columnheader").allInnerTexts(), ["id", "name", "email"]);
  });

  await check("all rows of a search are exported, and a refusal shows at the button", "users?where=row.id+>+60", async (page) => {
    async function exported(format) {
      await page.getByLabel("Format of the export").selectOption({ label: format });
      const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Export")]);
      return fs.readFileSync(await download.path(), "utf8");
    }
    assert.deepEqual(JSON.parse(await exported("JSON")).map(({ id }) => id), range(61, 120));
    assert.match(await exported("JSON Lines"), /^\{"id":61,.*\}\n\{"id":62,/);
    assert.match(await exported("CSV"), /^\uFEFFid,email,role,tags,logins\r?\n61,user61@example.com,/);
    assert.match(await exported("TSV"), /^\uFEFF?id\temail\t/);
    await search(page, "row.nope > 1");
    await sees(page, "This search is refused");
    await press(page, "Export");
    await sees(page.locator(".action", { hasText: "Export" }).getByRole("alert"), "nope");
  });

  await check("a nonsensical address gets a plain message", "nowhere?new=row", async (page) => {
    await sees(page.getByRole("alert"), "nowhere");
    assert.equal(await page.getByRole("main").getByRole("button").count(), 0);
    const messages = {
      "users?index=gone&equal=[1]": 'no index "gone"',
      "users?from={": "not a JSON array",
      "users?equal=[{},2]": "This search is refused",
      "users?cursors=zz&page=-1": "does not come from this query",
      "users?key={": "is not JSON",
      "users?key=[1,2]": "the key needs one value",
      "users?key=404": "There is no such row",
      "users?edit=%22x%22": "to be an integer",
      "users?delete=404": "There is no such row",
      "": "names no table",
    };
    for (const [address, message] of Object.entries(messages)) {
      await page.goto(`${url}/#/rows/${address}`);
      await sees(page, message);
    }
  });

  const onPhone = async (page) => {
    const fits = async () => assert.ok((await page.evaluate("document.documentElement.scrollWidth")) <= PHONE.width);
    await grid(page).waitFor();
    await fits();
    await shoot(page, "rows-phone");
    await page.getByRole("link", { name: "2", exact: true }).click();
    await sees(page, MARKUP);
    await fits();
    await press(page, "Edit");
    await button(page, "Save").waitFor();
    assert.ok(await isInView(page.getByRole("dialog")));
    await shoot(page, "row-form-phone");
  };
  await check("on a phone nothing is wider than the screen", "users", onPhone, PHONE);
});
