// Adding, editing and deleting a row: what is stored is what was typed, and nothing else changes.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { MARKUP, browse, button, doubleClick, goBack, isInView, press, sees, shoot, tabTo } = require("./browser.cjs");
const { Store, example, table } = require("./store.cjs");

const THINGS = `key: [id], fields: [
  {name: id, type: integer}, {name: name, type: string}, {name: note, type: string, optional: true},
  {name: extra, type: any, optional: true}, {name: sizes, type: map, optional: true},
  {name: share, type: float, oneOf: [0.5, 1.0], optional: true}, {name: isNew, type: boolean, optional: true},
  {name: seen, type: timestamp, optional: true}]`;
const ACCOUNTS = `key: [id], autoIncrement: true, fields: [{name: id, type: integer}, {name: email, type: string}],
  indexes: [{name: by-email, fields: [email], unique: true}]`;
const MANIFESTS =
  example("shop/users.yaml") +
  table("things", THINGS) +
  table("accounts", ACCOUNTS) +
  table("sessions", "key: [id], ttl: 20m, fields: [{name: id, type: string}, {name: user, type: string}]");

const field = (page, name) => page.getByRole("dialog").getByLabel(name, { exact: true });
const giveAs = (page, name, label) => field(page, `${name} is given as`).selectOption({ label });
const closed = (page) => page.locator("dialog").waitFor({ state: "detached" });

async function save(page) {
  await press(page, "Save");
  await closed(page);
}

/** Waits for the text to be the error that describes a field. */
async function blames(page, name, text) {
  await sees(page.getByRole("alert"), text);
  const error = page.locator(`[id="${await field(page, name).getAttribute("aria-describedby")}"]`);
  assert.ok((await error.innerText()).includes(text));
}

test("a row's form", async (test) => {
  const store = await Store.start(test, MANIFESTS);
  const [sidecar] = store.sidecars;
  const { url } = await store.console();
  const check = (name, address, use) => test.test(name, (test) => browse(test, `${url}/#/rows/${address}`, use));
  const put = (table, row, parameters = "") => sidecar.text("POST", `tables/${table}/rows${parameters}`, row);
  const stored = async (table, key) => (await sidecar.text("GET", `tables/${table}/rows/${key}`)).match(/^\{"row":(.*),"revision"/s)[1];

  await check("a row with a 64-bit key is added and edited by keyboard, with errors at their fields", "users", async (page) => {
    await sees(page, "No rows.");
    await tabTo(page, "New row");
    await page.keyboard.press("Enter");
    await field(page, "id").and(page.locator(":focus")).waitFor();
    await page.keyboard.type("x");
    await page.keyboard.press("Tab");
    await page.keyboard.insertText(MARKUP);
    await page.keyboard.press("Control+Enter");
    await blames(page, "id", "not an integer");
    await shoot(page, "row-form");
    await page.keyboard.press("Control+A");
    await page.keyboard.type("-9007199254740993");
    await page.keyboard.press("Enter");
    await page.getByRole("cell", { name: MARKUP }).waitFor();

    await tabTo(page, "Edit");
    await page.keyboard.press("Enter");
    await field(page, "role").selectOption("admin");
    await field(page, "tags").fill("[1]");
    await press(page, "Save");
    await blames(page, "tags", 'expected "tags[0]" to be a string');
    await field(page, "tags").fill('["a"]');
    await save(page);
    await page.getByRole("cell", { name: "admin" }).waitFor();
    assert.equal(await page.locator(":focus").innerText(), "Edit");
    const row = `{"id":-9007199254740993,"email":${JSON.stringify(MARKUP)},"role":"admin","tags":["a"],"logins":0}`;
    assert.equal(await stored("users", "-9007199254740993"), row);
  });

  await check("a new row is stored as typed, and text that is not JSON is refused", "things?new=row", async (page) => {
    await field(page, "id").fill("1");
    await field(page, "note").pressSequentially("two\nlines");
    await field(page, "extra").fill('{"x": 1,}');
    await press(page, "Save");
    await blames(page, "extra", "not JSON");
    await field(page, "extra").fill('{"z": 1.50, "10": 12345678901234567890}');
    await giveAs(page, "sizes", "null");
    await field(page, "isNew").selectOption("false");
    await field(page, "seen").fill("2026-03-31T14:00:00+02:00");
    await save(page);
    const rest = '"extra":{"z":1.50,"10":12345678901234567890},"sizes":null,"isNew":false,"seen":"2026-03-31T14:00:00+02:00"';
    assert.equal(await stored("things", 1), `{"id":1,"name":"","note":"two\\nlines",${rest}}`);
    await page.getByRole("link", { name: "Open the row" }).click();
    await sees(page.getByRole("region", { name: "Row" }), '"10": 12345678901234567890');
    await shoot(page, "row");
  });

  await check("an edit leaves other fields their bytes, and no change sends nothing", "things", async (page) => {
    const row = (name) => `{"id":2,"name":"${name}","note":"a\\r\\nb\\nc","sizes":{"z":1,"10":2,"2":3},"share":1}`;
    await put("things", row("old"));
    await page.goto(`${url}/#/rows/things?edit=2`);
    assert.equal(await field(page, "share").locator("option:checked").innerText(), "1.0");
    await field(page, "name").fill("new");
    await save(page);
    assert.equal(await stored("things", 2), row("new"));

    const before = await sidecar.text("GET", "tables/things/rows/2");
    await page.goto(`${url}/#/rows/things?edit=2`);
    await field(page, "share").selectOption({ label: "0.5" });
    await field(page, "share").selectOption({ label: "1.0" });
    await field(page, "sizes").fill('{"z":1, "10":2, "2":3}');
    await giveAs(page, "name", "JSON");
    assert.equal(await field(page, "name").inputValue(), '"new"');
    await save(page);
    await sees(page, "Nothing was changed");
    assert.equal(await sidecar.text("GET", "tables/things/rows/2"), before);
  });

  await check("an edited string keeps its carriage returns", "things", async (page) => {
    await put("things", { id: 3, name: "a\r\nb", note: "a\r\nb\nc" });
    await page.goto(`${url}/#/rows/things?edit=3`);
    await field(page, "name").press("Control+End");
    await page.keyboard.type("\nc");
    assert.equal(await field(page, "note").inputValue(), '"a\\r\\nb\\nc"');
    await field(page, "note").fill('"a\\r\\nb\\nd"');
    await save(page);
    assert.equal(await stored("things", 3), '{"id":3,"name":"a\\r\\nb\\r\\nc","note":"a\\r\\nb\\nd"}');

    await page.goto(`${url}/#/rows/things?edit=3`);
    await field(page, "name is given as").selectOption({ label: "text" });
    await save(page);
    assert.match(await stored("things", 3), /"name":"a\\nb\\nc"/);
  });

  await check("absent, null and empty are three things", "things?key=4", async (page) => {
    await put("things", { id: 4, name: "n", note: "text" });
    const cases = [
      [() => field(page, "note").fill(""), ',"note":""', '""'],
      [() => giveAs(page, "note", "null"), ',"note":null', /^null$/],
      [() => giveAs(page, "note", "absent"), "", /^absent$/],
    ];
    for (const [change, member, shown] of cases) {
      await press(page, "Edit");
      await change();
      await save(page);
      assert.equal(await stored("things", 4), `{"id":4,"name":"n"${member}}`);
      await sees(page.getByRole("definition").nth(2), shown);
    }
  });

  await check("a row's expiry is shown, kept by an edit, and changed on request", "sessions?key=%22..%22", async (page) => {
    const minutesLeft = async (key) => Math.ceil((await sidecar.get(`tables/sessions/rows?key="${key}"`)).ttlMs / 60_000) || "never";
    async function edit(change) {
      await press(page, "Edit");
      await change();
      await save(page);
      return minutesLeft("..");
    }
    await put("sessions", { id: "..", user: "ada" }, "?ttl=never");
    await sees(page, /Revision \d+ · Expires never/);
    assert.equal(await edit(() => field(page, "user").fill("bo")), "never");
    const afterNineMinutes = async () => {
      await field(page, "Expires").selectOption("after");
      await field(page, "Time to live").fill("soon");
      await press(page, "Save");
      await blames(page, "Time to live", "must be a duration");
      await field(page, "Time to live").fill("9m");
    };
    assert.equal(await edit(afterNineMinutes), 9);
    await sees(page, "Expires in 9 min");
    assert.equal(await edit(() => field(page, "user").fill("cy")), 9);
    assert.equal(await edit(() => field(page, "Expires").selectOption("table")), 20);
    assert.equal(await edit(() => field(page, "Expires").selectOption("never")), "never");

    for (const [choice, minutes] of [["usual", 20], ["never", "never"]]) {
      await page.goto(`${url}/#/rows/sessions?new=row`);
      await field(page, "id").fill(choice);
      await field(page, "Expires").selectOption(choice);
      await save(page);
      assert.equal(await minutesLeft(choice), minutes);
    }
  });

  await check("a key is generated, and a new row replaces none", "accounts?new=row", async (page) => {
    await field(page, "email").fill("ada@example.com");
    await doubleClick(button(page, "Save"));
    await closed(page);
    await press(page, "New row");
    await field(page, "email").fill("ada@example.com");
    await press(page, "Save");
    await blames(page, "email", "already has a row");
    await field(page, "id").fill("1");
    await field(page, "email").fill("bo@example.com");
    await press(page, "Save");
    await sees(page.getByRole("alert"), "There is a row with this key already");
    assert.ok(await isInView(page.getByRole("alert")));
    assert.deepEqual((await sidecar.call("POST", "tables/accounts/query", {})).rows, [{ id: 1, email: "ada@example.com" }]);
  });

  await check("another's write neither wipes the form nor is overwritten", "users?key=5", async (page) => {
    await put("users", { id: 5, email: "old" });
    await press(page, "Edit");
    await field(page, "logins").fill("1");
    await field(page, "logins").fill("0");
    await field(page, "email").fill("typed");
    await sidecar.call("PATCH", "tables/users/rows/5", { increment: { logins: 777 } });
    await sees(page.locator("section"), "777");
    await press(page, "Save");
    await sees(page.getByRole("alert"), "has changed since you opened it");
    assert.match(await stored("users", 5), /"old"/);
    await press(page, "Load it again, and keep my changes");
    await page.getByRole("alert").waitFor({ state: "hidden" });
    await save(page);
    assert.equal(await stored("users", 5), '{"id":5,"email":"typed","role":"member","logins":777}');
  });

  await check("a double click on Edit opens one dialog, which a reload keeps and Back closes", "users?equal=[6]", async (page) => {
    await put("users", { id: 6, email: "six" });
    await doubleClick(page.getByRole("link", { name: "Edit" }));
    await field(page, "email").waitFor();
    assert.equal(await page.locator("dialog").count(), 1);
    await page.reload();
    assert.equal(await field(page, "email").inputValue(), "six");
    await goBack(page);
    await closed(page);
    await page.getByRole("cell", { name: "six" }).waitFor();
  });

  await check("a delete shows the row and asks, and deletes only what it has shown", "users?key=7", async (page) => {
    await put("users", { id: 7, email: MARKUP });
    const question = page.getByRole("alertdialog");
    await doubleClick(button(page, "Delete"));
    await sees(question, MARKUP);
    await goBack(page);
    await closed(page);
    await press(page, "Delete");
    await sees(question, MARKUP);
    await sidecar.call("PATCH", "tables/users/rows/7", { set: { email: "newer" } });
    await press(question, "Delete the row");
    await sees(question.getByRole("alert"), "was not deleted");
    await sees(question, "newer");
    await shoot(page, "row-delete");
    assert.match(await stored("users", 7), /newer/);
    await press(question, "Delete the row");
    await sees(page, "There is no such row");
    await page.getByRole("heading", { name: "Key 7" }).and(page.locator(":focus")).waitFor();
    await assert.rejects(stored("users", 7), /row_not_found/);
  });
});
