// A store of real processes for one test, run by `podtable dev`, and the faults that can be done to it.
//
// `processes/console.rs` gives each file of tests a network namespace of its own, so fixed ports and packet filters meet nothing else.

const assert = require("node:assert/strict");
const { execFileSync, spawn } = require("node:child_process");
const { once } = require("node:events");
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const { createInterface } = require("node:readline");
const { setTimeout: sleep } = require("node:timers/promises");

const PROGRAM = process.env.PODTABLE_E2E_PROGRAM;
const DEADLINE_MS = 60_000;
let nextPort = 21_000;

/** Polls until `probe` gives something true without throwing, and gives that. */
async function until(what, probe) {
  const began = Date.now();
  for (;;) {
    let complaint = "it does not hold";
    try {
      const found = await probe();
      if (found) return found;
    } catch (error) {
      complaint = error.message;
    }
    assert.ok(Date.now() - began < DEADLINE_MS, `gave up waiting for ${what}: ${complaint}`);
    await sleep(100);
  }
}

/** `spec` is the inside of a YAML flow map. */
const manifest = (kind, name, spec = "") =>
  `---\napiVersion: podtable.io/v1alpha1\nkind: ${kind}\nmetadata: {name: ${name}}\nspec: {store: shop, ${spec}}\n`;
const table = (name, spec) => manifest("ReplicatedTable", name, spec);
const example = (file) => `---\n${fs.readFileSync(path.join(__dirname, "../../../examples", file), "utf8")}`;

/** A sidecar's API, as an app would call it. */
class Sidecar {
  constructor(url) {
    this.url = url;
  }

  /** Gives the answer's exact text, and throws if it is a refusal. A body that is no string is sent as JSON. */
  async text(method, route, body) {
    const response = await fetch(`${this.url}/v1/${route}`, { method, body: typeof body === "string" ? body : JSON.stringify(body) });
    const text = await response.text();
    assert.ok(response.ok, `${method} ${route}: ${text}`);
    return text;
  }

  async call(method, route, body) {
    return JSON.parse(await this.text(method, route, body));
  }

  get(route) {
    return this.call("GET", route);
  }

  putAll(table, rows) {
    return this.call("POST", "txn", { ops: rows.map((row) => ({ op: "put", table, row })) });
  }
}

class Store {
  #processes = [];
  #isFiltered = false;

  /** It is stopped when the test ends. Sidecar 0 serves Redis clients on `redisPort`, if `redis` is set. */
  static async start(test, manifests, { voters = 1, sidecars = 1, redis = false, flags = [] } = {}) {
    const store = new Store();
    test.after(() => store.#stop());
    store.folder = fs.mkdtempSync(path.join(os.tmpdir(), "podtable-console-"));
    store.data = path.join(store.folder, "data");
    store.apply(manifests);
    const port = nextPort;
    nextPort += 100;
    store.redisPort = port + 50;
    store.sidecars = Array.from({ length: sidecars }, (_, number) => new Sidecar(`http://127.0.0.1:${port + number}`));
    const counts = [`--voters=${voters}`, `--sidecars=${sidecars}`];
    const ports = [`--port=${port}`, "--console-port=0", ...(redis ? [`--redis-port=${store.redisPort}`] : [])];
    store.dev = await store.#serve(["dev", "-f", "tables.yaml", "--data", "data", ...counts, ...ports, ...flags]);
    return store;
  }

  /** Runs a command that serves a console, until it says where. */
  async #serve(words) {
    const child = spawn(PROGRAM, words, { cwd: this.folder });
    this.#processes.push(child);
    let log = "";
    child.stderr.on("data", (text) => (log = (log + text).slice(-4_000)));
    const [line] = await Promise.race([once(createInterface(child.stdout), "line"), once(child, "close")]);
    assert.equal(typeof line, "string", `podtable ${words[0]} has ended: ${log}`);
    return { url: line.match(/console (?:is )?at (http:\S+)\./)[1], process: child };
  }

  /** Starts `podtable console`, through sidecar 0 unless `flags` say otherwise. Gives its `url` and its `process`. */
  console(flags = ["--url", this.sidecars[0].url]) {
    return this.#serve(["console", "--port=0", ...flags]);
  }

  /** Runs a command to its end, and gives what it has printed. */
  podtable(...words) {
    return execFileSync(PROGRAM, words, { cwd: this.folder, encoding: "utf8" });
  }

  apply(manifests) {
    fs.writeFileSync(path.join(this.folder, "tables.new"), manifests);
    fs.renameSync(path.join(this.folder, "tables.new"), path.join(this.folder, "tables.yaml"));
  }

  members() {
    return JSON.parse(fs.readFileSync(path.join(this.data, "members.json"), "utf8"));
  }

  member(name) {
    return this.members().find((member) => member.name === name);
  }

  /** SIGSTOP takes a member down for good. After SIGKILL, `dev` starts it again. */
  signal(name, signal) {
    process.kill(this.member(name).pid, signal);
  }

  #filter(rules) {
    assert.ok(process.env.PODTABLE_E2E_IN_NAMESPACE, "packet filters are only for a namespace that was made for the test");
    execFileSync("nft", [`flush ruleset; ${rules}`], { env: { PATH: `${process.env.PATH}:/usr/sbin:/sbin` } });
    this.#isFiltered = rules !== "";
  }

  /** Drops all packets between these members and the others, and waits until the sidecars among them have noticed. */
  async cutOff(...island) {
    const hosts = (isInside) => {
      const side = this.members().filter((member) => island.includes(member.name) === isInside);
      return `{ ${side.map((member) => member.peerAddress.split(":")[0]).join(", ")} }`;
    };
    const drops = [true, false].map((isInside) => `ip saddr ${hosts(isInside)} ip daddr ${hosts(!isInside)} drop;`);
    this.#filter(`table ip cuts { chain input { type filter hook input priority 0; ${drops.join(" ")} }; }`);
    for (const { name, url } of island.map((name) => this.member(name)).filter((member) => member.url)) {
      await until(`${name} to notice`, async () => (await new Sidecar(url).get("status")).island);
    }
  }

  heal() {
    this.#filter("");
  }

  async #stop() {
    if (this.#isFiltered) this.heal();
    const members = fs.existsSync(path.join(this.data, "members.json")) ? this.members() : [];
    const running = this.#processes.filter((child) => child.exitCode === null && child.signalCode === null);
    await Promise.all(running.map((child) => child.kill("SIGKILL") && once(child, "exit")));
    for (const { pid } of members) {
      try {
        // A paused member would not notice that `dev` is gone.
        process.kill(pid, "SIGKILL");
      } catch (error) {
        assert.equal(error.code, "ESRCH");
      }
    }
    const memory = path.join(this.data, "memory");
    const folders = fs.existsSync(memory) ? [fs.realpathSync(memory), this.folder] : [this.folder];
    for (const folder of folders) fs.rmSync(folder, { recursive: true, maxRetries: 10 });
  }
}

module.exports = { Sidecar, Store, example, manifest, table, until };
