// The file that the sidecar's writer made, what it holds, and ways to change a copy of it.

import { readFileSync, readdirSync, readlinkSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { json } from "../dist/index.js";
import { crc32 } from "../dist/mapped/crc32.js";
import { folderFor } from "./mock.mjs";

const read = (name) => readFileSync(new URL(`../../testdata/${name}`, import.meta.url));
const ORIGINAL = read("mapped-1.table");

export const SAMPLE = json.parse(read("mapped-1.json").toString());
/** The tests' monotonic clock begins here. */
export const NOW = 5_000_000;
export const HOMES = ORIGINAL.readUInt32LE(24);
export const FIRST_RECORD = 8 + HOMES + 128;

export const checksum = (bytes, seed) => crc32(new DataView(bytes.buffer, bytes.byteOffset), 0, bytes.length, seed);
export const expected = (key) => SAMPLE.gets.find((get) => get.key === key);

export function sealHeader(bytes, fields = {}) {
  for (const [name, value] of Object.entries(fields)) bytes.writeBigUInt64LE(BigInt(value), { end: 32, lease: 40, horizon: 48 }[name]);
  bytes.writeUInt32LE(checksum(bytes.subarray(16, 56)), 12);
  return bytes;
}

export function sealRecord(bytes, place) {
  const record = bytes.subarray(8 * place);
  record.writeUInt32LE(checksum(record.subarray(4, 24 + record.readUInt16LE(4) + record.readUInt16LE(6)), place));
}

export function writeSlot(bytes, index, place, tag) {
  bytes.writeUInt32LE(place, 64 + 8 * index);
  bytes.writeUInt16LE(tag, 68 + 8 * index);
  bytes.writeUInt16LE((place ^ (place >>> 16) ^ tag ^ index) & 0xffff, 70 + 8 * index);
}

/** Where a key of the sample is. */
export function slotOf(key) {
  const encoded = Buffer.from(expected(key).encoded, "hex");
  const hash = checksum(encoded);
  for (let index = hash % HOMES; ; index++) {
    const place = ORIGINAL.readUInt32LE(64 + 8 * index);
    if (encoded.equals(ORIGINAL.subarray(8 * place + 24, 8 * place + 32))) return { index, place, tag: hash >>> 16 };
  }
}

/** The sample, with a lease of two seconds. */
export const leased = (fields) => sealHeader(Buffer.from(ORIGINAL), { lease: NOW + 2_000, ...fields });

/** Puts a file in a new folder, and gives what the sidecar would say of it. */
export function offered(test, bytes = leased()) {
  const path = join(folderFor(test), "sample.table");
  writeFileSync(path, bytes);
  return { path, id: SAMPLE.id, format: 1, key: SAMPLE.key, askOnMiss: false };
}

export const overwrite = ({ path }, bytes) => writeFileSync(path, bytes, { flag: "r+" });

export function descriptorsOf({ path }) {
  const isOfFile = (name) => {
    try {
      return readlinkSync(`/proc/self/fd/${name}`) === realpathSync(path);
    } catch {
      // The listing's own descriptor is gone by now.
      return false;
    }
  };
  return readdirSync("/proc/self/fd").filter(isOfFile).length;
}
