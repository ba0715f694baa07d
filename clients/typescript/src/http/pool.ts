/** A client's connections. Each exchange has one to itself, so a long poll or a stream holds up no other call. */

import type { Address } from "./address.js";
import { Connection, type Owner } from "./connection.js";
import type { Exchange } from "./exchange.js";
import { WaitingLine } from "./waiting.js";

/** Half of what a sidecar takes. */
export const MOST_CONNECTIONS = 1_024;
export const MOST_IDLE = 256;

export class Pool implements Owner {
  readonly #address: Address;
  readonly #open = new Set<Connection>();
  /** The one that was used last is used next, so that spare ones time out. */
  readonly #idle: Connection[] = [];
  /** Those that were busy at a `close`. */
  readonly #closing = new WeakSet<Connection>();
  readonly #waiting = new WaitingLine();

  constructor(address: Address) {
    this.#address = address;
  }

  start(exchange: Exchange): void {
    if (exchange.isOver) return;
    const connection = this.#idle.pop() ?? this.#connect();
    if (connection) connection.start(exchange);
    else this.#waiting.add(exchange);
  }

  /** Closes each connection, as soon as it is idle. */
  close(): void {
    for (const connection of this.#open) this.#closing.add(connection);
    for (const connection of this.#idle.splice(0)) connection.close();
  }

  onIdle(connection: Connection): void {
    const waiting = this.#waiting.take();
    if (waiting) connection.start(waiting);
    else if (this.#idle.length < MOST_IDLE && !this.#closing.has(connection)) this.#idle.push(connection);
    else connection.close();
  }

  onClosed(connection: Connection, unsent?: Exchange): void {
    this.#open.delete(connection);
    const at = this.#idle.indexOf(connection);
    if (at >= 0) this.#idle.splice(at, 1);
    const next = unsent ?? this.#waiting.take();
    if (next) this.start(next);
  }

  #connect(): Connection | undefined {
    if (this.#open.size >= MOST_CONNECTIONS) return undefined;
    const connection = new Connection(this.#address, this);
    this.#open.add(connection);
    return connection;
  }
}
