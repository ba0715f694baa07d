// What a row's sketches estimate. The items and quantiles that are asked about are in the address, as `items.FIELD` and `quantiles.FIELD`.

import { h } from "preact";
import { linkWith, replace } from "../core/address.js";
import { call, messageOf, Problem } from "../core/api.js";
import { isJson, items, object } from "../core/json.js";
import { useLive } from "../core/live.js";
import { versionHeader } from "../core/tables.js";
import { ErrorText } from "../widgets/action.js";
import { reading } from "../widgets/reading.js";

/** @typedef {import("./table.js").Field} Field */
/** @typedef {import("./table.js").Table} Table */
/** Lines of a name and a figure, or why there are none. @typedef {{lines: string[][], refusal?: string}} Estimate */

const USUAL_QUANTILES = "0.5, 0.9, 0.99";
/** Of the frequent items, and of those asked about. */
const MOST_LINES = 50;
/** What each kind can be asked about, with an example. @type {Record<string, Record<string, string>>} */
const QUESTIONS = {
  countMin: { items: '"ada", 7' },
  frequentItems: { items: '"ada", "bo"' },
  tDigest: { quantiles: USUAL_QUANTILES, items: "10, 250" },
  bloom: { items: '"ada", 7' },
};

/** @param {number | null | undefined} number @returns {string} */
function figure(number) {
  if (number == null) return "none";
  if (number !== 0 && Math.abs(number) < 0.001) return number.toExponential(1);
  return number.toLocaleString("en", { maximumFractionDigits: 3 });
}

/** @param {any} answer See docs/sketches.md. @param {string[]} asked @param {string[]} quantiles @returns {string[][]} */
function linesOf(answer, asked, quantiles) {
  const total = ["Total", figure(answer.total)];
  switch (answer.kind) {
    case "tDigest":
      return [
        total,
        ["Range", `${figure(answer.min)} to ${figure(answer.max)}`],
        ...quantiles.map((rank, at) => [`Quantile ${rank}`, figure(answer.quantiles?.[at])]),
        ...asked.map((item, at) => [`Rank of ${item}`, figure(answer.ranks[at])]),
      ];
    case "bloom":
      return [
        ["False positive rate", figure(answer.falsePositiveRate)],
        ...asked.map((item, at) => [item, answer.present[at] ? "probably present" : "not present"]),
      ];
    case "countMin":
    case "frequentItems": {
      /** @type {{item: string, count: number}[]} */
      const frequent = answer.frequent?.slice(0, MOST_LINES) ?? [];
      return [
        total,
        ["Counts are too high by at most", figure(answer.error)],
        ...asked.map((item, at) => [`Count of ${item}`, figure(answer.counts[at])]),
        ...frequent.map(({ item, count }) => [`Frequent: ${JSON.stringify(item)}`, figure(count)]),
      ];
    }
    default: {
      const [estimate, least, most] = [answer.estimate, answer.lowerBound, answer.upperBound].map((count) => figure(Math.round(count)));
      return [["Distinct items", `about ${estimate} (${least} to ${most})`]];
    }
  }
}

/** @param {string} text @returns {string[]} */
function listed(text) {
  if (!isJson(`[${text}]`)) throw new Error("This is not JSON. Put text in double quotes, and commas between the values.");
  const values = items(`[${text}]`);
  if (values.length > MOST_LINES) throw new Error(`Ask about at most ${MOST_LINES} values.`);
  return values;
}

/** @param {Table} table @param {string} key @param {Field} field @param {URLSearchParams} parameters @param {AbortSignal} signal
 * @returns {Promise<Estimate>}
 */
async function estimate(table, key, { name, sketchKind }, parameters, signal) {
  try {
    const asked = listed(parameters.get(`items.${name}`) ?? "");
    const quantiles = sketchKind === "tDigest" ? listed(parameters.get(`quantiles.${name}`) ?? USUAL_QUANTILES) : [];
    const body = object({ key, field: JSON.stringify(name), items: `[${asked}]`, quantiles: `[${quantiles}]` });
    const answer = await call("POST", ["v1", "tables", table.name, "estimate"], { body, headers: versionHeader(table), signal });
    return { lines: linesOf(JSON.parse(answer), asked, quantiles) };
  } catch (error) {
    if (error instanceof Problem && !["malformed", "schema_mismatch", "too_large"].includes(error.code)) throw error;
    return { lines: [], refusal: messageOf(error) };
  }
}

/** @param {Field} field @param {URLSearchParams} parameters */
function questionForm({ name, sketchKind = "" }, parameters) {
  const questions = Object.entries(QUESTIONS[sketchKind] ?? {});
  if (questions.length === 0) return null;
  /** @param {Event} event */
  function onSubmit(event) {
    event.preventDefault();
    const typed = [...new FormData(/** @type {HTMLFormElement} */ (event.currentTarget))];
    replace(linkWith(Object.fromEntries(typed.map(([parameter, text]) => [parameter, String(text).trim() || null]))));
  }
  const inputs = questions.map(([question, example]) => {
    const parameter = `${question}.${name}`;
    const defaultValue = parameters.get(parameter) ?? "";
    return h("input", { name: parameter, "aria-label": `${question} of ${name}`, placeholder: `${question}: ${example}`, defaultValue });
  });
  return h("form", { class: "bar", onSubmit }, inputs, h("button", null, "Estimate"));
}

/** Gives what to show below a field. Sketches are asked one after the other, however many there are.
 * @param {Table} table @param {string} key @param {URLSearchParams} parameters
 * @returns {(field: Field) => import("preact").ComponentChildren}
 */
export function useEstimates(table, key, parameters) {
  // The store estimates by key, so not for one of a Bag's rows.
  const fields = table.fields.filter((field) => field.sketchKind && !table.isBag);
  const questions = fields.map(({ name }) => [parameters.get(`items.${name}`), parameters.get(`quantiles.${name}`)]);
  /** @param {AbortSignal} signal */
  async function read(signal) {
    /** @type {Map<string, Estimate>} */
    const estimates = new Map();
    for (const field of fields) estimates.set(field.name, await estimate(table, key, field, parameters, signal));
    return estimates;
  }
  const live = useLive(read, [table.definition, key, JSON.stringify(questions)], { everyMs: 2_000 });
  return (field) => {
    if (!fields.some(({ name }) => name === field.name)) return null;
    const show = (/** @type {Map<string, Estimate>} */ estimates) => {
      const { lines = [], refusal = "" } = estimates.get(field.name) ?? {};
      const figures = lines.map(([name, value]) => h("li", null, h("span", { class: "muted" }, `${name}: `), value));
      return [h("ul", { class: "row-estimate", "aria-label": `Estimate of ${field.name}` }, figures), h(ErrorText, { text: refusal })];
    };
    return [reading(live, show), questionForm(field, parameters)];
  };
}
