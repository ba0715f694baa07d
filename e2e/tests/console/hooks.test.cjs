// The page of event hooks: the chains, and starting and stopping their plugins.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { MARKUP, PHONE, browse, button, doubleClick, isInView, press, sees, shoot, tabTo } = require("./browser.cjs");
const { Store, example, manifest, until } = require("./store.cjs");

const EXPRESSION = `data.with({'note': '${MARKUP}'})`;

const plugin = (page, name) => page.getByRole("listitem", { name, exact: true });
const shows = (page, name, state) => page.getByRole("heading", { name: `${name} ${state}`, exact: true }).waitFor();
const question = (page) => page.getByRole("alertdialog");

test("hooks", async (test) => {
  const queue = manifest("ReplicatedQueue", "emails");
  const store = await Store.start(test, queue);
  const [sidecar] = store.sidecars;
  const { url } = await store.console();
  const visit = (title, use, viewport) => test.test(title, (test) => browse(test, `${url}/#/hooks`, use, viewport));
  const register = (event, name, spec) => sidecar.call("PUT", `events/${event}/plugins/${name}`, spec);
  const stored = (name) => sidecar.get(`events/signup/plugins/${name}`);

  await visit("chains appear as they are declared, in the order in which they run", async (page) => {
    await sees(page, "No event has a plugin");
    store.apply(queue + example("hook/signup.yaml"));
    await register("signup", "audit", { priority: -5, dependsOn: ["block-list"], expression: EXPRESSION, failurePolicy: "Ignore" });
    await register("order:paid", "receipt", { dependsOn: ["tax", "draft"], http: { port: 9000, path: "/receipt" }, extension: "billing" });
    await register("order:paid", "draft", { state: "Registered", expression: "data" });
    await sees(page, "4 of 4 running");
    const headings = await page.getByRole("region", { name: "signup" }).getByRole("heading", { level: 3 }).allTextContents();
    assert.deepEqual(headings, ["lowercase started", "block-list started", "audit started", "plan started"]);

    const facts = {
      audit: [EXPRESSION, "-5", "block-list", "The chain goes on without it", "A call to the API"],
      "block-list": ["data.email.endsWith('@spam.example')", "The event fails", "An EventHook resource"],
      plan: ["POST /cgi-bin/plan on port 8080 of the Service plans, for up to 5s"],
      receipt: ["because tax is missing, and draft is not started", "the pod that raises the event", "billing"],
    };
    for (const [name, texts] of Object.entries(facts)) {
      for (const text of texts) await sees(plugin(page, name), text);
    }
    await shoot(page, "hooks");
  });

  await visit("Stop names all that depend on the plugin, and asks", async (page) => {
    await doubleClick(button(plugin(page, "lowercase"), "Stop"));
    await sees(question(page), "or its EventHook is edited");
    assert.deepEqual(await question(page).getByRole("listitem").allTextContents(), ["block-list", "audit"]);
    await press(question(page), "Cancel");
    assert.equal((await stored("lowercase")).state, "started");

    await press(plugin(page, "lowercase"), "Stop");
    await press(question(page), "Stop it");
    await sees(page.locator(":focus"), "stopped");
    await sees(plugin(page, "block-list"), "because lowercase is stopped");
    await sees(plugin(page, "audit"), "because block-list is held");
    assert.equal((await stored("lowercase")).state, "stopped");
    assert.equal((await stored("plan")).state, "started");
  });

  await visit("Start works by keyboard and keeps its place, and a double click restarts once", async (page) => {
    await plugin(page, "lowercase").focus();
    await tabTo(page, "Start");
    await page.keyboard.press("Enter");
    await shows(page, "audit", "started");
    await sees(page.locator(":focus"), "lowerAscii");
    await doubleClick(button(plugin(page, "plan"), "Restart"));
    await sees(plugin(page, "plan"), "2 times");
    assert.equal((await stored("plan")).starts, 2);
    assert.equal((await stored("lowercase")).starts, 2);
  });

  const withoutMajority = async (page) => {
    store.signal("voter-0", "SIGSTOP");
    await until("the sidecar to notice", async () => (await sidecar.get("status")).island);
    await page.reload();
    await press(plugin(page, "plan"), "Restart");
    const error = plugin(page, "plan").getByRole("alert");
    await error.waitFor();
    assert.ok(await isInView(error));
    assert.ok((await page.evaluate("document.documentElement.scrollWidth")) <= PHONE.width);
    await shoot(page, "hooks-refused");
  };
  await visit("without a majority the chains still show on a phone, and a restart fails at its button", withoutMajority, PHONE);
});
