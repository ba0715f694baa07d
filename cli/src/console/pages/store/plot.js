// Lines over time, drawn by uPlot. It follows its box's width and the page's colours. It is only a picture: its figures are in text beside it.

import { h } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import uPlot from "uplot";

/**
 * @typedef {object} Props
 * @property {import("./history.js").Series} series
 * @property {[number, number]} span The first and last time of the axis, in seconds.
 * @property {import("./units.js").Unit} unit
 * @property {string[]} colours For each line, a property of the theme such as `--accent`.
 * @property {(time: number | undefined) => void} onPoint Tells of the time under the pointer.
 */

const HEIGHT = 88;
const FONT = "10px system-ui, sans-serif";
const TIME_STEPS = [30, 60, 120, 300, 600];

/** @param {number} seconds @returns {string} */
export const clockTime = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");

/** A canvas knows neither `var()` nor `light-dark()`, so the page works the colour out. @param {HTMLElement} box @param {string} property */
function colourIn(box, property, percent = 100) {
  box.style.color = `color-mix(in srgb, var(${property}) ${percent}%, transparent)`;
  return getComputedStyle(box).color;
}

/** A point between two gaps has no line to show it. @param {uPlot} plot @param {number} line @returns {number[]} */
function lonePoints(plot, line) {
  const values = [...plot.data[line]];
  return [...values.keys()].filter((at) => values[at] != null && values[at - 1] == null && values[at + 1] == null);
}

/** Shades the times at which the lines lack some members. @param {uPlot} plot @param {Props["series"]} series @param {string} colour */
function shade({ ctx, bbox, valToPos }, { times, isPartial }, colour) {
  const position = (/** @type {number} */ at) => Math.max(bbox.left, Math.round(valToPos(times[at], "x", true)));
  ctx.save();
  ctx.fillStyle = colour;
  for (let at = 1; at < times.length; at++) {
    if (isPartial[at]) ctx.fillRect(position(at - 1), bbox.top, position(at) - position(at - 1), bbox.height);
  }
  ctx.restore();
}

/** @param {HTMLElement} box @param {{current: Props}} latest @returns {uPlot.Options} */
function optionsOf(box, latest) {
  const { unit, colours } = latest.current;
  const axis = { font: FONT, stroke: () => colourIn(box, "--muted"), ticks: { show: false }, gap: 4 };
  const grid = { width: 1, stroke: () => colourIn(box, "--line") };
  const line = (/** @type {string} */ colour, /** @type {number} */ at) => ({
    width: 1.5,
    stroke: () => colourIn(box, colour),
    fill: () => colourIn(box, colour, at === 0 ? 12 : 0),
    points: { show: false, size: 3, filter: lonePoints },
  });
  const minutes = (/** @type {number[]} */ times) => times.map((time) => clockTime(time).replace(/:00$/, ""));
  return {
    width: box.clientWidth,
    height: HEIGHT,
    padding: [8, 4, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    scales: { x: { time: false, range: () => latest.current.span }, y: { range: (_, __, most) => [0, Math.max(unit.least, most * 1.1)] } },
    axes: [
      { ...axis, size: 18, space: 56, incrs: TIME_STEPS, grid: { show: false }, values: (_, times) => minutes(times) },
      { ...axis, size: 48, space: 20, incrs: unit.steps, grid, values: (_, ticks) => ticks.map(unit.tick) },
    ],
    series: [{}, ...colours.map(line)],
    hooks: {
      drawClear: [(plot) => shade(plot, latest.current.series, colourIn(box, "--warn", 12))],
      setCursor: [({ cursor, data }) => latest.current.onPoint(cursor.idx == null ? undefined : data[0][cursor.idx])],
    },
  };
}

/** @param {Props} props */
export function Plot(props) {
  const box = useRef(/** @type {HTMLElement | null} */ (null));
  const plot = useRef(/** @type {uPlot | undefined} */ (undefined));
  const latest = useRef(props);
  latest.current = props;
  useLayoutEffect(() => {
    const element = /** @type {HTMLElement} */ (box.current);
    const made = new uPlot(optionsOf(element, latest), [[], ...props.colours.map(() => [])], element);
    plot.current = made;
    const redraw = () => made.setSize({ width: element.clientWidth, height: HEIGHT });
    const resizing = new ResizeObserver(redraw);
    resizing.observe(element);
    // The menu sets the scheme as a style of the root, or leaves it to the system.
    const choosing = new MutationObserver(redraw);
    choosing.observe(document.documentElement, { attributeFilter: ["style"] });
    const system = matchMedia("(prefers-color-scheme: dark)");
    system.addEventListener("change", redraw);
    return () => {
      resizing.disconnect();
      choosing.disconnect();
      system.removeEventListener("change", redraw);
      made.destroy();
    };
  }, []);
  useLayoutEffect(() => plot.current?.setData([props.series.times, ...props.series.lines]), [props.series]);
  return h("div", { class: "plot", ref: box, "aria-hidden": true });
}
