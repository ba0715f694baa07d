/**
 * Reads rows from the file in which the sidecar keeps a table, in format 1 of docs/mapped-format.md.
 *
 * Node.js cannot map a file, so a get is two reads: some slots, and then a record. Both are from memory, and do not block. Every check is
 * made on the copy that is then used. Whatever the file holds, a get gives what the socket would, or no answer.
 */

import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";

import { crc32 } from "./crc32.js";
import { ENCODED, UNSURE, encodeKey } from "./key.js";

const FORMAT = 1;
const MAGIC = Buffer.from("podtable").readBigUInt64LE();
const WORD_BYTES = 8;

const HEADER = { magic: 0, format: 8, checksum: 12, id: 16, homes: 24, length: 28, end: 32, lease: 40, horizon: 48, unused: 56, bytes: 64 } as const;
const HEADER_TRIES = 3;
/** A lease that ends later than this is on another clock. */
const LONGEST_LEASE_MS = 4_000;

const SLOT = { place: 0, tag: 4, check: 6 } as const;
const FIRST_SLOT = HEADER.bytes / WORD_BYTES;
const EMPTY = 1;
const MOST_PROBES = 128;
const SLOTS_AT_ONCE = 16;

const RECORD = { checksum: 0, keyLength: 4, rowLength: 6, revision: 8, expires: 16, key: 24 } as const;
/** Reading this much costs about the same as reading less. A longer record takes one more read. */
const GUESSED_BYTES = 1_024;

// All files share these, since a get runs to its end before another begins.
const header = new DataView(new ArrayBuffer(HEADER.bytes));
const slots = new DataView(new ArrayBuffer(SLOTS_AT_ONCE * WORD_BYTES));
const record = new DataView(new ArrayBuffer(RECORD.key + 2 * 0xffff));
const recordBytes = Buffer.from(record.buffer);

/** What the file has for a key. */
export interface Stored {
  /** Undefined if the key has no row. */
  json: string | undefined;
  /** Zero for a tentative row. It is rounded beyond 2⁵³. */
  revision: number;
  expires: boolean;
}

const NO_ROW: Stored = { json: undefined, revision: 0, expires: false };

/** The sidecar's answer to where a table's file is. */
interface Offer {
  path: string;
  id: string;
  key: string[];
  askOnMiss: boolean;
}

function isOffer(answer: unknown): answer is Offer {
  const { path, id, format, key, askOnMiss } = Object(answer);
  const hasId = typeof id === "string" && /^[\da-f]{1,16}$/i.test(id);
  return format === FORMAT && typeof path === "string" && hasId && Array.isArray(key) && typeof askOnMiss === "boolean";
}

/** CLOCK_MONOTONIC. */
export function monotonicMs(): number {
  const time = process.hrtime();
  return time[0] * 1_000 + time[1] / 1e6;
}

/** Rounded beyond 2⁵³, which keeps the order except that it makes some words equal. */
function wordAt(bytes: DataView, at: number): number {
  return bytes.getUint32(at, true) + bytes.getUint32(at + 4, true) * 2 ** 32;
}

function recordHasKey(keyLength: number): boolean {
  if (record.getUint16(RECORD.keyLength, true) !== keyLength) return false;
  for (let at = 0; at < keyLength; at++) if (recordBytes[RECORD.key + at] !== ENCODED.getUint8(at)) return false;
  return true;
}

export class MappedFile {
  readonly #descriptor: number;
  readonly #offer: Offer;
  readonly #id: bigint;
  readonly #length: number;
  readonly #clock: () => number;
  #isOpen = true;
  /** Zero until a header has been read. */
  #homes = 0;
  // These three are from one reading of the header.
  #end = 0;
  #lease = 0;
  #horizon = 0;

  private constructor(descriptor: number, offer: Offer, length: number, clock: () => number) {
    this.#descriptor = descriptor;
    this.#offer = offer;
    this.#id = BigInt(`0x${offer.id}`);
    this.#length = length;
    this.#clock = clock;
  }

  /** Gives undefined unless the sidecar's answer names a file that can be read now. */
  static open(answer: unknown, clock: () => number = monotonicMs): MappedFile | undefined {
    if (!isOffer(answer)) return undefined;
    let descriptor: number | undefined;
    try {
      // Opening a FIFO would otherwise wait for a writer.
      descriptor = openSync(answer.path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
      const status = fstatSync(descriptor);
      const file = new MappedFile(descriptor, answer, status.size / WORD_BYTES, clock);
      if (status.isFile() && file.#readHeader()) return file;
    } catch {
      // The sidecar may be on another machine, or its folder not mounted in this container.
    }
    if (descriptor !== undefined) closeSync(descriptor);
    return undefined;
  }

  /** It closes by itself once it has no header that holds. */
  get isOpen(): boolean {
    return this.#isOpen;
  }

  close(): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    closeSync(this.#descriptor);
  }

  /** Gives undefined if the socket has to be asked. */
  get(key: unknown): Stored | undefined {
    const keyLength = encodeKey(this.#offer.key, key);
    if (keyLength === UNSURE || !this.#isOpen) return undefined;
    if (this.#clock() >= this.#lease && !this.#renew()) return undefined;
    let found = this.#search(keyLength);
    if (found === "doubt" && this.#renew()) found = this.#search(keyLength);
    if (found === "doubt" || found === "expiring") return undefined;
    return found === NO_ROW && this.#offer.askOnMiss ? undefined : found;
  }

  #renew(): boolean {
    if (!this.#readHeader()) this.close();
    return this.#isOpen;
  }

  #readHeader(): boolean {
    for (let tries = 0; tries < HEADER_TRIES; tries++) {
      if (this.#read(header, 0, HEADER.bytes, 0) && this.#acceptHeader()) return true;
    }
    return false;
  }

  #acceptHeader(): boolean {
    const now = this.#clock();
    const homes = header.getUint32(HEADER.homes, true);
    const end = wordAt(header, HEADER.end);
    const lease = wordAt(header, HEADER.lease);
    const holds =
      header.getBigUint64(HEADER.magic, true) === MAGIC &&
      header.getUint32(HEADER.format, true) === FORMAT &&
      header.getUint32(HEADER.checksum, true) === crc32(header, HEADER.id, HEADER.unused) &&
      header.getBigUint64(HEADER.id, true) === this.#id &&
      header.getUint32(HEADER.length, true) === this.#length &&
      (this.#homes === 0 ? homes > 0 : homes === this.#homes) &&
      FIRST_SLOT + homes + MOST_PROBES <= end &&
      end <= this.#length &&
      now < lease &&
      lease <= now + LONGEST_LEASE_MS;
    if (!holds) return false;
    this.#homes = homes;
    this.#end = end;
    this.#lease = lease;
    this.#horizon = wordAt(header, HEADER.horizon);
    return true;
  }

  /** Looks for the key that is in ENCODED. */
  #search(keyLength: number): Stored | "expiring" | "doubt" {
    const hash = crc32(ENCODED, 0, keyLength);
    const home = hash % this.#homes;
    const firstRecord = FIRST_SLOT + this.#homes + MOST_PROBES;
    for (let probe = 0; probe < MOST_PROBES; probe++) {
      const index = home + probe;
      const at = (probe % SLOTS_AT_ONCE) * WORD_BYTES;
      if (at === 0 && !this.#read(slots, 0, SLOTS_AT_ONCE * WORD_BYTES, (FIRST_SLOT + index) * WORD_BYTES)) return "doubt";
      const place = slots.getUint32(at + SLOT.place, true);
      const tag = slots.getUint16(at + SLOT.tag, true);
      if (slots.getUint16(at + SLOT.check, true) !== ((place ^ (place >>> 16) ^ tag ^ index) & 0xffff)) return "doubt";
      if (place === EMPTY) return NO_ROW;
      if (place < firstRecord || place >= this.#end) return "doubt";
      if (tag !== hash >>> 16) continue;
      if (!this.#readRecord(place)) return "doubt";
      if (recordHasKey(keyLength)) return this.#stored(RECORD.key + keyLength);
    }
    return "doubt";
  }

  #readRecord(place: number): boolean {
    const position = place * WORD_BYTES;
    const room = (this.#end - place) * WORD_BYTES;
    const guessed = Math.min(GUESSED_BYTES, room);
    if (room < RECORD.key || !this.#read(record, 0, guessed, position)) return false;
    const length = RECORD.key + record.getUint16(RECORD.keyLength, true) + record.getUint16(RECORD.rowLength, true);
    if (length > room) return false;
    if (length > guessed && !this.#read(record, guessed, length - guessed, position + guessed)) return false;
    return record.getUint32(RECORD.checksum, true) === crc32(record, RECORD.keyLength, length, place);
  }

  #stored(rowStart: number): Stored | "expiring" {
    const expires = wordAt(record, RECORD.expires);
    if (expires !== 0 && expires <= this.#horizon) return "expiring";
    const rowLength = record.getUint16(RECORD.rowLength, true);
    if (rowLength === 0) return NO_ROW;
    return { json: recordBytes.toString("utf8", rowStart, rowStart + rowLength), revision: wordAt(record, RECORD.revision), expires: expires !== 0 };
  }

  /** Whether all of it could be read. */
  #read(into: DataView, start: number, length: number, position: number): boolean {
    try {
      return readSync(this.#descriptor, into, start, length, position) === length;
    } catch {
      return false;
    }
  }
}
