/**
 * Reads one HTTP/1.1 response from bytes that arrive in any pieces.
 *
 * It keeps no part of the body, and at most HEAD_BYTES of anything else. It throws on what is malformed, or leaves its length in doubt.
 */

/** The most for all heads of a response together, for a chunk's first line, and for the trailers. */
export const HEAD_BYTES = 16 << 10;

const HEAD = /^HTTP\/1\.[01] [1-9]\d\d(?: [^\r\n]*)?\r\n(?:[\w!#$%&'*+.^`|~-]+:[^\r\n]*\r\n)*\r\n$/;
const KNOWN_HEADERS = /\n(content-length|transfer-encoding|connection|podtable-revision|podtable-stale):([^\r]*)/gi;
const LENGTH = /^\d{1,15}$/;
const CHUNK_LINE = /^([\da-f]{1,12})(?:;[^\r\n]*)?\r\n$/i;

export interface Head {
  status: number;
  /** NaN if it has no `Podtable-Revision`. */
  revision: number;
  stale: boolean;
}

export interface Receiver {
  onHead(head: Head): void;
  /** The bytes are only lent. `isWhole` says that they are all of the body. */
  onBody(bytes: Buffer, start: number, end: number, isWhole: boolean): void;
}

type Part = "head" | "body" | "bodyUntilClose" | "chunkLine" | "chunk" | "chunkEnd" | "trailer" | "nothing";

export class ResponseParser {
  readonly #receiver: Receiver;
  readonly #answersHead: boolean;
  #expected: Part = "head";
  /** What has arrived of a head or a line. */
  #text = "";
  #textBytesLeft = HEAD_BYTES;
  /** Of the body or the chunk. */
  #length = 0;
  #bytesLeft = 0;
  #isReusable = false;

  constructor(receiver: Receiver, method: string) {
    this.#receiver = receiver;
    this.#answersHead = method === "HEAD";
  }

  get isComplete(): boolean {
    return this.#expected === "nothing";
  }

  /** Whether the connection's end is the body's, and no failure. */
  get endsAtClose(): boolean {
    return this.#expected === "bodyUntilClose";
  }

  /** Whether another request may follow the complete response. */
  get isReusable(): boolean {
    return this.#isReusable;
  }

  /** Takes the first `end` of `bytes`. */
  push(bytes: Buffer, end: number): void {
    let at = 0;
    while (at < end) {
      switch (this.#expected) {
        case "nothing":
          this.#isReusable = false;
          return;
        case "bodyUntilClose":
          return this.#receiver.onBody(bytes, at, end, false);
        case "body":
        case "chunk":
          at = this.#takeBody(bytes, at, end);
          break;
        default:
          at = this.#takeText(bytes, at, end);
      }
    }
  }

  #takeBody(bytes: Buffer, start: number, end: number): number {
    const count = Math.min(end - start, this.#bytesLeft);
    const isChunk = this.#expected === "chunk";
    this.#receiver.onBody(bytes, start, start + count, !isChunk && count === this.#length);
    this.#bytesLeft -= count;
    if (this.#bytesLeft === 0) this.#expected = isChunk ? "chunkEnd" : "nothing";
    return start + count;
  }

  #takeText(bytes: Buffer, start: number, end: number): number {
    const isHead = this.#expected === "head";
    const terminator = isHead ? "\r\n\r\n" : "\r\n";
    // A little at a time, since most of what follows is the body.
    const count = Math.min(end - start, this.#textBytesLeft, isHead ? 512 : 16);
    if (count === 0) throw new Error("the response has too long a head or line");
    const known = this.#text.length;
    const text = this.#text + bytes.toString("latin1", start, start + count);
    const found = text.indexOf(terminator, known - terminator.length);
    const taken = found < 0 ? count : found + terminator.length - known;
    this.#textBytesLeft -= taken;
    this.#text = found < 0 ? text : "";
    if (found >= 0 && isHead) this.#onHead(text.slice(0, known + taken));
    else if (found >= 0) this.#onLine(text.slice(0, known + taken));
    return start + taken;
  }

  #onHead(text: string): void {
    if (!HEAD.test(text)) throw new Error("the response is not HTTP/1.1");
    const head: Head = { status: Number(text.slice(9, 12)), revision: NaN, stale: false };
    if (head.status === 101) throw new Error("the response switches to another protocol");
    if (head.status < 200) return;

    let length: number | "chunked" | undefined;
    let isReusable = text.startsWith("HTTP/1.1");
    KNOWN_HEADERS.lastIndex = 0;
    for (let header; (header = KNOWN_HEADERS.exec(text)); ) {
      const name = header[1].toLowerCase();
      const value = header[2].trim();
      if (name === "podtable-revision") head.revision = Number(value);
      else if (name === "podtable-stale") head.stale = true;
      else if (name === "connection") isReusable &&= !/\bclose\b/i.test(value);
      else if (length !== undefined) throw new Error("the response states its length twice");
      else if (name === "content-length" && LENGTH.test(value)) length = Number(value);
      else if (name === "transfer-encoding" && value.toLowerCase() === "chunked") length = "chunked";
      else throw new Error(`the response has a ${name} that cannot be read`);
    }
    if (this.#answersHead || head.status === 204 || head.status === 304) length = 0;

    this.#isReusable = isReusable && length !== undefined;
    if (length === undefined) this.#expected = "bodyUntilClose";
    else if (length === "chunked") this.#expect("chunkLine");
    else this.#expect(length === 0 ? "nothing" : "body", length);
    this.#receiver.onHead(head);
  }

  #onLine(line: string): void {
    const isEmpty = line === "\r\n";
    if (this.#expected === "trailer") {
      if (isEmpty) this.#expect("nothing");
    } else if (this.#expected === "chunkEnd") {
      if (!isEmpty) throw new Error("the response has a chunk that is longer than it says");
      this.#expect("chunkLine");
    } else {
      const digits = CHUNK_LINE.exec(line)?.[1];
      if (digits === undefined) throw new Error("the response has a chunk without a length");
      const length = parseInt(digits, 16);
      this.#expect(length === 0 ? "trailer" : "chunk", length);
    }
  }

  #expect(part: Part, length = 0): void {
    this.#expected = part;
    this.#length = length;
    this.#bytesLeft = length;
    this.#textBytesLeft = HEAD_BYTES;
  }
}
