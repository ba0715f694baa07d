// What follows from the dependencies among one event's plugins.

/**
 * As `GET /v1/plugins` gives it.
 * @typedef {object} Plugin
 * @property {string} event
 * @property {string} name
 * @property {"registered" | "started" | "stopped" | "held"} state
 * @property {number} priority
 * @property {string[]} [dependsOn]
 * @property {string} [extension]
 * @property {string} [expression]
 * @property {string} [haltWhen]
 * @property {{service?: string, port: number, path: string}} [http]
 * @property {string} timeout
 * @property {"Fail" | "Ignore"} failurePolicy
 * @property {number} starts
 * @property {boolean} managed Whether an EventHook declares it.
 */

/** Each event's plugins, in the order in which they run. @param {Plugin[]} plugins @returns {Map<string, Plugin[]>} */
export function chainsOf(plugins) {
  const chains = new Map();
  for (const plugin of plugins) chains.set(plugin.event, [...(chains.get(plugin.event) ?? []), plugin]);
  return chains;
}

/** Each dependency that is not started, and what it is instead. @param {Plugin} plugin @param {Plugin[]} chain @returns {string[]} */
export function obstaclesOf({ dependsOn = [] }, chain) {
  return dependsOn.flatMap((name) => {
    const state = chain.find((other) => other.name === name)?.state ?? "missing";
    return state === "started" ? [] : [`${name} is ${state === "registered" ? "not started" : state}`];
  });
}

/** Those that depend on it, directly or through others. @param {string} name @param {Plugin[]} chain @returns {Plugin[]} */
export function dependentsOf(name, chain) {
  const affected = new Set([name]);
  // One pass finds all, because a plugin comes after those that it depends on.
  for (const plugin of chain) {
    if (plugin.dependsOn?.some((other) => affected.has(other))) affected.add(plugin.name);
  }
  return chain.filter((plugin) => plugin.name !== name && affected.has(plugin.name));
}
