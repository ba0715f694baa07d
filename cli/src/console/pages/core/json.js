// JSON as it was written. `JSON.parse` rounds long numbers and reorders keys such as "10", so users' values stay text from the
// sidecar to the screen and back. These functions take such text apart and put it together, and change no token.

/** One JSON value, as text. @typedef {string} Json */

const PUNCTUATION = "{}[],:";
const SPACE = " \t\r\n";

/**
 * Where each token begins and ends. The text must be JSON.
 * @param {Json} text
 * @returns {Generator<[number, number]>}
 */
function* tokens(text) {
  let end = 0;
  while (end < text.length) {
    const start = end++;
    const first = text[start];
    if (SPACE.includes(first)) continue;
    if (first === '"') {
      while (end < text.length && text[end] !== '"') end += text[end] === "\\" ? 2 : 1;
      end++;
    } else if (!PUNCTUATION.includes(first)) {
      while (end < text.length && !PUNCTUATION.includes(text[end]) && !SPACE.includes(text[end])) end++;
    }
    yield [start, end];
  }
}

/**
 * The items of an array. Of an object, each name and then its value. Of anything else, nothing.
 * @param {Json} text
 * @returns {Json[]}
 */
export function items(text) {
  const found = [];
  let depth = 0;
  let itemStart = 0;
  for (const [start, end] of tokens(text)) {
    const first = text[start];
    if (depth === 1) itemStart = start;
    if (first === "{" || first === "[") {
      depth++;
      continue;
    }
    if (first === "}" || first === "]") depth--;
    if (depth === 1 && first !== "," && first !== ":") found.push(text.slice(itemStart, end));
  }
  return found;
}

/**
 * An object's members, in their order. `null` has none.
 * @param {Json} text
 * @returns {Map<string, Json>}
 */
export function members(text) {
  const parts = items(text);
  const found = new Map();
  for (let at = 0; at + 1 < parts.length; at += 2) found.set(JSON.parse(parts[at]), parts[at + 1]);
  return found;
}

/**
 * Members without a value are left out.
 * @param {Map<string, Json | undefined> | Record<string, Json | undefined>} given
 * @returns {Json}
 */
export function object(given) {
  const entries = given instanceof Map ? [...given] : Object.entries(given);
  const written = entries.filter(([, value]) => value !== undefined).map(([name, value]) => `${JSON.stringify(name)}:${value}`);
  return `{${written.join(",")}}`;
}

/** @param {Json[]} values @returns {Json} */
export const array = (values) => `[${values.join(",")}]`;

/** @param {string} text @returns {boolean} */
export function isJson(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/**
 * The same tokens, with each member and item on a line of its own.
 * @param {Json} text
 * @returns {Json}
 */
export function indented(text) {
  const lines = [];
  let depth = 0;
  let previous = "";
  for (const [start, end] of tokens(text)) {
    const token = text.slice(start, end);
    const followsOpening = previous === "{" || previous === "[";
    const isClosing = token === "}" || token === "]";
    if (followsOpening) depth++;
    if (isClosing) depth--;
    if (previous === "," || followsOpening !== isClosing) lines.push("\n", "  ".repeat(depth));
    lines.push(token === ":" ? ": " : token);
    previous = token;
  }
  return lines.join("");
}
