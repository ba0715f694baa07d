// What is around every page: the menu, the banner, addresses, colours, and the server's guard.

const assert = require("node:assert/strict");
const fs = require("node:fs");
const http = require("node:http");
const path = require("node:path");
const { test } = require("node:test");
const { PHONE, browse, isInView, press, sees, tabTo } = require("./browser.cjs");
const { Store, example, manifest, until } = require("./store.cjs");

const MANIFESTS = example("shop/users.yaml") + manifest("ReplicatedQueue", "emails");

test("the frame", async (test) => {
  const store = await Store.start(test, MANIFESTS);
  const theme = path.join(store.folder, "theme.css");
  fs.writeFileSync(theme, ":root { --accent: rgb(1, 2, 3); }");
  const { url } = await store.console(["--url", store.sidecars[0].url, "--theme", theme]);
  const style = (locator, name) => locator.evaluate((element, name) => globalThis.getComputedStyle(element)[name], name);

  await test.test("the menu works by keyboard, and names a queue plainly", (test) =>
    browse(test, url, async (page) => {
      await page.getByRole("navigation").getByRole("link", { name: "emails", exact: true }).waitFor();
      await tabTo(page, "users");
      await page.keyboard.press("Enter");
      await page.locator("main:focus").waitFor();
      await until("the title", async () => (await page.title()) === "users · podtable");
    }));

  await test.test("colours follow the choice and the theme", (test) =>
    browse(test, url, async (page) => {
      assert.equal(await style(page.getByRole("link", { name: "Overview" }), "color"), "rgb(1, 2, 3)");
      const light = await style(page.locator("body"), "backgroundColor");
      await page.getByLabel("Colours").selectOption("Dark");
      await page.reload();
      await sees(page, "users");
      assert.notEqual(await style(page.locator("body"), "backgroundColor"), light);
    }));

  await test.test("a wrong address is named", (test) =>
    browse(test, `${url}/#/rows/100%`, async (page) => {
      await sees(page.getByRole("main").getByRole("alert"), "100%");
      await page.goto(`${url}/#/nowhere`);
      await sees(page, 'There is no page "nowhere"');
    }));

  await test.test("on a phone the menu is folded away", (test) => {
    const use = async (page) => {
      const heading = page.getByRole("heading", { level: 1 });
      assert.ok((await heading.boundingBox()).y < PHONE.height / 5);
      await press(page, "Menu");
      await page.getByRole("navigation").getByRole("link", { name: "users" }).click();
      await page.getByRole("navigation").waitFor({ state: "hidden" });
      assert.ok(await isInView(heading));
    };
    return browse(test, url, use, PHONE);
  });

  await test.test("another site is refused", async () => {
    for (const headers of [{ host: "example.com" }, { origin: "http://example.com" }]) {
      for (const route of ["v1/tables/users/clear", "console/recoveries/split-1/decisions"]) {
        const status = await new Promise((resolve, reject) => {
          http.request(`${url}/${route}`, { method: "POST", headers }, (response) => resolve(response.resume().statusCode)).on("error", reject).end();
        });
        assert.equal(status, 403);
      }
    }
  });
});
