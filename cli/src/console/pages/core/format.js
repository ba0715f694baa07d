// Numbers, sizes and times as people read them.

/** @param {number} count @returns {string} */
export const grouped = (count) => count.toLocaleString("en");

/** @param {number} count @param {string} noun @returns {string} */
export const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} bytes @returns {string} */
export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const scaled = bytes / 1024 ** power;
  return `${scaled.toLocaleString("en", { maximumFractionDigits: scaled < 10 ? 1 : 0 })} ${units[power]}`;
}

/** In whole units of the largest kind that there are two of. @param {number} seconds @returns {string} */
export function duration(seconds) {
  const units = Object.entries({ days: 86_400, h: 3_600, min: 60 });
  const [name, length] = units.find(([, length]) => seconds >= 2 * length) ?? ["s", 1];
  return `${grouped(Math.round(seconds / length))} ${name}`;
}
