/** The CRC-32 of zlib. */

import zlib from "node:zlib";

/** From this length on, zlib's speed makes up for the cost of calling it. */
const ZLIB_BYTES = 256;
/** Absent before Node.js 20.15. */
const zlibCrc32 = (zlib as { crc32?: (bytes: Uint8Array, seed: number) => number }).crc32;

/** Four tables of 256: what a byte adds when 0, 1, 2 or 3 more follow it. */
const TABLES = new Int32Array(4 * 256);
for (let byte = 0; byte < 256; byte++) {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? 0xedb88320 ^ (crc >>> 1) : crc >>> 1;
  TABLES[byte] = crc;
}
for (let at = 256; at < TABLES.length; at++) TABLES[at] = TABLES[TABLES[at - 256] & 0xff] ^ (TABLES[at - 256] >>> 8);

export function crc32(bytes: DataView, start: number, end: number, seed = 0): number {
  if (zlibCrc32 && end - start >= ZLIB_BYTES) return zlibCrc32(new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start), seed);
  let crc = ~seed;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    crc ^= bytes.getInt32(at, true);
    crc = TABLES[768 + (crc & 0xff)] ^ TABLES[512 + ((crc >>> 8) & 0xff)] ^ TABLES[256 + ((crc >>> 16) & 0xff)] ^ TABLES[crc >>> 24];
  }
  for (; at < end; at++) crc = TABLES[(crc ^ bytes.getUint8(at)) & 0xff] ^ (crc >>> 8);
  return ~crc >>> 0;
}
