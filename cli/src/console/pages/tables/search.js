// A search as the address holds it, and the query that it stands for.

import { isJson, items, object } from "../core/json.js";

/** @typedef {import("../core/json.js").Json} Json */

/** Each is a parameter of the address, with a JSON array of values for the first fields of the key or index. */
export const BOUNDS = /** @type {const} */ (["equal", "prefix", "from", "through"]);

/** @typedef {typeof BOUNDS[number]} Bound */

/**
 * @typedef {object} Search
 * @property {string} where
 * @property {string} index Empty for the key.
 * @property {boolean} isReversed
 * @property {Partial<Record<Bound, Json>>} bounds As the address has them, so perhaps not JSON at all.
 */

/** @param {URLSearchParams} parameters @returns {Search} */
export function searchOf(parameters) {
  const given = BOUNDS.filter((bound) => parameters.has(bound));
  return {
    where: parameters.get("where") ?? "",
    index: parameters.get("index") ?? "",
    isReversed: parameters.has("reverse"),
    bounds: Object.fromEntries(given.map((bound) => [bound, parameters.get(bound)])),
  };
}

/** For its first page. @param {Search} search @returns {import("../core/address.js").Changes} */
export const parametersOf = ({ where, index, isReversed, bounds }) => ({
  where: where || null,
  index: index || null,
  reverse: isReversed ? "true" : null,
  ...bounds,
});

/** Nothing unless it is an array. @param {string} [bound] @returns {Json[] | undefined} */
export const valuesOf = (bound) => (bound?.startsWith("[") && isJson(bound) ? items(bound) : undefined);

/** @param {Search} search @returns {boolean} */
export const isNarrowed = ({ where, bounds }) => where !== "" || Object.keys(bounds).length > 0;

/** Throws if the address makes no sense. @param {Search} search @param {Record<string, Json | undefined>} [more] @returns {Json} */
export function queryOf({ where, index, isReversed, bounds }, more = {}) {
  for (const [name, bound] of Object.entries(bounds)) {
    if (!valuesOf(bound)) throw new Error(`"${name}" in the address is not a JSON array`);
  }
  const from = bounds.equal ?? bounds.from;
  const through = bounds.equal ?? bounds.through;
  // Rows that lack the field come first in an index, and nobody who asks for "through 5" means them.
  const skipsAbsent = index !== "" && !from && through && valuesOf(through)?.[0] !== "null";
  return object({
    where: where ? JSON.stringify(where) : undefined,
    index: index ? JSON.stringify(index) : undefined,
    reverse: isReversed ? "true" : undefined,
    prefix: bounds.prefix,
    above: skipsAbsent ? "null" : undefined,
    from,
    through,
    ...more,
  });
}
