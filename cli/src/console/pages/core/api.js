// Calls to the console's own server, which passes `v1/…` on to a sidecar. Each is tried once, and ends within its time.

/** Longer than a sidecar goes on trying a write, so that its own verdict arrives. */
const WAIT_MS = 15_000;

/**
 * @typedef {object} Parts
 * @property {string} [body] JSON.
 * @property {Record<string, string | number | string[] | null | undefined>} [parameters] Those without a value are left out.
 * @property {Record<string, string>} [headers]
 * @property {AbortSignal} [signal]
 */

/** A refusal, with the API's stable `code`. A call that got no answer at all has `unreachable`. */
export class Problem extends Error {
  /** @param {string} code @param {string} detail */
  constructor(code, detail) {
    super(detail);
    this.code = code;
  }
}

/** @param {unknown} error @returns {string} */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/**
 * @param {(string | number)[]} path Such as `["v1", "tables", name]`.
 * @param {Parts["parameters"]} [parameters]
 * @returns {string}
 */
export function urlOf(path, parameters = {}) {
  const query = new URLSearchParams();
  for (const [name, values] of Object.entries(parameters)) {
    for (const value of [values ?? []].flat()) query.append(name, String(value));
  }
  return path.map(encodeURIComponent).join("/") + (query.size > 0 ? `?${query}` : "");
}

/**
 * Gives the answer as text, for `json.js` to take apart.
 * @param {string} method
 * @param {(string | number)[]} path
 * @param {Parts} [parts]
 * @returns {Promise<string>}
 */
export async function call(method, path, { body, parameters, headers, signal } = {}) {
  const deadline = AbortSignal.timeout(WAIT_MS);
  let response;
  let text;
  try {
    response = await fetch(urlOf(path, parameters), { method, headers, body, signal: AbortSignal.any([deadline, signal ?? deadline]) });
    text = await response.text();
  } catch {
    const cause = deadline.aborted ? `there was no answer in ${WAIT_MS / 1000} s` : "the podtable command that serves this page does not answer";
    throw new Problem("unreachable", cause);
  }
  if (response.ok) return text;
  const isProblem = response.headers.get("content-type")?.includes("json");
  const { code, detail } = isProblem ? JSON.parse(text) : { code: "unexpected", detail: `the answer was ${response.status}` };
  throw new Problem(code, detail);
}

/**
 * For answers that hold none of the users' values.
 * @param {(string | number)[]} path
 * @param {Parts} [parts]
 * @returns {Promise<any>}
 */
export const get = async (path, parts) => JSON.parse(await call("GET", path, parts));
