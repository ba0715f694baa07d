// The last quarter of an hour of the store's figures, and of each member's. It has no clock, and touches no page.

import { advance, isCurrent, measure } from "./figures.js";

/** @typedef {import("./figures.js").Measure} Measure */
/** @typedef {import("./figures.js").Values} Values */
/** `partial` names the values that lack some members. @typedef {{at: number, values: Values, partial?: Measure[]}} Sample */
/**
 * As uPlot takes them: times in seconds, and a line for each measure.
 * @typedef {{times: number[], lines: (number | null)[][], isPartial: boolean[]}} Series
 */

/** The subject that stands for all members. No member has this name. */
export const WHOLE_STORE = "";
export const KEPT_MS = 15 * 60_000;
/** Enough for a sample every two seconds. */
const MOST_SAMPLES = 450;
/** Members beyond these count in the totals, but have no charts of their own. */
const MOST_SUBJECTS = 1_000;
/** Samples that are further apart are not joined. A slow answer stays below it. */
const GAP_MS = 6_000;
/** Members send figures only while someone asks. Until they all do, a total would draw a rise that is none. */
const WARM_UP_MS = 5_000;

export class History {
  /** @type {Map<string, import("./figures.js").Meter>} */
  #meters = new Map();
  #askingSince = 0;
  #recordedAt = -Infinity;
  /** The members of the latest answer. @type {import("./figures.js").Metered[]} */
  present = [];

  /** @param {Map<string, Sample[]>} [samples] For each subject, oldest first. */
  constructor(samples = new Map()) {
    this.samples = samples;
  }

  /** @param {import("./members.js").Topology} topology @param {number} now */
  record({ members, hasLeader }, now) {
    const earlier = this.#meters;
    this.#meters = new Map();
    this.present = members.map((member) => {
      if (!member.figures || member.state === "Silent") return { member };
      const meter = advance(earlier.get(member.name), member.figures, now);
      this.#meters.set(member.name, meter);
      return isCurrent(meter, now) ? { member, meter } : { member };
    });
    const { values, missing } = measure(this.present);
    // Without a leader, nobody knows how many sidecars are missing.
    const partial = /** @type {Measure[]} */ (Object.keys(values)).filter((name) => !hasLeader || missing[name]);
    if (now - this.#recordedAt > GAP_MS) this.#askingSince = now;
    this.#recordedAt = now;
    if (now - this.#askingSince < WARM_UP_MS) {
      for (const name of partial.splice(0)) delete values[name];
    }
    this.#add(WHOLE_STORE, { at: now, values, partial });
    for (const one of this.present) this.#add(one.member.name, { at: now, values: measure([one]).values });
    this.#forget(now);
  }

  /** @param {string} subject @param {Sample} sample */
  #add(subject, sample) {
    if (!this.samples.has(subject) && this.samples.size >= MOST_SUBJECTS) return;
    // A clock that was put back would leave the times out of order.
    const earlier = (this.samples.get(subject) ?? []).filter(({ at }) => at < sample.at);
    this.samples.set(subject, [...earlier, sample].slice(-MOST_SAMPLES));
  }

  /** @param {number} now */
  #forget(now) {
    for (const [subject, samples] of this.samples) {
      const firstKept = samples.findIndex(({ at }) => now - at <= KEPT_MS);
      if (firstKept < 0) this.samples.delete(subject);
      else samples.splice(0, firstKept);
    }
  }

  /** A `null` breaks a line wherever nothing was heard. @param {string} subject @param {Measure[]} measures @returns {Series} */
  series(subject, measures) {
    /** @type {Sample[]} */
    const points = [];
    for (const sample of this.samples.get(subject) ?? []) {
      const last = points.at(-1);
      if (last && sample.at - last.at > GAP_MS) points.push({ at: last.at + 1, values: {} });
      points.push(sample);
    }
    return {
      times: points.map(({ at }) => at / 1000),
      lines: measures.map((name) => points.map(({ values }) => values[name] ?? null)),
      isPartial: points.map(({ partial }) => measures.some((name) => partial?.includes(name))),
    };
  }
}
