// A table's definition as the pages need it. Defaults and choices are users' values, so they stay JSON text.

import { array, items, members } from "../core/json.js";
import { describeTable } from "../core/tables.js";

/** @typedef {import("../core/json.js").Json} Json */

/**
 * @typedef {object} Field
 * @property {string} name
 * @property {string} type
 * @property {string} [items] The type of a list's or map's values.
 * @property {boolean} optional
 * @property {Json} [default]
 * @property {Json[]} choices All that it may hold, if that is limited.
 * @property {string} [sketchKind]
 * @property {boolean} [isHash] It lists each field of a Redis hash, and then its value.
 */

/**
 * @typedef {object} Table
 * @property {string} name
 * @property {number} version
 * @property {string} definition Differs whenever the version or the schema does.
 * @property {string} type
 * @property {Field[]} fields
 * @property {Field[]} key
 * @property {{name: string, fields: Field[]}[]} indexes
 * @property {string} [ttl]
 * @property {boolean} isBag
 * @property {boolean} isRedis
 * @property {boolean} isAvailable
 * @property {boolean} generatesKeys
 * @property {string} flushMode
 * @property {{rows: number, digest: string, indexes: unknown[], obstacleKeys?: unknown}} answer All of `GET /v1/tables/T`.
 */

/** A table with just these fields can hold the keys of Redis clients. */
const REDIS_FIELDS = "key: bytes, value: bytes, hash: list of bytes";

/** @param {Field} field @returns {string} */
export const typeOf = (field) => (field.items ? `${field.type} of ${field.items}` : field.type);

/** @param {Json} json @returns {Field} */
function fieldOf(json) {
  const declared = JSON.parse(json);
  const exact = members(json);
  return {
    name: declared.name,
    type: declared.type,
    items: declared.items,
    optional: declared.optional,
    default: exact.get("default"),
    choices: declared.type === "boolean" ? ["true", "false"] : items(exact.get("oneOf") ?? "[]"),
    sketchKind: declared.type === "sketch" ? (declared.sketch?.kind ?? "hll") : undefined,
  };
}

/** @param {string} name @param {AbortSignal} [signal] @returns {Promise<Table>} */
export async function readTable(name, signal) {
  if (name === "") throw new Error("the address names no table");
  const text = await describeTable(name, signal);
  const answer = JSON.parse(text);
  const { schema } = answer;
  const schemaText = members(text).get("schema") ?? "{}";
  const fields = items(members(schemaText).get("fields") ?? "[]").map(fieldOf);
  const named = (/** @type {string[]} */ names) => names.flatMap((name) => fields.filter((field) => field.name === name));
  const isBag = schema.type === "Bag";
  const isRedis = !isBag && fields.map((field) => `${field.name}: ${typeOf(field)}`).join(", ") === REDIS_FIELDS;
  if (isRedis) fields[2].isHash = true;
  /** @type {{name: string, fields: string[]}[]} */
  const indexes = schema.indexes ?? [];
  return {
    name,
    version: answer.version,
    definition: `${answer.version} ${schemaText}`,
    type: schema.type,
    fields,
    key: named(schema.key),
    indexes: indexes.map((index) => ({ name: index.name, fields: named(index.fields) })),
    ttl: schema.ttl,
    isBag,
    isRedis,
    isAvailable: schema.replication.mode === "Available",
    generatesKeys: schema.autoIncrement,
    flushMode: schema.flush.mode,
    answer,
  };
}

/** @param {Table} table @param {Map<string, Json | undefined>} values A row's. @returns {Json} */
export function keyOf(table, values) {
  const parts = table.key.map((field) => values.get(field.name) ?? "null");
  return parts.length === 1 ? parts[0] : array(parts);
}

/** Without a majority, as far as the sidecar can tell. @param {import("../core/sidecar.js").Status} status @returns {boolean} */
export const isCutOff = (status) => status.island != null || status.staleSeconds != null;
