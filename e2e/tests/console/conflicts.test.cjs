// The conflict log, filled by a real split: what it shows, and what Restore and Dismiss do to the store.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { MARKUP, PHONE, browse, button, clickAgain, doubleClick, isInView, press, sees, shoot, tabTo } = require("./browser.cjs");
const { Store, manifest, table, until } = require("./store.cjs");

const FIELDS = "fields: [{name: id, type: integer}, {name: value, type: any, optional: true}, {name: blob, type: bytes, optional: true}]";
const available = (name, spec = "") => table(name, `key: [id], ${FIELDS}, replication: {mode: Available}, ${spec}`);
const KEEP_MAJORITY = "replication: {mode: Available}, flush: {onSplit: KeepMajority}";
const MANIFESTS =
  manifest("TableStore", "shop", "recovery: {splitAfter: 1s}").replace("store: shop, ", "") +
  available("carts") +
  available("many") +
  available("sessions", "ttl: 1h") +
  available("labels", "type: Bag, flush: {onSplit: KeepMajority}") +
  table("stock", "key: [shop, item], fields: [{name: shop, type: string}, {name: item, type: integer}], " + KEEP_MAJORITY) +
  available("manual", "flush: {onSplit: Manual}");

const BIG_KEY = "9007199254740993";
const EXACT = `{"id":${BIG_KEY},"value":{"z":1.0,"10":${JSON.stringify(MARKUP)},"2":9007199254740995}}`;
const LONG = "long ".repeat(200);
const MANY = 45;

/** Each row is written on the island first, and then by the majority, which wins. */
const CLASHES = [
  ["carts", '{"id":1,"value":"1"}', '{"id":1,"value":1}'],
  ["carts", '{"id":2,"value":null}', '{"id":2}'],
  ["carts", `{"id":3,"value":"${LONG}lost end","blob":"${btoa("plain text")}"}`, `{"id":3,"value":"${LONG}kept end","blob":"/w=="}`],
  ["carts", '{"id":4,"value":"lost"}', '{"id":4,"value":"kept"}'],
  ["carts", EXACT, `{"id":${BIG_KEY},"value":"kept"}`],
  ["sessions", '{"id":1,"value":"lost"}', '{"id":1,"value":"kept"}'],
  ["labels", '{"id":1,"value":"from the island"}', '{"id":1,"value":"from the majority"}'],
  ["manual", '{"id":1,"value":"held"}', '{"id":1,"value":"kept"}'],
  ...Array.from({ length: MANY }, (_, at) => ["many", `{"id":${at},"value":"lost ${at}"}`, `{"id":${at},"value":"kept ${at}"}`]),
];

async function split(store) {
  const [majority, island] = store.sidecars;
  await island.putAll("carts", [{ id: 5 }]);
  await island.putAll("stock", [{ shop: "..", item: 1 }]);
  await store.cutOff("sidecar-1");
  await island.text("DELETE", 'tables/stock/rows?key=["..",1]');
  for (const [name, lost] of CLASHES) await island.text("POST", `tables/${name}/rows`, lost);
  await island.text("PATCH", "tables/carts/rows/5", { set: { value: "patched" } });
  await until("the absence to count as a split", async () => (await island.get("status")).staleSeconds >= 3);
  for (const [name, , kept] of CLASHES) await majority.text("POST", `tables/${name}/rows`, kept);
  await majority.text("DELETE", "tables/carts/rows/5");
  store.heal();
  await until("the log to fill", async () => (await majority.get("tables/many/conflicts")).conflicts.length === MANY);
  await until("the last write to lose", async () => (await majority.get("tables/carts/conflicts")).conflicts.length === 6);
}

const entry = (page, key) => page.getByRole("region").filter({ has: page.getByRole("link", { name: key, exact: true }) }).first();
const question = (page) => page.getByRole("alertdialog");
const line = (within, name) => within.getByRole("row", { name, exact: true }).waitFor();

test("the conflict log", async (test) => {
  const store = await Store.start(test, MANIFESTS, { sidecars: 2 });
  const [sidecar, other] = store.sidecars;
  await split(store);
  const { url } = await store.console();
  const logOf = async (name) => (await sidecar.get(`tables/${name}/conflicts`)).conflicts;
  const stored = async (name, key) => (await sidecar.text("GET", `tables/${name}/rows/${key}`)).match(/^\{"row":(.*),"revision"/)[1];
  const visit = (title, address, use, viewport) => test.test(title, (test) => browse(test, `${url}/#/conflicts/${address}`, use, viewport));

  await visit("an entry says why it lost, and values that differ never look alike", "carts", async (page) => {
    await line(entry(page, "1"), 'value differs 1 "1"');
    await line(entry(page, "1"), "id 1 1");
    await line(entry(page, "2"), "value differs (absent) null");
    await line(entry(page, "3"), 'blob differs "/w==" (base64) "plain text"');
    await line(entry(page, "5"), 'value differs (no row) "patched"');
    const [{ time, split }] = await logOf("carts");
    for (const fact of ["Overwritten by a newer write", "sidecar-1", `${time}, from split ${split}`]) await sees(entry(page, "1"), fact);
    for (const fact of ["The other side deleted the row", '"set": {']) await sees(entry(page, "5"), fact);
    assert.equal(await entry(page, BIG_KEY).getByRole("link").getAttribute("href"), `#/rows/carts?key=${BIG_KEY}`);
    await shoot(page, "conflicts");

    assert.equal(await page.getByText("lost end").count(), 0);
    await press(entry(page, "3"), "Show in full");
    await sees(page, `"${LONG}lost end"`);
    await sees(page, `"${LONG}kept end"`);
  });

  await visit("Restore shows the row as it is now, and writes the lost one byte for byte", "carts", async (page) => {
    await other.text("PUT", `tables/carts/rows/${BIG_KEY}`, { value: "written since" });
    await press(entry(page, BIG_KEY), "Restore");
    await question(page).getByRole("row", { name: 'value differs "written since" {"z":1.0,"10":' }).waitFor();
    assert.match(await stored("carts", BIG_KEY), /written since/);
    await shoot(page, "restore");
    await press(question(page), "Restore it");
    await sees(entry(page, BIG_KEY), "Replaced when another entry was restored");
    await sees(entry(page, BIG_KEY), "written since");
    assert.equal(await stored("carts", BIG_KEY), EXACT);
  });

  await visit("a row that changes while the question is open is shown again, and not replaced", "carts", async (page) => {
    await press(entry(page, "4"), "Restore");
    await line(question(page), 'value differs "kept" "lost"');
    await other.text("PUT", "tables/carts/rows/4", { value: "seen live" });
    await line(question(page), 'value differs "seen live" "lost"');
    await press(question(page), "Restore it");
    await sees(question(page), "so nothing was restored");
    assert.equal(await stored("carts", 4), '{"id":4,"value":"seen live"}');

    // No live update arrives while a button is held, so this change is one that the page has not shown.
    await button(question(page), "Restore it").hover();
    await page.mouse.down();
    await other.text("PUT", "tables/carts/rows/4", { value: "not seen" });
    await page.mouse.up();
    await line(question(page), 'value differs "not seen" "lost"');
    await sees(question(page), "so nothing was restored");
    assert.equal(await stored("carts", 4), '{"id":4,"value":"not seen"}');

    await press(question(page), "Restore it");
    await sees(page, "has been restored");
    assert.equal(await stored("carts", 4), '{"id":4,"value":"lost"}');
  });

  await visit("restoring says what becomes of the expiry, and in a Bag keeps the other rows", "sessions", async (page) => {
    await press(page, "Restore");
    await sees(question(page), "expires after the table's ttl of 1h");
    await page.goto(`${url}/#/conflicts/labels`);
    await sees(page, "only the majority's writes were kept");
    await press(page, "Restore");
    await sees(question(page).getByRole("table", { name: "Added" }), "from the island");
    await sees(question(page).getByRole("table", { name: "Row 1" }), "from the majority");
    await press(question(page), "Restore it");
    await sees(page, "The log has no entries");
    const { rows } = await sidecar.get("tables/labels/rows/1");
    assert.deepEqual(rows.map((row) => row.value).sort(), ["from the island", "from the majority"]);
  });

  await visit("restoring a lost delete says that it deletes the row, whatever its key", "stock", async (page) => {
    await sees(entry(page, '["..",1]'), "Lost (a delete)");
    await press(page, "Restore");
    await sees(question(page), "restoring it deletes the row");
    await line(question(page), 'shop differs ".." (no row)');
    await press(question(page), "Restore it");
    await sees(page, "Replaced when another entry was restored");
    assert.equal((await sidecar.get("tables/stock")).rows, 0);
  });

  await visit("pages are in the address, and a double click turns one", "many", async (page) => {
    await entry(page, "19").waitFor();
    await doubleClick(button(page, "Next"));
    await entry(page, "20").waitFor();
    await page.reload();
    await entry(page, "39").waitFor();
    await press(page, "Next");
    await entry(page, "44").waitFor();
    assert.ok(await button(page, "Next").isDisabled());
    await press(page, "Previous");
    await entry(page, "20").waitFor();
    await press(page, "First");
    await entry(page, "0").waitFor();
  });

  await visit("Dismiss shows the lost write and asks, and double clicks dismiss only that one", "many", async (page) => {
    await doubleClick(button(entry(page, "0"), "Dismiss"));
    await line(question(page), 'value differs "kept 0" "lost 0"');
    assert.equal((await logOf("many")).length, MANY);
    await doubleClick(button(question(page), "Dismiss for good"));
    await entry(page, "0").waitFor({ state: "detached" });
    // The second half of a slower double click meets the entry that has moved up.
    await button(entry(page, "1"), "Dismiss").hover();
    await clickAgain(page);
    assert.equal(await question(page).count(), 0);
    assert.deepEqual((await logOf("many")).map(({ key }) => key), Array.from({ length: MANY - 1 }, (_, at) => at + 1));
    assert.equal(await stored("many", 0), '{"id":0,"value":"kept 0"}');
  });

  await visit("by keyboard, a repeated Enter dismisses nothing, and the focus stays on the page", "many", async (page) => {
    await entry(page, "1").waitFor();
    await tabTo(page, "Dismiss");
    for (let presses = 0; presses < 3; presses++) await page.keyboard.press("Enter");
    await until("the question to be armed", () => button(question(page), "Dismiss for good").isEnabled());
    assert.equal((await logOf("many")).length, MANY - 1);
    await tabTo(page, "Dismiss for good");
    await page.keyboard.press("Enter");
    await sees(page.locator(":focus"), "has been dismissed");
    assert.equal((await logOf("many"))[0].key, 2);
  });

  await visit("an entry that someone else has dismissed leaves the question about it, with an error", "many", async (page) => {
    await press(entry(page, "2"), "Dismiss");
    await sidecar.text("DELETE", `tables/many/conflicts/${(await logOf("many"))[0].id}`);
    await page.locator("section", { hasText: '"lost 2"' }).waitFor({ state: "detached" });
    await press(question(page), "Dismiss for good");
    await sees(question(page).getByRole("alert"), "has no entry");
    assert.equal((await logOf("many"))[0].key, 3);
  });

  await visit("an empty log does not hide that a split holds writes", "manual", async (page) => {
    await sees(page, "The log has no entries");
    await sees(page, "A split holds 1 write");
  });

  await visit("an unknown table or a foreign cursor gives the sidecar's message", "nowhere", async (page) => {
    await sees(page.getByRole("main").getByRole("alert"), "nowhere");
    assert.equal(await page.getByRole("main").getByRole("button").count(), 0);
    await page.goto(`${url}/#/conflicts/many?cursors=nonsense`);
    await sees(page.getByRole("alert"), "cursor");
    await press(page, "First");
    await entry(page, "3").waitFor();
  });

  const onPhone = async (page) => {
    await press(entry(page, "3"), "Show in full");
    assert.ok((await page.evaluate("document.documentElement.scrollWidth")) <= PHONE.width);
    await press(entry(page, "1"), "Restore");
    await line(question(page), 'value differs 1 "1"');
    assert.ok(await isInView(question(page)));
  };
  await visit("it fits a phone", "carts", onPhone, PHONE);

  await visit("without a majority the row is marked as old, and cannot be restored over", "carts", async (page) => {
    await press(entry(page, "1"), "Restore");
    await until("the question to be armed", () => button(question(page), "Restore it").isEnabled());
    store.signal("voter-0", "SIGSTOP");
    await sees(question(page), "Old: this is from");
    assert.ok(await button(question(page), "Restore it").isDisabled());
  });
});
