import { hasCode } from "./errors.js";
import { Queue } from "./queue.js";
import { Table, type TableOptions } from "./table.js";
import { Topic } from "./topic.js";
import { Transaction } from "./transaction.js";
import { Transport, backOff } from "./transport.js";

/** The way to a sidecar. */
export class Client extends Transport {
  table<T = Record<string, unknown>>(name: string, options?: TableOptions): Table<T> {
    return new Table(this, name, options);
  }

  queue<T = unknown>(name: string): Queue<T> {
    return new Queue(this, name);
  }

  topic<T = unknown>(name: string): Topic<T> {
    return new Topic(this, name);
  }

  /** Runs `work` again while what it read has changed, even if it threw, so it should do nothing else. */
  async transaction<T>(work: (transaction: Transaction) => T | Promise<T>): Promise<T> {
    const deadline = performance.now() + this.retryForMs;
    for (let conflicts = 1; ; conflicts++) {
      const transaction = new Transaction();
      const outcome = (async () => work(transaction))();
      const ops = await outcome.then(() => transaction.ops, () => []);
      try {
        if (ops.length + transaction.checks.length > 0) await this.call("POST", ["txn"], { body: { checks: transaction.checks, ops } });
        return outcome;
      } catch (error) {
        if (!hasCode(error, "conflict") || !error.message.startsWith("checks[") || performance.now() >= deadline) {
          await outcome;
          throw error;
        }
      }
      await backOff(conflicts);
    }
  }
}
