// Times one caller's gets or puts, on podtable or on Redis, and prints the counts as JSON. usage: bench.mjs WORK TARGET ROWS SECONDS

import { createRequire } from "node:module";

import { Client } from "podtable";

// Unlike `import`, this looks in NODE_PATH.
const Redis = createRequire(import.meta.url)("ioredis");

const TEXT = "x".repeat(100);
const WARM_UP_SECONDS = 0.5;
const CALLS_PER_LOOK_AT_CLOCK = 64;

const [work, target] = process.argv.slice(2);
const rows = Number(process.argv[4]);
const seconds = Number(process.argv[5]);

/** Gives a call for a key, a test of its answer, and a way to disconnect. */
function connect() {
  const hasId = (row, id) => row.id === id;
  if (work === "get" || work === "put") {
    const client = new Client();
    const table = client.table(target);
    const close = () => client.close();
    if (work === "get") return { call: (id) => table.get(id), isRight: hasId, close };
    return { call: (id) => table.put({ id, text: TEXT }), isRight: (entry, id) => hasId(entry.row, id), close };
  }
  if (work === "redis-get" || work === "redis-set") {
    const redis = new Redis(target);
    const close = () => redis.disconnect();
    if (work === "redis-get") return { call: (id) => redis.get(`row:${id}`), isRight: (text, id) => hasId(JSON.parse(text), id), close };
    return { call: (id) => redis.set(`row:${id}`, JSON.stringify({ id, text: TEXT })), isRight: (answer) => answer === "OK", close };
  }
  throw new Error("usage: bench.mjs get|put|redis-get|redis-set TARGET ROWS SECONDS");
}

let state = 1;

/** Xorshift. */
function nextId() {
  state ^= state << 13;
  state ^= state >>> 17;
  state ^= state << 5;
  return (state >>> 0) % rows;
}

async function measure({ call, isRight }, duration) {
  const cpuBefore = process.cpuUsage();
  const start = performance.now();
  let calls = 0;
  while (performance.now() - start < 1000 * duration) {
    for (let left = CALLS_PER_LOOK_AT_CLOCK; left > 0; left--) {
      const id = nextId();
      if (!isRight(await call(id), id)) throw new Error(`the answer for ${id} is wrong`);
    }
    calls += CALLS_PER_LOOK_AT_CLOCK;
  }
  const { user, system } = process.cpuUsage(cpuBefore);
  return { calls, seconds: (performance.now() - start) / 1000, cpuSeconds: (user + system) / 1e6 };
}

const store = connect();
await measure(store, WARM_UP_SECONDS);
console.log(JSON.stringify(await measure(store, seconds)));
store.close();
