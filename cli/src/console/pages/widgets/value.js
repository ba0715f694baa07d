// Shows one of the users' values. It is always text, and two values that differ never look alike in full.

import { h } from "preact";
import { indented } from "../core/json.js";

const BRIEF_LENGTH = 200;

/** For a cell, which is cut short. @param {string} text @returns {string} */
export const brief = (text) => (text.length > BRIEF_LENGTH ? `${text.slice(0, BRIEF_LENGTH)}…` : text);

/** All of it. @param {{json: import("../core/json.js").Json}} props */
export const JsonBlock = ({ json }) => h("pre", { tabIndex: 0 }, indented(json));
