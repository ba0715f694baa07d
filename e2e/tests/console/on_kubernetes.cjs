// The browser's part of `kubernetes/console.rs`, which sets each scene and gives it as JSON: the `step`, the console's `url`, and names.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { browse, button, press, region, sees } = require("./browser.cjs");

const scene = JSON.parse(process.env.PODTABLE_SCENE);
const main = (page) => page.getByRole("main");

const STEPS = {
  async whole(page) {
    await sees(page, "All is well");
    for (const name of scene.members) await sees(region(page, "The majority"), name);
    await region(page, "Memory").getByRole("definition").filter({ hasText: "MiB" }).first().waitFor();
    await page.goto(`${scene.url}/#/rows/carts?new=row`);
    await page.getByRole("dialog").getByLabel("id", { exact: true }).fill("1");
    await page.getByRole("dialog").getByLabel("text", { exact: true }).fill("typed");
    await press(page, "Save");
    await page.getByRole("cell", { name: "typed" }).waitFor();
  },

  /** The pod that the console went through is cut off, and has a write in its outbox. */
  async partitioned(page) {
    await sees(region(page, "The majority"), "this console");
    await sees(region(page, "The majority"), scene.majority);
    await sees(region(page, "Island 1"), scene.island);
    await sees(region(page, "Down or unreachable"), scene.voter);
    await page.goto(`${scene.url}/#/?member=${scene.island}`);
    await region(page, "Writes in an outbox").getByRole("definition").filter({ hasText: /^1\b/ }).first().waitFor();
  },

  /** The caller may only look, and its only way in is a pod that may only read. */
  async looking(page) {
    await sees(page.getByRole("alert"), "reader is read-only");
    await page.getByRole("link", { name: scene.split }).first().click();
    await sees(region(page, "KeepMajority"), "Sends 1 write to the conflict log");
    await sees(page, `It cannot be decided from here: ${scene.refusal}`);
    assert.equal(await main(page).getByRole("button").count(), 0);

    const writing = /^(New row|Edit|Delete|Redrive|Redrive all|Restore.*|Dismiss.*)$/;
    for (const [address, text] of [
      ["rows/carts", "typed"],
      ["rows/carts?key=1&edit=1", "typed"],
      ["messages/queue%3Aemails?state=dead", "bounced"],
      ["messages/queue%3Aemails?state=dead&message=1", "bounced"],
    ]) {
      await page.goto(`${scene.url}/#/${address}`);
      await sees(page, text);
      assert.deepEqual(await page.locator("a, button").filter({ hasText: writing }).allInnerTexts(), [], address);
      assert.equal(await button(page, "Save").count(), 0);
    }
  },

  async deciding(page) {
    await page.getByRole("link", { name: scene.split }).first().click();
    await sees(page, `podtable recover ${scene.split} --store shop -n `);
    await press(page, "Choose Merge");
    await sees(page.getByRole("alertdialog"), "Keeps 1 held write");
    await press(page, "Settle by Merge");
    await sees(page, "Split: it is over.");
    await page.goto(`${scene.url}/#/rows/carts`);
    await page.getByRole("cell", { name: "from the island" }).waitFor();
  },
};

test(`on Kubernetes: ${scene.step}`, (test) => browse(test, scene.url, STEPS[scene.step]));
