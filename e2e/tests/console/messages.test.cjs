// The pages of queues and topics.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { MARKUP, PHONE, browse, button, clickAgain, doubleClick, goBack, isInView, press, sees, shoot, tabTo } = require("./browser.cjs");
const { Store, manifest, until } = require("./store.cjs");

const EXACT = `{"z":1.0,"10":${JSON.stringify(MARKUP)},"2":9007199254740993}`;
const LARGE = "x".repeat(200_000);

const range = (first, last) => Array.from({ length: Math.abs(last - first) + 1 }, (_, at) => first + at * Math.sign(last - first));
const opener = (page, id) => page.getByRole("link", { name: `Message ${id}`, exact: true });
const lineOf = (page, id) => page.getByRole("row").filter({ has: opener(page, id) });
const detail = (page) => page.getByRole("dialog");
const question = (page) => page.getByRole("alertdialog");

/** Waits until the list has just these ids, in this order. */
const lists = (page, ids) =>
  until("the list", async () => {
    assert.deepEqual(await page.getByRole("link", { name: /^Message \d+$/ }).allTextContents(), ids.map(String));
    return true;
  });

async function enter(page, label, text) {
  await page.getByLabel(label, { exact: true }).fill(text);
  await page.keyboard.press("Enter");
}

/** Waits until the page has had `count` more answers from a route, and gives the size of all its answers meanwhile. */
async function bytesDuring(page, route, count) {
  const sizes = [];
  const measure = (request) => sizes.push(request.sizes());
  page.on("requestfinished", measure);
  for (let seen = 0; seen < count; seen++) await page.waitForEvent("requestfinished", (request) => request.url().endsWith(route));
  page.off("requestfinished", measure);
  return (await Promise.all(sizes)).reduce((sum, { responseBodySize }) => sum + responseBodySize, 0);
}

test("queues", async (test) => {
  const queues = manifest("ReplicatedQueue", "emails", "maxDeliveries: 1") + manifest("ReplicatedQueue", "jobs", "onAck: Mark");
  const store = await Store.start(test, queues + manifest("ReplicatedQueue", "scans"));
  const [sidecar] = store.sidecars;
  const { url } = await store.console();
  const visit = (title, address, use, viewport) => test.test(title, (test) => browse(test, `${url}/#/messages/${address}`, use, viewport));
  const add = (queue, bodies) => sidecar.call("POST", `queues/${queue}/messages`, { messages: bodies.map((body) => ({ body })) });
  const take = async (queue, max) => (await sidecar.call("POST", `queues/${queue}/take`, { max, visibilityTimeout: "1h" })).messages;
  async function killEmails() {
    const taken = await take("emails", 1_000);
    await sidecar.call("POST", "queues/emails/reject", { receipts: taken.map((message) => message.receipt) });
  }
  const stateOf = async (id) => (await sidecar.get(`queues/emails/messages/${id}`)).state;

  await sidecar.text("POST", "queues/emails/messages", `{"body":${EXACT}}`);
  await add("emails", range(2, 120).map((id) => `${"to ada ".repeat(50)}end of ${id}`));
  await killEmails();

  await visit("the state and the page are in the address, under the queue's plain name", "queue%3Aemails", async (page) => {
    await page.getByRole("heading", { name: "emails", exact: true }).waitFor();
    await sees(page, "No messages are in this state");
    await page.getByRole("link", { name: "Dead 120" }).click();
    await lists(page, range(1, 50));
    await sees(lineOf(page, 1), EXACT);
    await shoot(page, "queue");
    await doubleClick(button(page, "Next"));
    await lists(page, range(51, 100));
    await press(page, "Next");
    await lists(page, range(101, 120));
    await page.reload();
    await lists(page, range(101, 120));
    await press(page, "Previous");
    await lists(page, range(51, 100));
  });

  await visit("a message opens whole and exact, survives a reload, and closes on Back", "queue%3Aemails?state=dead", async (page) => {
    await opener(page, 2).click();
    await sees(detail(page), 'end of 2"');
    await page.reload();
    await sees(detail(page), "Dead since");
    await goBack(page);
    await detail(page).waitFor({ state: "detached" });
    await enter(page, "Id", "1");
    const body = await detail(page).locator("pre").textContent();
    assert.equal(body, `{\n  "z": 1.0,\n  "10": ${JSON.stringify(MARKUP)},\n  "2": 9007199254740993\n}`);
    await shoot(page, "message");
  });

  await visit("each state shows its own facts, and an open message follows its state", "queue%3Ajobs", async (page) => {
    await add("jobs", ["first", "second"]);
    await sidecar.call("POST", "queues/jobs/messages", { body: "later", delay: "1h", front: true });
    await lists(page, [1, 2]);
    await opener(page, 1).click();
    await sees(detail(page), "Waiting");
    const [{ receipt }] = await take("jobs", 1);
    await sees(detail(page), "Times out");
    await sidecar.call("POST", "queues/jobs/ack", { receipt, status: MARKUP });
    await sees(detail(page), MARKUP);
    await sidecar.call("DELETE", "queues/jobs/messages/1");
    await sees(detail(page), "This is how it was last seen");
    assert.equal(await button(detail(page), "Delete").count(), 0);
    await press(detail(page), "Close");

    await page.getByRole("link", { name: "Delayed 1" }).click();
    await opener(page, 3).click();
    await sees(detail(page), "the front");
    const [added, due] = (await detail(page).getByText(/^\d{4}-.*Z$/).allTextContents()).map(Date.parse);
    assert.equal(due - added, 3_600_000);
  });

  await visit("large bodies do not shorten a page, and are downloaded once", "queue%3Ascans", async (page) => {
    await add("scans", range(1, 55).map((id) => `scan ${id} ${LARGE}`));
    await lists(page, range(1, 50));
    await sees(lineOf(page, 50), '"scan 50 xxx');
    assert.ok((await bytesDuring(page, "/query", 3)) < LARGE.length);
    await opener(page, 50).click();
    await detail(page).locator("pre").waitFor();
    assert.ok((await bytesDuring(page, "/query", 6)) < 2 * LARGE.length);
  });

  await visit("a double click redrives one message, and so does the keyboard", "queue%3Aemails?state=dead", async (page) => {
    await press(lineOf(page, 1), "Redrive");
    await lists(page, range(2, 51));
    // The second half of the double click comes once the next message has moved under the pointer.
    await clickAgain(page);
    await tabTo(page, "Message 3");
    await tabTo(page, "Redrive");
    await page.keyboard.press("Enter");
    await sees(page.locator(":focus"), "Message 3 is back in the queue");
    await opener(page, 4).click();
    await press(detail(page), "Redrive");
    await sees(page, "Waiting 3");
    assert.deepEqual(await Promise.all(range(1, 5).map(stateOf)), ["waiting", "dead", "waiting", "waiting", "dead"]);
    assert.ok((await sidecar.text("GET", "queues/emails/messages/1")).includes(`"body":${EXACT}`));
  });

  await visit("Delete shows the message and asks", "queue%3Aemails?state=dead&message=5", async (page) => {
    await doubleClick(button(detail(page), "Delete"));
    await sees(question(page), 'end of 5"');
    await press(question(page), "Cancel");
    assert.equal(await stateOf(5), "dead");
    await press(detail(page), "Delete");
    await doubleClick(button(question(page), "Delete for good"));
    await sees(page.locator(":focus"), "Message 5 has been deleted");
    await assert.rejects(stateOf(5), /no message 5/);
    assert.equal((await sidecar.get("queues/emails")).dead, 116);
  });

  await visit("Redrive all says how many, and asks", "queue%3Aemails?state=dead", async (page) => {
    await press(page, "Redrive all");
    await sees(question(page), "116 dead messages");
    await killEmails();
    await sees(question(page), "119 dead messages");
    await press(question(page), "Redrive them");
    await sees(page, "Put 119 messages back");
    const { waiting, dead } = await sidecar.get("queues/emails");
    assert.deepEqual({ waiting, dead }, { waiting: 119, dead: 0 });
  });

  await visit("a nonsensical address gives a plain message", "queue%3Anowhere", async (page) => {
    await sees(page.getByRole("main").getByRole("alert"), "nowhere");
    assert.equal(await page.getByRole("main").getByRole("button").count(), 0);
    const complaints = {
      "topic%3Aelsewhere": "elsewhere",
      emails: "neither a queue nor a topic",
      "queue%3Aemails?state=constructor": 'no state "constructor"',
      "queue%3Aemails?cursors=%25": "cursor",
      "queue%3Aemails?message=1%7D": "is not a message's id",
      "queue%3Aemails?message=999": "the queue has no message 999",
    };
    for (const [address, complaint] of Object.entries(complaints)) {
      await page.goto(`${url}/#/messages/${address}`);
      await sees(page.getByRole("main").getByRole("alert"), complaint);
    }
  });

  const withoutMajority = async (page) => {
    await killEmails();
    await sees(page, "Dead 119");
    store.signal("voter-0", "SIGSTOP");
    await until("the sidecar to notice", async () => (await sidecar.get("status")).island);
    await sees(page, "has been cut off");
    const line = page.getByRole("row").nth(45);
    await press(line, "Redrive");
    const error = line.getByRole("alert");
    await error.waitFor();
    await bytesDuring(page, "/query", 2);
    assert.ok(await isInView(error));
    assert.ok(await isInView(button(line, "Redrive")));
    assert.ok((await page.evaluate("document.documentElement.scrollWidth")) <= PHONE.width);
    await shoot(page, "redrive-refused");
  };
  await visit("a redrive without a majority fails at its button, and the error stays", "queue%3Aemails?state=dead", withoutMajority, PHONE);
});

test("topics", async (test) => {
  const store = await Store.start(test, manifest("ReplicatedTopic", "orders") + manifest("ReplicatedTopic", "ticks", "maxSize: 2k"));
  const [sidecar] = store.sidecars;
  const { url } = await store.console();
  const visit = (title, address, use) => test.test(title, (test) => browse(test, `${url}/#/messages/${address}`, use));
  const publish = (topic, messages) => sidecar.call("POST", `topics/${topic}/messages`, { messages });
  const AWKWARD_TAG = `${MARKUP} \\ ' é`;
  const order = (id) => ({ body: `order ${id} ${id > 70 ? LARGE : ""}end`, tags: id % 40 === 0 ? ["eu", AWKWARD_TAG] : ["eu"] });
  await publish("orders", range(1, 100).map(order));

  await visit("the newest come first though their bodies are large, and those are downloaded once", "topic%3Aorders", async (page) => {
    await page.getByRole("heading", { name: "orders", exact: true }).waitFor();
    await lists(page, range(100, 51));
    await sees(lineOf(page, 51), '"order 51 end"');
    await shoot(page, "topic");
    assert.ok((await bytesDuring(page, "/topics/orders", 4)) < LARGE.length);
    const downloaded = bytesDuring(page, "/query", 1);
    await sidecar.text("POST", "topics/orders/messages", `{"body":${EXACT}}`);
    await sees(lineOf(page, 101), EXACT);
    assert.ok((await downloaded) < LARGE.length);
  });

  await visit("older pages are in the address, and a message opens whole", "topic%3Aorders", async (page) => {
    await opener(page, 100).click();
    assert.equal(await detail(page).locator("pre").textContent(), `"order 100 ${LARGE}end"`);
    await page.keyboard.press("Escape");
    await press(page, "Older");
    await lists(page, range(51, 2));
    await publish("orders", [{ body: "newer" }]);
    await page.reload();
    await lists(page, range(51, 2));
    await press(page, "Older");
    await lists(page, [1]);
    await press(page, "Newest");
    await lists(page, range(102, 53));
  });

  await visit("a tag filters, whatever is in it, and a live update leaves its box alone", "topic%3Aorders", async (page) => {
    const box = page.getByLabel("Tag", { exact: true });
    await box.fill(AWKWARD_TAG);
    await publish("orders", [{ body: "untagged" }]);
    await opener(page, 103).waitFor();
    await page.keyboard.press("Enter");
    await lists(page, [80, 40]);
    await page.reload();
    await lists(page, [80, 40]);
    assert.equal(await box.inputValue(), AWKWARD_TAG);
    await lineOf(page, 80).getByRole("link", { name: "eu", exact: true }).click();
    await lists(page, range(100, 51));
    assert.equal(await box.inputValue(), "eu");
    await enter(page, "Tag", "none such");
    await sees(page, "No messages with this tag are kept");
  });

  await visit("trimmed messages are named as such", "topic%3Aticks", async (page) => {
    await publish("ticks", range(1, 100).map((body) => ({ body })));
    const { trimmedThrough } = await until("trimming", async () => {
      const totals = await sidecar.get("topics/ticks");
      return totals.bytes <= 2_000 && totals;
    });
    await sees(page, `Those up to ${trimmedThrough} have been trimmed`);
    await lists(page, range(100, trimmedThrough + 1));
    await enter(page, "Id", "1");
    await sees(detail(page), "message 1 has been trimmed");
  });

  await visit("the messages before a jump in the ids follow those after it", "topic%3Aorders", async (page) => {
    // A restore skips the ids that may have been given out since the backup.
    store.podtable("backup", "--url", sidecar.url, "shop.podtable");
    store.podtable("restore", "--url", sidecar.url, "shop.podtable", "--table", "topic:orders", "--replace", "--yes");
    const { ids } = await publish("orders", [{ body: "after the jump" }]);
    assert.ok(ids[0] > 2 ** 32);
    await lists(page, [...ids, ...range(103, 55)]);
    await opener(page, ids[0]).click();
    await sees(detail(page), "after the jump");
  });
});
