/** One try of a call: a request, and its answer as text, whole or as a stream. It ends once, whatever happens to it. */

import { StringDecoder } from "node:string_decoder";

import { aborted } from "../errors.js";
import type { Request } from "./request.js";
import type { Head, Receiver } from "./response.js";

/** The most of an answer, or of one event. It is far above what a sidecar sends, and below what a string can hold. */
export const BODY_BYTES = 256 << 20;
/** With so much of a stream unread, no more is taken from the connection. */
const BACKLOG_BYTES = 64 << 10;

/** What an exchange may do to the connection that it is on. */
export interface Carrier {
  pause(): void;
  resume(): void;
  close(): void;
}

export interface Terms {
  /** For how long nothing may arrive. */
  silenceMs: number;
  isStream: boolean;
  /** Whether the process may end without it. */
  isBackground?: boolean;
  signal?: AbortSignal;
}

export class Exchange implements Receiver {
  /** Resolves when all of the answer is there; for a stream that is not refused, when its head is. */
  readonly answered: Promise<Head>;
  carrier: Carrier | undefined;
  /** Set while it waits for a carrier. */
  onCancel: (() => void) | undefined;
  #resolve!: (head: Head) => void;
  #reject!: (error: Error) => void;
  #head: Head | undefined;
  #isStreaming = false;
  #isOver = false;
  #failure: Error | undefined;
  #decoder: StringDecoder | undefined;
  #unread = "";
  #unreadBytes = 0;
  #wakeReader: (() => void) | undefined;

  constructor(readonly request: Request, readonly terms: Terms) {
    this.answered = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    if (terms.signal?.aborted) this.handleEvent();
    else terms.signal?.addEventListener("abort", this);
  }

  get isOver(): boolean {
    return this.#isOver;
  }

  /** The body, as far as it has arrived and has not been taken. */
  take(): string {
    const text = this.#unread;
    this.#unread = "";
    this.#unreadBytes = 0;
    return text;
  }

  /** The next piece of a stream, or undefined at its end. */
  async read(): Promise<string | undefined> {
    while (this.#unread === "" && !this.#isOver) {
      this.carrier?.resume();
      await new Promise<void>((resolve) => (this.#wakeReader = resolve));
    }
    if (this.terms.signal?.aborted) throw aborted(this.terms.signal);
    if (this.#unread !== "") return this.take();
    if (this.#failure) throw this.#failure;
    return undefined;
  }

  /** Gives up on the rest of the answer. */
  cancel(failure?: Error): void {
    const carrier = this.carrier;
    this.end(failure);
    carrier?.close();
    this.onCancel?.();
  }

  /** The signal's listener. */
  handleEvent(): void {
    if (this.terms.signal) this.cancel(aborted(this.terms.signal));
  }

  onHead(head: Head): void {
    this.#head = head;
    this.#isStreaming = this.terms.isStream && head.status < 300;
    if (this.#isStreaming) this.#resolve(head);
  }

  onBody(bytes: Buffer, start: number, end: number, isWhole: boolean): void {
    this.#unreadBytes += end - start;
    if (this.#unreadBytes > BODY_BYTES) throw new Error("the response has too long a body");
    this.#unread += isWhole ? bytes.toString("utf8", start, end) : (this.#decoder ??= new StringDecoder()).write(bytes.subarray(start, end));
    if (this.#isStreaming && this.#unreadBytes >= BACKLOG_BYTES) this.carrier?.pause();
    this.#wakeReader?.();
  }

  end(failure?: Error): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#failure = failure;
    this.carrier = undefined;
    this.terms.signal?.removeEventListener("abort", this);
    if (this.#decoder) this.#unread += this.#decoder.end();
    if (failure) this.#reject(failure);
    else if (this.#head) this.#resolve(this.#head);
    this.#wakeReader?.();
  }
}
