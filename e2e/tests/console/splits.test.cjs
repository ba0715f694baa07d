// Splits that a real partition has made: how they are named and shown, and that a decision does what its plan has said.

const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const { test } = require("node:test");
const { MARKUP, PHONE, browse, button, doubleClick, press, region, sees, shoot, tabTo } = require("./browser.cjs");
const { Store, manifest, table, until } = require("./store.cjs");

const FIELDS = "key: [id], fields: [{name: id, type: integer}, {name: text, type: string}], replication: {mode: Available}";
const MANUAL = ["carts", "drafts", "wishes"];
const MANIFESTS =
  manifest("TableStore", "shop", "recovery: {splitAfter: 1s}").replace("store: shop, ", "") +
  MANUAL.map((name) => table(name, `${FIELDS}, flush: {onSplit: Manual}`)).join("") +
  table("likes", FIELDS);
const BIG = "9007199254740993";
const row = (id, text) => `{"id":${id},"text":${JSON.stringify(text)}}`;

/** In each table, the island writes three rows, and the majority then writes the last of them. */
async function split(store) {
  const [majority, island] = store.sidecars;
  await store.cutOff("sidecar-1");
  const tables = [...MANUAL, "likes"];
  for (const name of tables) {
    for (const id of [1, 2, BIG]) await island.text("POST", `tables/${name}/rows`, row(id, `island ${MARKUP}`));
  }
  await until("the absence to count as a split", async () => (await island.get("status")).staleSeconds >= 3);
  for (const name of tables) await majority.text("POST", `tables/${name}/rows`, row(BIG, "majority"));
  store.heal();
  return until("the split", async () => (await majority.get("splits")).splits.find(({ phase }) => phase === "AwaitingDecision"));
}

/** Runs the command that the page shows, through a shell as a person would. */
async function runShown(page) {
  const command = await page.getByRole("main").locator("pre").first().innerText();
  return execFileSync("sh", ["-c", `podtable() { "$PODTABLE_E2E_PROGRAM" "$@"; }; ${command}`], { encoding: "utf8" });
}

test("a split of Manual tables", async (test) => {
  const store = await Store.start(test, MANIFESTS, { sidecars: 2 });
  const [sidecar] = store.sidecars;
  const { id } = await split(store);
  const byUrl = { ...(await store.console()), name: `split-${id}` };
  const byData = { ...(await store.console(["--data", store.data])), name: `shop-split-${id}` };
  const stored = async (name) => /"rows":\[(.*)\]/.exec(await sidecar.text("POST", `tables/${name}/query?consistency=linearizable`, {}))[1];
  const conflicts = async (name) => (await sidecar.get(`tables/${name}/conflicts`)).conflicts;

  for (const [flag, { url, name }] of [["--url", byUrl], ["--data", byData]]) {
    await test.test(`with ${flag}, it has the name and the command that podtable recover takes`, (test) =>
      browse(test, url, async (page) => {
        await sees(region(page, "Notices"), `Split: ${name} waits for a decision. It holds 3 writes to carts, 3 writes to drafts and`);
        await page.getByRole("row", { name: /^carts .* 3 writes held/ }).waitFor();
        await page.getByRole("navigation").getByRole("link", { name: "Splits" }).click();
        await region(page, name).getByRole("link", { name }).click();
        await sees(region(page, "island-1"), "sidecar-1");
        await sees(region(page, "majority"), "sidecar-0");
        await page.getByRole("row", { name: "carts Manual 3 0 0 needs a decision" }).waitFor();
        await page.getByRole("row", { name: "likes Merge 0 2 1 settled by Merge" }).waitFor();
        assert.match(await runShown(page), new RegExp(`^${name}: Split since .*With carts=Merge, 2 held writes are kept and 1 writes go`, "s"));
      }));
  }

  await test.test("a table's rows and its conflicts say that writes are held, and lead to the split", (test) =>
    browse(test, byUrl.url, async (page) => {
      for (const view of ["rows", "conflicts"]) {
        await page.goto(`${byUrl.url}/#/${view}/drafts`);
        await sees(page, "A split holds 3 writes to this table");
        await page.getByRole("link", { name: byUrl.name }).click();
        await page.getByRole("heading", { name: "Decide on 3 held writes to drafts" }).waitFor();
      }
    }));

  await test.test("each choice shows what it would keep and lose, on a phone too", (test) => {
    const use = async (page) => {
      await sees(region(page, "Merge"), "Keeps 2 held writes");
      await sees(region(page, "KeepMajority"), "Sends 3 writes to the conflict log");
      await sees(region(page, "KeepOldest"), "The winner is majority");
      const lost = region(page, "The writes that lose with Merge").getByRole("table", { name: `Key ${BIG}` });
      assert.deepEqual(await lost.getByRole("cell").allInnerTexts(), [BIG, BIG, '"majority"', JSON.stringify(`island ${MARKUP}`)]);
      await page.getByRole("link", { name: "Losses with KeepMajority" }).click();
      await page.reload();
      await region(page, "The writes that lose with KeepMajority").getByRole("table").nth(2).waitFor();
      assert.ok(await page.evaluate("document.documentElement.scrollWidth <= innerWidth"));
    };
    return browse(test, `${byUrl.url}/#/splits/${byUrl.name}`, use, PHONE);
  });

  await test.test("a nonsensical address is named", (test) =>
    browse(test, `${byUrl.url}/#/splits/100%`, async (page) => {
      await sees(page, 'There is no recovery "100%".');
      await page.goto(`${byUrl.url}/#/splits/${byUrl.name}?table=nope`);
      await sees(page, 'This split has no writes to "nope".');
      assert.equal(await page.getByRole("main").getByRole("button").count(), 0);
      await page.goto(`${byUrl.url}/#/splits/${byUrl.name}?policy=constructor`);
      await sees(page, 'There is no policy "constructor".');
    }));

  await test.test("the question shows the plan as it is now, and Merge then does just that", (test) =>
    browse(test, `${byUrl.url}/#/splits/${byUrl.name}`, async (page) => {
      const dialog = page.getByRole("alertdialog");
      await sees(region(page, "Merge"), "Keeps 2 held writes");
      await shoot(page, "split");
      await doubleClick(button(page, "Choose Merge"));
      await sees(dialog, "Keeps 2 held writes");
      await press(dialog, "Cancel");
      assert.equal(await stored("carts"), row(BIG, "majority"));

      await tabTo(page, "Choose Merge");
      await page.keyboard.press("Enter");
      await sidecar.text("POST", "tables/carts/rows", row(2, "later"));
      await sees(dialog, "Keeps 1 held write");
      await sees(dialog, "Sends 2 writes to the conflict log");
      await sees(dialog.getByRole("table", { name: "Key 2" }), '"later"');
      await press(dialog, "Settle by Merge");
      await page.getByRole("row", { name: "carts Manual 0 1 2 settled by Merge" }).waitFor();
      assert.equal(await stored("carts"), [row(1, `island ${MARKUP}`), row(2, "later"), row(BIG, "majority")].join());
      assert.equal((await conflicts("carts")).length, 2);
      assert.equal(await stored("drafts"), row(BIG, "majority"));
    }));

  await test.test("a question that someone else has answered meanwhile cannot be agreed to", (test) =>
    browse(test, `${byUrl.url}/#/splits/${byUrl.name}?table=wishes`, async (page) => {
      await press(page, "Choose KeepMajority");
      await sees(page.getByRole("alertdialog"), "Keeps 0 held writes");
      await sidecar.call("POST", `splits/${id}/tables/wishes/decision`, { policy: "Merge" });
      await sees(page.getByRole("alertdialog"), "wishes has been decided in the meantime.");
      assert.ok(await button(page, "Settle by KeepMajority").isDisabled());
    }));

  await test.test("a decision through the folder ends the split, and its notices with it", (test) =>
    browse(test, `${byData.url}/#/splits/${byData.name}?table=drafts`, async (page) => {
      await page.getByRole("heading", { name: "held writes to drafts" }).waitFor();
      await press(page, "Choose KeepMajority");
      await sees(page.getByRole("alertdialog"), "Sends 3 writes to the conflict log");
      await press(page, "Settle by KeepMajority");
      await sees(page, "Split: it is over.");
      await page.getByRole("row", { name: "drafts Manual 0 0 3 settled by KeepMajority: majority wins" }).waitFor();
      await page.locator("main:focus").waitFor();
      assert.equal(await stored("drafts"), row(BIG, "majority"));
      assert.deepEqual((await conflicts("drafts")).map(({ reason }) => reason), Array(3).fill("KeepMajority"));
      await page.getByRole("link", { name: "Overview" }).click();
      await sees(page, "All is well");
    }));
});

test("a lost majority shows its message and its command, and no button", async (test) => {
  const store = await Store.start(test, table("likes", FIELDS), { voters: 3 });
  const { url } = await store.console(["--data", store.data]);
  const lost = ["voter-1", "voter-2"].map((name) => store.member(name));
  for (const { name } of lost) store.signal(name, "SIGSTOP");
  for (const { dataDir } of lost) fs.renameSync(dataDir, `${dataDir}.lost`);
  for (const { name } of lost) store.signal(name, "SIGKILL");
  await browse(test, url, async (page) => {
    await sees(region(page, "Notices"), "Lost majority: shop-epoch-1 waits for approval.");
    await page.getByRole("link", { name: "shop-epoch-1" }).click();
    await page.getByRole("heading", { level: 1, name: "shop-epoch-1" }).waitFor();
    await sees(page, "may be lost");
    assert.equal(await page.getByRole("main").getByRole("button").count(), 0);
    assert.match(await runShown(page), /^shop-epoch-1: QuorumLoss since .*AwaitingApproval/);
  });
});
