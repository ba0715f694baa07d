// How the charts write their numbers, and where their axes have ticks.

import { size } from "../core/format.js";

/**
 * @typedef {object} Unit
 * @property {(value: number) => string} text
 * @property {(value: number) => string} tick It has room for some seven characters.
 * @property {number[]} steps The distances that ticks may have.
 * @property {number} least An axis reaches at least this far.
 */

/** 1, 2, 5, 10, 20 and so on. @param {number} first @returns {number[]} */
const decimalSteps = (first) => Array.from({ length: 16 }, (_, power) => [1, 2, 5].map((digit) => first * digit * 10 ** power)).flat();

/** @param {number} value @returns {string} */
const rounded = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });

/** @param {number} seconds @param {(value: number) => string} [write] @returns {string} */
function time(seconds, write = rounded) {
  if (seconds === 0) return "0";
  if (seconds < 1e-3) return `${write(seconds * 1e6)} µs`;
  return seconds < 1 ? `${write(seconds * 1e3)} ms` : `${write(seconds)} s`;
}

/** The error of a float must not raise it. @param {number} value @returns {string} */
const roundedUp = (value) => String(value < 10 ? Math.ceil(value * 10 - 1e-6) / 10 : Math.ceil(value - 1e-6));

/** Rounded up, so that it stays a bound. @param {number} seconds @returns {string} */
export const timeBound = (seconds) => time(seconds, roundedUp);

/** @type {Unit} */
export const COUNT = { text: rounded, tick: (value) => value.toLocaleString("en", { notation: "compact" }), steps: decimalSteps(1), least: 2 };

/** @type {Unit} */
export const TIME = { text: (value) => time(value), tick: (value) => time(value), steps: decimalSteps(1e-6), least: 1e-4 };

/** @type {Unit} */
export const BYTES = {
  text: size,
  tick: (value) => (value === 0 ? "0" : size(value)),
  steps: Array.from({ length: 50 }, (_, power) => 2 ** power),
  least: 1024,
};
