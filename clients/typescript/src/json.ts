/** JSON in which an integer that a number would round is a bigint. */

import { randomUUID } from "node:crypto";

// Such integers pass through the built-in functions as strings with this in front, which no data can foresee.
const MARK = randomUUID();
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const MARKED = new RegExp(`"${MARK}(-?\\d+)"`, "g");
// Written out, since V8 then skips ahead through the text, which it does not for \d{16}.
const MANY_DIGITS = new RegExp("\\d".repeat(16));
// Not those of a fraction, nor at the start of a string.
const MANY_LEADING_DIGITS = /(?<![\d."])\d{16}/;

const isLong = (token: string): boolean => /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token));

export function parse<T>(text: string): T {
  if (!MANY_DIGITS.test(text) || !MANY_LEADING_DIGITS.test(text)) return JSON.parse(text);
  const marked = text.replace(TOKENS, (token) => (isLong(token) ? `"${MARK}${token}"` : token));
  if (marked.length === text.length) return JSON.parse(text);
  return JSON.parse(marked, (_, value) => (typeof value === "string" && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value));
}

const isSimple = (value: unknown): boolean => typeof value === "string" || typeof value === "boolean" || value === null || Number.isFinite(value);

/** Whether it is a usual key or row, which the built-in function writes exactly, and much faster without a replacer. */
function isFlat(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return isSimple(value);
  return Object.getPrototypeOf(value) === Object.prototype && !("toJSON" in value) && Object.values(value).every(isSimple);
}

export function stringify(value: unknown): string {
  if (isFlat(value)) return JSON.stringify(value);
  const exact = (_: string, part: unknown): unknown => {
    // It would become null.
    if (typeof part === "number" && !Number.isFinite(part)) throw new TypeError(`JSON has no ${part}`);
    return typeof part === "bigint" ? `${MARK}${part}` : part;
  };
  return JSON.stringify(value, exact).replace(MARKED, "$1");
}
