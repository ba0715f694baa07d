/**
 * A connection that is kept open, and carries one exchange at a time.
 *
 * An exchange fails with `unreachable` only if none of its request was sent. An idle connection does not keep the process alive.
 */

import { type Socket, connect } from "node:net";
import { setImmediate } from "node:timers/promises";

import { lost, unreachable } from "../errors.js";
import type { Address } from "./address.js";
import type { Carrier, Exchange } from "./exchange.js";
import { ResponseParser } from "./response.js";

/** An idle connection is dropped before the sidecar would do so. */
const IDLE_MS = 20_000;
/** After so long a rest, the event loop gets to report that the other end has closed before a request is risked. */
const TRUSTED_MS = 10;

// One for all connections, since each read is dealt with before the next. Reading this way also goes around Node.js's streams.
const INPUT = Buffer.allocUnsafeSlow(64 << 10);

export interface Owner {
  onIdle(connection: Connection): void;
  /** `unsent` found the connection dead, and needs another. */
  onClosed(connection: Connection, unsent?: Exchange): void;
}

export class Connection implements Carrier {
  readonly #socket: Socket;
  readonly #owner: Owner;
  #exchange: Exchange | undefined;
  /** Present once the request may have been sent. */
  #parser: ResponseParser | undefined;
  /** When its last exchange ended, if it has had one. */
  #idleSince: number | undefined;
  #isPaused = false;
  #isClosed = false;
  #deadline = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #timerDue = Infinity;

  constructor({ endpoint }: Address, owner: Owner) {
    this.#owner = owner;
    const callback = (length: number): boolean => {
      this.#onBytes(length);
      return !this.#isPaused;
    };
    this.#socket = connect({ ...endpoint, noDelay: true, keepAlive: true, keepAliveInitialDelay: 1_000, onread: { buffer: INPUT, callback } })
      .on("connect", () => this.#send())
      .on("end", () => this.#onEnd())
      // The failure to reach any of a name's addresses has a code, but no message.
      .on("error", (error: NodeJS.ErrnoException) => this.#fail(error.message || String(error.code)));
  }

  start(exchange: Exchange): void {
    const now = performance.now();
    this.#exchange = exchange;
    exchange.carrier = this;
    this.#allow(now, exchange.terms.silenceMs);
    if (exchange.terms.isBackground) this.#socket.unref();
    else if (this.#idleSince !== undefined) this.#socket.ref();
    if (this.#idleSince === undefined) return;
    if (now - this.#idleSince < TRUSTED_MS) this.#send();
    else void this.#sendAfterPoll();
  }

  pause(): void {
    this.#isPaused = true;
  }

  resume(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.#socket.resume();
  }

  close(unsent?: Exchange): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#exchange = undefined;
    clearTimeout(this.#timer);
    this.#socket.destroy();
    this.#owner.onClosed(this, unsent);
  }

  async #sendAfterPoll(): Promise<void> {
    // The first may come in this very turn of the loop, whose poll is over.
    await setImmediate();
    await setImmediate();
    this.#send();
  }

  #send(): void {
    const exchange = this.#exchange;
    if (!exchange) return;
    const { method, text, encoding } = exchange.request;
    this.#socket.write(text, encoding);
    // An error is known this early only if the first system call took nothing.
    if (this.#socket.errored) this.#fail(this.#socket.errored.message);
    else this.#parser = new ResponseParser(exchange, method);
  }

  #onBytes(length: number): void {
    const parser = this.#parser;
    if (!parser || !this.#exchange) return this.#fail("it spoke without being asked");
    try {
      parser.push(INPUT, length);
    } catch (error) {
      return this.#fail((error as Error).message);
    }
    if (!parser.isComplete) return this.#allow(performance.now(), this.#exchange.terms.silenceMs);
    this.#exchange.end();
    // A refusal can come before all of the request has gone out.
    if (parser.isReusable && this.#socket.writableLength === 0) this.#rest();
    else this.close();
  }

  #rest(): void {
    this.#exchange = undefined;
    this.#parser = undefined;
    this.#isPaused = false;
    this.#idleSince = performance.now();
    this.#allow(this.#idleSince, IDLE_MS);
    this.#socket.unref();
    this.#owner.onIdle(this);
  }

  #onEnd(): void {
    if (this.#parser?.endsAtClose) this.#exchange?.cancel();
    else this.#fail("the connection was closed");
  }

  #fail(cause: string): void {
    const exchange = this.#exchange;
    if (!exchange) this.close();
    else if (this.#parser) exchange.cancel(lost(cause));
    else if (this.#idleSince === undefined) exchange.cancel(unreachable(cause));
    else this.close(exchange);
  }

  /** Moves the deadline. The timer is left alone if it is due earlier, so most calls do not touch it. */
  #allow(now: number, ms: number): void {
    this.#deadline = now + ms;
    if (this.#timerDue <= this.#deadline) return;
    const delay = Math.min(ms, IDLE_MS);
    clearTimeout(this.#timer);
    this.#timerDue = now + delay;
    this.#timer = setTimeout(() => this.#onTimer(), delay).unref();
  }

  #onTimer(): void {
    const now = performance.now();
    this.#timerDue = Infinity;
    if (now < this.#deadline) this.#allow(now, this.#deadline - now);
    else this.#fail("it took too long");
  }
}
