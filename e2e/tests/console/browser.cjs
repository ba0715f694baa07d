// A real browser: Chromium, or Firefox if PODTABLE_FIREFOX names one. A test fails if a page throws, or loads anything from elsewhere.

const assert = require("node:assert/strict");
const { execSync } = require("node:child_process");
const path = require("node:path");
const { after } = require("node:test");
const { chromium, firefox } = require("playwright-core");
const { until } = require("./store.cjs");

const FIREFOX = process.env.PODTABLE_FIREFOX;
const SCREENSHOTS = path.join(__dirname, "../../../dist/screenshots");
const DESKTOP = { width: 1200, height: 880 };
const PHONE = { width: 390, height: 760 };
/** It must never become an element. */
const MARKUP = '<img src=x onerror="document.title=1">';

let launched;
after(async () => (await launched)?.close());

function launch() {
  // Playwright is held at 1.64, since later ones send a command that Firefox 157 does not know.
  if (FIREFOX) return firefox.launch({ channel: "moz-firefox", executablePath: FIREFOX });
  const executablePath = process.env.PODTABLE_CHROMIUM ?? execSync("command -v chromium || command -v google-chrome").toString().trim();
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic", "--disable-background-networking"] });
}

const screenshot = (page, name) => page.screenshot({ path: path.join(SCREENSHOTS, `${name}.png`) });
/** Not in Firefox, where Playwright would add a style that the page's policy refuses with an error. */
const shoot = async (page, name) => FIREFOX || screenshot(page, name);

/** The second half of a double click, on whatever is under the pointer by now. Playwright cannot count clicks in Firefox. */
async function clickAgain(page) {
  if (FIREFOX) return page.locator("html:hover, :hover").last().dispatchEvent("click", { detail: 2 });
  await page.mouse.down({ clickCount: 2 });
  await page.mouse.up({ clickCount: 2 });
}

const doubleClick = (locator) => locator.click().then(() => clickAgain(locator.page()));

/** As the browser's own button does. Playwright's way would wait for a load, which Firefox does not report within a page. */
async function goBack(page) {
  const before = await page.evaluate("location.href");
  await page.evaluate("history.back()");
  await until("Back to change the address", async () => (await page.evaluate("location.href")) !== before);
}

/** Has `use` work on a page at `url`, in a window of its own. If it fails, the page's last look goes to `dist/screenshots/failed-….png`. */
async function browse(test, url, use, viewport = DESKTOP) {
  launched ??= launch();
  const context = await (await launched).newContext({ viewport });
  context.setDefaultTimeout(Number(process.env.PODTABLE_BROWSER_WAIT_MS ?? 60_000));
  const page = await context.newPage();
  const trouble = [];
  page.on("pageerror", (error) => trouble.push(error.stack));
  page.on("request", (request) => /^(http:\/\/127\.0\.0\.1:|data:)/.test(request.url()) || trouble.push(request.url()));
  try {
    await page.goto(url);
    await use(page);
    assert.equal(await page.locator("img").count(), 0, "text has become markup");
  } catch (error) {
    await screenshot(page, `failed-${test.name.replace(/\W+/g, "-").slice(0, 80)}`);
    const shown = (await page.locator("body").innerText()).slice(0, 3_000);
    throw new Error(`${error.stack}\nThe page says:\n${shown}\n${trouble.join("\n")}`);
  } finally {
    await context.close();
  }
  assert.deepEqual(trouble, []);
}

/** Waits for `text` to show within a page or a part of it. */
const sees = (within, text) => within.getByText(text).filter({ visible: true }).first().waitFor();
const region = (within, name) => within.getByRole("region", { name, exact: true });
const button = (within, name) => within.getByRole("button", { name, exact: true }).first();
const press = (within, name) => button(within, name).click();

/** Presses Tab until something with that text or label has the focus. */
async function tabTo(page, name) {
  const focused = () => page.evaluate("(({ariaLabel, labels, textContent}) => ariaLabel ?? labels?.[0]?.textContent ?? textContent)(document.activeElement)");
  for (let tabs = 0; (await focused()) !== name; tabs++) {
    assert.ok(tabs < 100, `Tab does not reach ${name}`);
    await page.keyboard.press("Tab");
  }
}

/** Whether all of it can be seen without scrolling. */
async function isInView(locator) {
  const box = await locator.boundingBox();
  const { width, height } = locator.page().viewportSize();
  return box.x >= -1 && box.y >= -1 && box.x + box.width <= width + 1 && box.y + box.height <= height + 1;
}

module.exports = { MARKUP, PHONE, browse, button, clickAgain, doubleClick, goBack, isInView, press, region, sees, shoot, tabTo };
