/**
 * Encodes a key as a mapped table has it.
 *
 * It takes a value only if the sidecar is sure to take that value's JSON, and to encode it the same. So every refusal is the sidecar's.
 */

import { TIMESTAMP } from "../keys.js";

/** A byte can take eight in a URL, and the socket refuses a head of 32 KiB. */
export const KEY_BYTES = 3 << 10;
/** In place of a length: the key is left to the sidecar. */
export const UNSURE = -1;

/** Holds the key that was encoded last. It has room for a field of a fixed size to overshoot. */
export const ENCODED = new DataView(new ArrayBuffer(KEY_BYTES + 16));
const BYTES = Buffer.from(ENCODED.buffer);

const SIGN = 1 << 31;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** Writes the key into ENCODED, and gives its length or UNSURE. */
export function encodeKey(types: readonly string[], key: unknown): number {
  if (!Array.isArray(key)) return types.length === 1 ? encodeField(types[0], key, 0) : UNSURE;
  if (key.length !== types.length || "toJSON" in key) return UNSURE;
  let end = 0;
  for (let at = 0; at < types.length && end !== UNSURE; at++) end = encodeField(types[at], key[at], end);
  return end;
}

function encodeField(type: string, value: unknown, start: number): number {
  const end = encodeValue(type, value, start);
  return end <= KEY_BYTES ? end : UNSURE;
}

function encodeValue(type: string, value: unknown, start: number): number {
  switch (type) {
    case "integer":
      return encodeInteger(value, start);
    case "string":
      return typeof value === "string" ? encodeString(value, start) : UNSURE;
    case "bytes":
      if (typeof value === "string") return encodeBase64(value, start);
      return value instanceof Uint8Array ? encodeBytes(value, start) : UNSURE;
    case "boolean":
      return typeof value === "boolean" ? BYTES.writeUInt8(Number(value), start) : UNSURE;
    case "float":
      return typeof value === "number" && Number.isFinite(value) ? encodeFloat(value, start) : UNSURE;
    case "timestamp":
      return encodeTimestamp(value instanceof Date && value.constructor === Date ? value.toJSON() : value, start);
    default:
      return UNSURE;
  }
}

function encodeInteger(value: unknown, start: number): number {
  if (typeof value === "number" && Number.isSafeInteger(value)) {
    ENCODED.setInt32(start, Math.floor(value / 2 ** 32) ^ SIGN);
    ENCODED.setInt32(start + 4, value | 0);
    return start + 8;
  }
  // Some programs give bigints a `toJSON`, which then decides what the sidecar gets.
  if (typeof value !== "bigint" || BigInt.asIntN(64, value) !== value || "toJSON" in BigInt.prototype) return UNSURE;
  ENCODED.setBigUint64(start, value + (1n << 63n));
  return start + 8;
}

function encodeFloat(value: number, start: number): number {
  // Adding zero turns -0 into 0.
  ENCODED.setFloat64(start, value + 0);
  ENCODED.setInt32(start, ENCODED.getInt32(start) ^ (value < 0 ? -1 : SIGN));
  if (value < 0) ENCODED.setInt32(start + 4, ~ENCODED.getInt32(start + 4));
  return start + 8;
}

function encodeString(text: string, start: number): number {
  if (start + text.length > KEY_BYTES) return UNSURE;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 0 || code > 0x7f) return LONE_SURROGATE.test(text) ? UNSURE : encodeBytes(Buffer.from(text), start);
    BYTES[start + at] = code;
  }
  return terminate(start + text.length);
}

function encodeBase64(text: string, start: number): number {
  // Node.js decodes much that the sidecar refuses.
  const bytes = Buffer.from(text, "base64");
  return bytes.toString("base64") === text ? encodeBytes(bytes, start) : UNSURE;
}

function encodeBytes(bytes: Uint8Array, start: number): number {
  let end = start;
  for (let at = 0; at < bytes.length && end <= KEY_BYTES; at++) {
    BYTES[end++] = bytes[at];
    if (bytes[at] === 0) BYTES[end++] = 0xff;
  }
  return terminate(end);
}

function terminate(end: number): number {
  ENCODED.setUint16(end, 1);
  return end + 2;
}

function encodeTimestamp(value: unknown, start: number): number {
  const parts = typeof value === "string" && TIMESTAMP.exec(value.toUpperCase());
  if (!parts) return UNSURE;
  const [, day, time, fraction = "", offset] = parts;
  const ms = Date.parse(`${day}T${time}${offset}`);
  // A Date takes February 30 and 24:00 for another day.
  if (Number.isNaN(ms) || !new Date(`${day}T${time}Z`).toJSON()?.startsWith(`${day}T${time}`)) return UNSURE;
  const biased = BigInt(ms) * 1_000_000n + BigInt(fraction.padEnd(9, "0")) + (1n << 127n);
  ENCODED.setBigUint64(start, biased >> 64n);
  ENCODED.setBigUint64(start + 8, BigInt.asUintN(64, biased));
  return start + 16;
}
