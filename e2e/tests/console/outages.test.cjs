// The overview while members are down or cut off, and while the console's own way into the store is.

const assert = require("node:assert/strict");
const fs = require("node:fs");
const { test } = require("node:test");
const { browse, region, sees, shoot } = require("./browser.cjs");
const { Store, example, table, until } = require("./store.cjs");

const source = (name) => import(`../../../cli/src/console/pages/store/${name}.js`);
const CARTS = table("carts", "key: [id], fields: [{name: id, type: integer}], replication: {mode: Available}");
const card = (page, group, text) => region(page, group).getByRole("listitem").filter({ hasText: text });

/** Waits until a group has just these members. */
const hasMembers = (page, group, names) =>
  until(`${group} to be ${names}`, async () => String((await region(page, group).locator("li b").allInnerTexts()).sort()) === String(names.toSorted()));

/** The texts that have the colour of health. */
const healthyTexts = (page) =>
  page.locator("body").evaluate((body) => {
    const probe = body.appendChild(body.ownerDocument.createElement("span"));
    probe.className = "good";
    const healthy = globalThis.getComputedStyle(probe).color;
    probe.remove();
    return [...body.querySelectorAll("*")].filter((each) => globalThis.getComputedStyle(each).color === healthy).map((each) => each.textContent);
  });

/** From the moment of the banner on, nothing may look or read as healthy. */
async function losesItsSidecar(page, fault) {
  await sees(page, "All is well");
  await until("the colour of health", async () => (await healthyTexts(page)).length > 0);
  fault();
  await sees(page.getByRole("alert"), "The sidecar sidecar-0 does not answer.");
  assert.deepEqual(await healthyTexts(page), []);
  const text = await page.getByRole("main").innerText();
  assert.doesNotMatch(text, /is well|in touch|leader|majority/i);
  assert.match(text, /The state of the store is not known/);
  assert.deepEqual([...new Set(await page.getByRole("definition").allInnerTexts())], ["–"]);
}

test("members that fail", async (test) => {
  const store = await Store.start(test, example("shop/users.yaml") + CARTS, { voters: 3, sidecars: 3 });
  await store.sidecars[0].putAll("users", [{ id: 1, email: "ada@example.com" }]);
  const { url } = await store.console();
  /** Gives a function that stops members until this test ends. */
  const stopper = (test) => (name) => {
    store.signal(name, "SIGSTOP");
    test.after(() => store.signal(name, "SIGCONT"));
  };

  await test.test("stopped voters are named, and the one that lives is still a voter", (test) =>
    browse(test, url, async (page) => {
      const stop = stopper(test);
      await sees(page, "All is well");
      const { members } = await store.sidecars[0].get("members");
      const [first, second] = members.filter(({ role }) => role === "Voter").map(({ name }) => name);
      const living = members.find(({ role }) => role === "Leader").name;
      await card(page, "The majority", first).getByRole("link").focus();
      stop(first);
      await sees(region(page, "Notices"), `${first} is down or unreachable. The store has no voter to spare.`);
      await card(page, "Down or unreachable", first).locator("a:focus").waitFor();
      await sees(region(page, "Memory"), "No figures from 1 member");

      stop(second);
      await sees(page, "No majority: too few voters answer.");
      await region(page, "Notices").getByRole("link", { name: `${first} and ${second} are down` }).waitFor();
      await hasMembers(page, "Down or unreachable", [first, second]);
      await page.getByRole("listitem").filter({ hasText: `${living} Voter no majority` }).waitFor();
      assert.deepEqual(await healthyTexts(page), []);

      await page.reload();
      await sees(page, "No majority: too few voters answer.");
      await page.getByRole("row", { name: /^users table 1 \d+ B 1 Strong/ }).waitFor();
      await sees(page, "Which splits are open now is not known");
      await shoot(page, "no-majority");
      await page.getByRole("navigation").getByRole("link", { name: "carts" }).click();
      await sees(page, "Whether a split holds writes to this table is not known now");
    }));

  await test.test("an island is seen from the majority, from the folder, and from within", async (test) => {
    const island = ["sidecar-1", "sidecar-2"];
    const direct = await store.console(["--data", store.data]);
    const within = await store.console(["--url", store.sidecars[2].url]);
    await browse(test, url, async (page) => {
      await sees(page, "All is well: 3 voters and 3 sidecars");
      test.after(() => store.heal());
      await store.cutOff(...island);
      await sees(region(page, "Notices"), "sidecar-1 and sidecar-2 are silent.");
      await hasMembers(page, "Down or unreachable", island);
      await hasMembers(page, "The majority", ["voter-0", "voter-1", "voter-2", "sidecar-0"]);
      await sees(region(page, "Reads a second"), "No figures from 2 sidecars");

      await page.goto(direct.url);
      await hasMembers(page, "Island 1", island);
      await sees(region(page, "Notices"), "sidecar-1 and sidecar-2 are cut off from the majority.");

      await page.goto(within.url);
      await sees(page, "No majority can be reached from here.");
      await hasMembers(page, "This island", island);
      await hasMembers(page, "Cannot be reached from here", ["voter-0", "voter-1", "voter-2"]);
      await card(page, "This island", "sidecar-2 this console Sidecar cut off").waitFor();
      assert.doesNotMatch(await page.getByRole("main").innerText(), /\bdown\b/i);
      await store.sidecars[2].call("PUT", "tables/carts/rows/1", {});
      await region(page, "Writes in an outbox").getByRole("definition").getByText("1", { exact: true }).waitFor();
      await shoot(page, "island");
      store.heal();
      await sees(page, "All is well: 3 voters and 3 sidecars");
    });
  });

  await test.test("nothing looks healthy while the console's sidecar is stopped", (test) =>
    browse(test, url, async (page) => {
      await losesItsSidecar(page, () => stopper(test)("sidecar-0"));
      store.signal("sidecar-0", "SIGCONT");
      await sees(page, "All is well");
    }));

  await test.test("nor while it is dead", (test) =>
    browse(test, url, async (page) => {
      // Its parent is `dev`, which would start it again at once.
      const dev = Number(/^PPid:\s*(\d+)/m.exec(fs.readFileSync(`/proc/${store.member("sidecar-0").pid}/status`, "utf8"))[1]);
      test.after(() => process.kill(dev, "SIGCONT"));
      await losesItsSidecar(page, () => {
        process.kill(dev, "SIGSTOP");
        store.signal("sidecar-0", "SIGKILL");
      });
      process.kill(dev, "SIGCONT");
      await sees(page, "All is well");
    }));

  await test.test("nor once the command that serves the page has ended", async (test) => {
    const served = await store.console();
    await browse(test, served.url, async (page) => {
      await losesItsSidecar(page, () => served.process.kill("SIGKILL"));
      await sees(page.getByRole("alert"), "the podtable command that serves this page does not answer");
    });
  });
});

test("what is said of stores that are too large or too rare to run here", async (test) => {
  const { byUrgency, groupsOf } = await source("members");
  const { concernsOf, verdictOf } = await source("concerns");
  const member = (name, more) => ({ name, role: "Sidecar", state: "InTouch", lag: 0, silentSeconds: null, island: null, figures: null, ...more });
  const voters = (...states) => states.map((state, at) => member(`voter-${at}`, { role: "Voter", state }));
  const pods = (more) => Array.from({ length: 500 }, (_, at) => member(`pod-${at}`, more(at)));
  const storeOf = (members, hasLeader = true) => ({ through: "pod-300", hasLeader, members });

  await test.test("of 500 sidecars, the console's own and those far behind come first", () => {
    const topology = storeOf(pods((at) => ({ lag: at === 499 ? 5_000 : 3 })));
    const first = byUrgency(topology.members, topology, [topology.through]).slice(0, 5);
    assert.deepEqual(first.map(({ name }) => name), ["pod-300", "pod-499", "pod-0", "pod-1", "pod-2"]);
  });

  await test.test("500 islands make a few groups and one notice, and nobody is left out", () => {
    const topology = storeOf([...voters("InTouch"), ...pods((at) => ({ state: "CutOff", island: at === 0 ? null : [`pod-${at}`] }))]);
    const sizes = groupsOf(topology).map(({ members }) => members.length);
    assert.deepEqual(sizes, [1, 1, 1, 1, 1, 1, 1, 1, 1, 492]);
    assert.match(concernsOf(topology).map(({ title }) => title).join(), /^pod-0, .* pod-6 and 493 more are cut off from the majority\.$/);
  });

  await test.test("an election is not called a lost majority", () => {
    assert.match(verdictOf(storeOf(voters("CutOff", "CutOff", "Silent"), false), 1, []).text, /^No leader/);
    assert.match(verdictOf(storeOf(voters("CutOff", "CutOff", "Silent", "Silent"), false), 1, []).text, /^No majority/);
  });

  await test.test("all is not well until all has been read", () => {
    assert.deepEqual(verdictOf(storeOf(voters("InTouch")), 0, ["splits"]), { tone: "muted", text: "The store has a leader. Not checked yet: splits." });
  });

  await test.test("a full volume is named", () => {
    const [full, roomy] = voters("InTouch", "InTouch");
    const topology = storeOf([{ ...full, figures: { isVolumeFull: true } }, { ...roomy, figures: { isVolumeFull: false } }]);
    assert.deepEqual(concernsOf(topology).map(({ title }) => title), ["voter-0 is out of disk space."]);
  });
});
