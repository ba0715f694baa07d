import { hasCode, mayPass } from "./errors.js";
import { type Call, type Transport, backOff, duration } from "./transport.js";

const LONG_POLL_MS = 20_000;

export interface Delivery<T> {
  id: number;
  body: T;
  receipt: string;
  /** One the first time. */
  deliveries: number;
}

interface Taking {
  max?: number;
  waitMs?: number;
  /** In place of the queue's visibility timeout. */
  leaseMs?: number;
  signal?: AbortSignal;
}

/** Work that one consumer at a time takes and acknowledges. */
export class Queue<T> {
  constructor(readonly client: Transport, readonly name: string) {}

  #post<Answer>(route: string, body: object, call?: Call): Promise<Answer> {
    return this.client.call("POST", ["queues", this.name, route], { body, ...call });
  }

  /** Gives the message's id. */
  async add(body: T, { delayMs }: { delayMs?: number } = {}): Promise<number> {
    return (await this.#post<{ id: number }>("messages", { body, delay: duration(delayMs) })).id;
  }

  async take({ max, waitMs, leaseMs, signal }: Taking = {}): Promise<Delivery<T>[]> {
    const taking = { max, wait: duration(waitMs), visibilityTimeout: duration(leaseMs) };
    return (await this.#post<{ messages: Delivery<T>[] }>("take", taking, { waitMs, signal })).messages;
  }

  async ack(receipt: string): Promise<void> {
    await this.#post("ack", { receipt });
  }

  async reject(receipt: string, delayMs?: number): Promise<void> {
    await this.#post("reject", { receipt, delay: duration(delayMs) });
  }

  async extend(receipt: string, leaseMs?: number): Promise<void> {
    await this.#post("extend", { receipt, visibilityTimeout: duration(leaseMs) });
  }

  /**
   * Handles one message at a time, until `signal`. A message is kept from others while `handle` runs, and returns within `leaseMs`
   * if this process dies. If `handle` throws, it comes again after a pause that grows to a minute.
   */
  async work(handle: (delivery: Delivery<T>) => unknown, { leaseMs = 30_000, signal }: Pick<Taking, "leaseMs" | "signal"> = {}): Promise<void> {
    while (!signal?.aborted) {
      try {
        for (const delivery of await this.take({ waitMs: LONG_POLL_MS, leaseMs, signal })) await this.#deliver(delivery, handle, leaseMs);
      } catch (error) {
        // A conflict is usual: the handler may have acknowledged it in a transaction.
        if (mayPass(error)) await backOff(Infinity);
        else if (!hasCode(error, "conflict") && !signal?.aborted) throw error;
      }
    }
  }

  async #deliver(delivery: Delivery<T>, handle: (delivery: Delivery<T>) => unknown, leaseMs: number): Promise<void> {
    const { id, receipt, deliveries } = delivery;
    const holding = setInterval(() => this.extend(receipt, leaseMs).catch(() => undefined), leaseMs / 3);
    try {
      await handle(delivery);
    } catch (error) {
      console.warn(`message ${id} of the queue ${this.name} has failed:`, error);
      return this.reject(receipt, Math.min(250 * 2 ** deliveries, 60_000));
    } finally {
      clearInterval(holding);
    }
    await this.ack(receipt);
  }
}
