// The sidecar's API. A number that JavaScript would change is kept as it was written.

const { rawJSON } = /** @type {any} */ (JSON);

/** @param {string} text @returns {any} */
export const parse = (text) =>
  JSON.parse(text, (_, value, /** @type {any} */ context = {}) => (typeof value === "number" && String(value) !== context.source ? rawJSON(context.source) : value));

/** @param {string} method @param {any[]} path @param {{body?: any, parameters?: any, headers?: any}} [parts] @returns {Promise<any>} */
export async function call(method, path, { body, parameters = {}, headers } = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value != null);
  const response = await fetch(`v1/${path.join("/")}?${new URLSearchParams(given)}`, { method, headers, body: JSON.stringify(body) });
  const answer = parse(await response.text());
  if (!response.ok) throw Object.assign(new Error(answer.detail), { code: answer.code });
  return answer;
}

/** @param {...any} path @returns {Promise<any>} */
export const get = (...path) => call("GET", path);

/** @param {any} schema @param {any} row @returns {string} */
export const keyOf = (schema, row) => JSON.stringify(schema.key.length > 1 ? schema.key.map((name) => row[name]) : row[schema.key[0]]);
