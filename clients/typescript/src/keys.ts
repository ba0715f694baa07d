/** Compares keys as the sidecar does, so that a cached table finds a row by any spelling of its key. */

import { encoded } from "./bytes.js";
import { stringify } from "./json.js";
import type { KeyLike } from "./table.js";

export interface Schema {
  key: string[];
  fields: { name: string; type: string }[];
}

export const TIMESTAMP = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)$/;

/** A Date would lose all but three digits of the fraction. */
function instant(text: string): string {
  const [, day, time, fraction = "", offset] = TIMESTAMP.exec(text.toUpperCase()) ?? [];
  return day ? `${Date.parse(`${day}T${time}${offset}`)}+${fraction.padEnd(9, "0")}` : text;
}

function canonicalPart(type: string | undefined, given: unknown): unknown {
  const part = given instanceof Date ? given.toJSON() : encoded(given);
  if (type === "timestamp" && typeof part === "string") return instant(part);
  return type === "float" && typeof part === "bigint" ? Number(part) : part;
}

/** Gives a function whose result is the same for all spellings of a key. */
export function canonicalKeys({ key: names, fields }: Schema): (key?: KeyLike) => string {
  const types = names.map((name) => fields.find((field) => field.name === name)?.type);
  return (key) => {
    if (!Array.isArray(key)) return String(canonicalPart(types[0], key));
    const parts = key.map((part, at) => canonicalPart(types[at], part));
    return parts.length === 1 ? String(parts[0]) : stringify(parts);
  };
}
