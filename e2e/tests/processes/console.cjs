// Uses the console as a person would. `console.rs` has set the store up; the next port is a cut-off sidecar's console.

const assert = require("node:assert/strict");
const { execSync } = require("node:child_process");
const { chromium } = require("playwright-core");

const [url, islandUrl] = [0, 1].map((at) => `http://127.0.0.1:${Number(process.argv[2]) + at}`);
const stored = async (path, init) => (await fetch(`${url}/v1/${path}`, init)).text();
const MARKUP = '<img src=x onerror="document.title=1">';

async function use(page) {
  const sees = (text) => page.getByText(text).first().waitFor();
  const press = (name) => page.getByRole("button", { name, exact: true }).first().click();
  const visit = (name) => page.getByRole("navigation").getByRole("link", { name, exact: true }).click();
  const field = (name) => page.getByRole("dialog").getByLabel(name, { exact: true });
  const shoot = (name) => page.screenshot({ path: `dist/screenshots/${name}.png` });
  const style = (selector, name) => page.locator(selector).first().evaluate((it, name) => globalThis.getComputedStyle(it)[name], name);

  await page.goto(url);
  await page.getByRole("region", { name: "Down, gone or cut off" }).getByText("sidecar-2").waitFor();
  assert.equal(await page.getByRole("region", { name: "With the leader" }).getByRole("listitem").count(), 5);
  await page.getByRole("progressbar", { name: "people: version 1 to 2, Blocked" }).waitFor();
  await shoot("overview");

  // By keyboard alone, from the top of the page to a saved row.
  const tabTo = async (text) => {
    for (let tabs = 0; (await page.evaluate("document.activeElement.textContent")) !== text; tabs++) {
      assert.ok(tabs < 30, `Tab does not reach ${text}`);
      await page.keyboard.press("Tab");
    }
    await page.keyboard.press("Enter");
  };
  await tabTo("users");
  await sees("user50@example.com");
  await tabTo("New row");
  await page.keyboard.type("x");
  await page.keyboard.press("Tab");
  await page.keyboard.insertText(MARKUP);
  await page.keyboard.press("Enter");
  await page.locator("#field-id-error").getByText('expected "id" to be an integer').waitFor();
  await shoot("form");
  await page.keyboard.press("Control+A");
  await page.keyboard.type("-9007199254740993");
  await page.keyboard.press("Enter");
  await page.getByRole("cell", { name: MARKUP }).waitFor();
  await page.getByRole("cell", { name: "-9007199254740993" }).waitFor();
  assert.equal(await page.locator("main img").count(), 0);

  await press("Edit");
  await field("role").selectOption("admin");
  await field("tags").fill("[1]");
  await press("Save");
  await page.locator("#field-tags-error:not(:empty)").waitFor();
  await field("tags").fill('["a"]');
  await press("Save");
  await page.getByRole("cell", { name: "admin" }).waitFor();
  assert.match(await stored("tables/users/rows/-9007199254740993"), /"id":-9007199254740993,.*"role":"admin","tags":\["a"\]/);

  await press("Edit");
  await field("role").waitFor();
  await stored("tables/users/rows/-9007199254740993", { method: "PATCH", body: '{"increment": {"logins": 777}}' });
  await press("Save");
  await sees("has changed since you opened it");
  await page.keyboard.press("Escape");
  await page.getByRole("cell", { name: "777" }).waitFor();
  await press("Edit");
  await press("Delete");
  await press("Really delete");
  await sees("120 rows");

  await press("Next");
  await sees("user100@example.com");
  await page.getByLabel("Condition").fill("row.nope > 1");
  await press("Search");
  await page.getByRole("alert").getByText("nope").waitFor();
  await page.getByLabel("Condition").fill("row.id > 110");
  await press("Search");
  await sees("user120@example.com");
  assert.equal(await page.getByRole("row").count(), 11);

  const light = await style("body", "backgroundColor");
  await page.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await style("body", "backgroundColor"), light);
  await shoot("rows-dark");
  await page.getByLabel("Colours").selectOption("Light");
  assert.equal(await style("body", "backgroundColor"), light);

  await visit("emails");
  await press("Dead 1");
  await sees("<b>bounced</b>");
  await shoot("queue");
  await press("Redrive");
  await sees("Waiting 2");
  await visit("orders");
  await sees('{"total":30}');

  await visit("carts");
  await page.getByRole("link", { name: "Conflicts" }).click();
  await page.getByRole("row", { name: "text a teapot <i>two mugs</i>" }).waitFor();
  await shoot("conflicts");
  await press("Restore what was lost");
  await sees("Replaced");
  assert.match(await stored("tables/carts/rows/1"), /two mugs/);

  await page.goto(islandUrl);
  await page.getByRole("region", { name: "This island" }).getByText("sidecar-2").waitFor();
  await sees("This sidecar is cut off");
  assert.equal(await style("main a", "color"), "rgb(1, 2, 3)");
  await shoot("island");
}

(async () => {
  const executablePath = process.env.PODTABLE_CHROMIUM ?? execSync("command -v chromium || command -v google-chrome").toString().trim();
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  try {
    const [page, trouble] = [await browser.newPage({ viewport: { width: 1200, height: 880 } }), []];
    page.on("pageerror", (error) => trouble.push(error.message));
    page.on("request", (request) => request.url().startsWith("http://127.0.0.1:") || trouble.push(request.url()));
    await use(page).finally(() => page.screenshot({ path: "dist/screenshots/last.png" }).then(() => assert.deepEqual(trouble, [])));
  } finally {
    await browser.close();
  }
})();
