/** Writes HTTP/1.1 requests. Nothing that a caller passes can add a line, or change where the request ends. */

import { validateHeaderName, validateHeaderValue } from "node:http";

export type Headers = Record<string, string | number | undefined>;

export interface Request {
  method: string;
  /** The head and the body. */
  text: string;
  encoding: "utf8" | "latin1";
}

const USUAL_METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];
const NEEDS_NO_ESCAPE = /^[\w.-]*$/;
const LONE_SURROGATES = /\p{Surrogate}/gu;

export function methodOf(given: string): string {
  if (USUAL_METHODS.includes(given)) return given;
  const method = given || "GET";
  // A method is spelled with the same characters.
  validateHeaderName(method);
  return method.toUpperCase();
}

function escaped(text: string): string {
  return NEEDS_NO_ESCAPE.test(text) ? text : encodeURIComponent(text.replace(LONE_SURROGATES, "\ufffd"));
}

/** A parameter with an array is repeated, and one without a value is left out. */
export function targetOf(path: readonly string[], parameters: Record<string, unknown> = {}): string {
  let target = "/v1";
  for (const segment of path) target += `/${NEEDS_NO_ESCAPE.test(segment) ? segment : encodeURIComponent(segment)}`;
  if (path.includes("..") || path.includes(".")) target = new URL(target, "http://localhost").pathname;
  let separator = "?";
  for (const name of Object.keys(parameters)) {
    const given = parameters[name] ?? [];
    for (const value of Array.isArray(given) ? given : [given]) {
      target += `${separator}${escaped(name)}=${escaped(String(value))}`;
      separator = "&";
    }
  }
  return target;
}

/** Of names that differ only in case, the last counts. `omitted` are in lower case. Throws a TypeError for what a header cannot hold. */
export function headerLines(layers: readonly (Headers | undefined)[], omitted: readonly string[] = []): string {
  const lines = new Map<string, string>();
  for (const [name, value] of layers.flatMap((headers) => Object.entries(headers ?? {}))) {
    if (value === undefined) continue;
    validateHeaderName(name);
    const text = String(value);
    validateHeaderValue(name, text);
    lines.set(name.toLowerCase(), `${name}: ${text}\r\n`);
  }
  for (const name of ["content-length", "transfer-encoding", ...omitted]) lines.delete(name);
  return [...lines.values()].join("");
}

/** Takes what the functions above have made. */
export function requestOf(method: string, target: string, lines: string, body = ""): Request {
  const length = body || method !== "GET" ? `Content-Length: ${Buffer.byteLength(body)}\r\n` : "";
  // For a header beyond ASCII, these are the bytes that node:http sends.
  const encoding = body ? "utf8" : "latin1";
  return { method, text: `${method} ${target} HTTP/1.1\r\n${lines}${length}\r\n${body}`, encoding };
}
