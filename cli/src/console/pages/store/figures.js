// The charts' arithmetic: from the counters that members report to rates, and from members to the whole store. It has no clock and
// no state. What is not known is left out, never taken as zero or as unchanged.

/** `counts` has one for each bound, and a last one for longer requests. @typedef {{counts: number[], seconds: number}} Latencies */

/**
 * What a member reports. The counters began with its process.
 * @typedef {object} Figures
 * @property {number} uptimeMs
 * @property {number | null} memoryBytes
 * @property {number} memoryLimitBytes
 * @property {number} diskBytes
 * @property {number | null} volumeFreeBytes
 * @property {boolean} isVolumeFull
 * @property {number} outboxWrites
 * @property {number} redisCommands
 * @property {number} failures
 * @property {Latencies} reads
 * @property {Latencies} writes
 */

/** Counters, as their growth in a second. @typedef {{reads: Latencies, writes: Latencies, redis: number, failures: number}} Rates */
/**
 * A member's latest figures, when they were first seen, and the rates up to them.
 * @typedef {{figures: Figures, at: number, rates?: Rates}} Meter
 */
/** @typedef {"reads" | "writes" | "redis" | "failures" | "readMean" | "writeMean" | "lag" | "outbox" | "memory" | "disk"} Measure */
/** @typedef {Partial<Record<Measure, number>>} Values */
/** @typedef {{member: import("./members.js").Member, meter?: Meter}} Metered */

/** Over a longer time, a rate would be an average that passes for the present. */
const LONGEST_STEP_MS = 10_000;
/** A report may be seen twice. One that is seen for longer than this is from a member that has stopped reporting. */
const REPEATED_FOR_MS = 5_000;

/** @param {number[]} numbers @returns {number} */
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** @param {number[]} numbers @returns {number} */
const greatest = (numbers) => Math.max(...numbers);

/** Nothing across a restart or a long silence. @param {Figures} before @param {Figures} after @returns {Rates | undefined} */
function ratesBetween(before, after) {
  const stepMs = after.uptimeMs - before.uptimeMs;
  if (stepMs <= 0 || stepMs > LONGEST_STEP_MS) return undefined;
  const rate = (/** @type {number} */ from, /** @type {number} */ to) => ((to - from) * 1000) / stepMs;
  const latencies = (/** @type {"reads" | "writes"} */ kind) => ({
    counts: after[kind].counts.map((count, bucket) => rate(before[kind].counts[bucket], count)),
    seconds: rate(before[kind].seconds, after[kind].seconds),
  });
  const reads = latencies("reads");
  const writes = latencies("writes");
  const redis = rate(before.redisCommands, after.redisCommands);
  const failures = rate(before.failures, after.failures);
  // A member that restarts soon after its start may have the longer uptime again by its next report.
  const hasRestarted = [...reads.counts, ...writes.counts, reads.seconds, writes.seconds, redis, failures].some((growth) => growth < 0);
  return hasRestarted ? undefined : { reads, writes, redis, failures };
}

/** @param {Meter | undefined} meter @param {Figures} figures @param {number} now @returns {Meter} */
export function advance(meter, figures, now) {
  if (meter?.figures.uptimeMs === figures.uptimeMs) return meter;
  const isRecent = meter !== undefined && now - meter.at <= LONGEST_STEP_MS;
  return { figures, at: now, rates: isRecent ? ratesBetween(meter.figures, figures) : undefined };
}

/** @param {Meter} meter @param {number} now @returns {boolean} */
export const isCurrent = (meter, now) => now - meter.at <= REPEATED_FOR_MS;

/** Voters serve no apps, so their zeros would pass for a total. @param {Metered[]} members @returns {Metered[]} */
const sidecarsOf = (members) => members.filter(({ member }) => member.role === "Sidecar");

/** All requests of that kind, in a second. @param {Metered[]} members @param {"reads" | "writes"} kind @returns {Latencies | undefined} */
export function latenciesOf(members, kind) {
  const all = sidecarsOf(members).flatMap(({ meter }) => meter?.rates?.[kind] ?? []);
  if (all.length === 0) return undefined;
  return {
    counts: all[0].counts.map((_, bucket) => sum(all.map(({ counts }) => counts[bucket]))),
    seconds: sum(all.map(({ seconds }) => seconds)),
  };
}

/**
 * The least bound that this share of the requests has kept to. The buckets allow no finer percentile.
 * @param {Latencies} latencies
 * @param {number[]} bounds
 * @param {number} share
 * @returns {number | undefined} Infinity if it is beyond all bounds, and nothing without requests.
 */
export function boundOf({ counts }, bounds, share) {
  const all = sum(counts);
  if (all === 0) return undefined;
  // Rates are fractions, whose sums may be off in the last digit.
  const wanted = all * share * (1 - 1e-9);
  return bounds.find((_, bucket) => sum(counts.slice(0, bucket + 1)) >= wanted) ?? Infinity;
}

/**
 * Of one member, or of many together: the greatest lag and outbox, the mean latency of all their requests, and else the sum.
 * @param {Metered[]} members
 * @returns {{values: Values, missing: Values}} `missing` counts the members that should be in a value, and are not.
 */
export function measure(members) {
  /** @type {Values} */
  const values = {};
  /** @type {Values} */
  const missing = {};
  /** @param {Measure} name @param {Metered[]} among @param {(one: Metered) => number | null | undefined} read */
  function combine(name, among, read, together = sum) {
    const known = among.flatMap((one) => read(one) ?? []);
    if (known.length > 0) values[name] = together(known);
    if (known.length < among.length) missing[name] = among.length - known.length;
  }
  const sidecars = sidecarsOf(members);
  for (const [kind, mean] of /** @type {const} */ ([["reads", "readMean"], ["writes", "writeMean"]])) {
    combine(kind, sidecars, ({ meter }) => meter?.rates && sum(meter.rates[kind].counts));
    const all = latenciesOf(sidecars, kind);
    if (all && sum(all.counts) > 0) values[mean] = all.seconds / sum(all.counts);
    if (missing[kind]) missing[mean] = missing[kind];
  }
  combine("redis", sidecars, ({ meter }) => meter?.rates?.redis);
  combine("failures", sidecars, ({ meter }) => meter?.rates?.failures);
  // An island's sidecars copy each other's outboxes, so a sum would count each write many times.
  combine("outbox", sidecars, ({ meter }) => meter?.figures.outboxWrites, greatest);
  combine("memory", members, ({ meter }) => meter?.figures.memoryBytes);
  combine("disk", members, ({ meter }) => meter?.figures.diskBytes);
  combine("lag", members, ({ member }) => (member.state === "InTouch" ? member.lag : null), greatest);
  return { values, missing };
}
