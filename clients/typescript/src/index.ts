export { CachedTable } from "./cached.js";
export { Client } from "./client.js";
export { PodtableError } from "./errors.js";
export * as json from "./json.js";
export { type Delivery, Queue } from "./queue.js";
export * from "./table.js";
export { type Message, Topic } from "./topic.js";
export { Transaction } from "./transaction.js";
export { type Call, type Options } from "./transport.js";
