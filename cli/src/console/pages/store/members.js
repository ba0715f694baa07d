// The store's members, sorted into the groups that can talk to each other. It claims no more than the console's sidecar can know:
// a member that does not answer may be down, or it may be this sidecar that is cut off.

import { duration, grouped } from "../core/format.js";

/**
 * @typedef {object} Member
 * @property {string} name
 * @property {"Leader" | "Voter" | "Sidecar"} role
 * @property {"InTouch" | "CutOff" | "Silent"} state
 * @property {number | null} lag In revisions.
 * @property {number | null} silentSeconds
 * @property {string[] | null} island
 * @property {import("./figures.js").Figures | null} figures
 */

/**
 * The answer to `GET console/members`. Without a leader it has all voters, but only those sidecars that can be seen from here.
 * @typedef {{through: string, hasLeader: boolean, latencyBounds: number[], members: Member[]}} Topology
 */

/** @typedef {"good" | "warn" | "bad" | "muted"} Tone */
/** @typedef {{id: string, title: string, tone: Tone, members: Member[]}} Group */

/** A busy member is always a few revisions behind. */
const FAR_BEHIND = 1_000;
/** A partition may leave every pod alone. The islands beyond these share a group. */
const MOST_ISLANDS = 6;

/** @param {Member} member @returns {boolean} */
export const isVoter = (member) => member.role !== "Sidecar";

/** Then the fault may as well be here as with the voters. @param {Topology} topology @returns {boolean} */
export const reachesNoVoter = ({ members }) => members.filter(isVoter).every((voter) => voter.state === "Silent");

/** @param {Member} member @param {Topology} topology @returns {{tone: Tone, words: string}} */
export function stateOf({ state, role, lag, silentSeconds }, topology) {
  if (state === "InTouch") {
    return lag !== null && lag > FAR_BEHIND ? { tone: "warn", words: `${grouped(lag)} behind` } : { tone: "good", words: "in touch" };
  }
  if (state === "CutOff") return { tone: "warn", words: role === "Sidecar" ? "cut off" : "no majority" };
  if (reachesNoVoter(topology)) return { tone: "bad", words: "no answer" };
  return { tone: "bad", words: silentSeconds === null ? "silent" : `silent for ${duration(silentSeconds)}` };
}

/** A member's own word on its island counts before another's. @param {Member[]} cutOff @returns {Member[][]} */
function islandsOf(cutOff) {
  /** @type {Map<string, string>} */
  const firstOfIsland = new Map();
  for (const { name, island } of cutOff) {
    if (!island) continue;
    const first = [name, ...island].sort()[0];
    for (const peer of island.filter((peer) => !firstOfIsland.has(peer))) firstOfIsland.set(peer, first);
    firstOfIsland.set(name, first);
  }
  return [...new Set(firstOfIsland.values())]
    .map((first) => cutOff.filter(({ name }) => firstOfIsland.get(name) === first))
    .filter((island) => island.length > 0);
}

/** Each member is in one group, and no group is empty. @param {Topology} topology @returns {Group[]} */
export function groupsOf(topology) {
  const inState = (/** @type {Member["state"]} */ state) => topology.members.filter((member) => member.state === state);
  const isOwn = (/** @type {Member[]} */ island) => island.some(({ name }) => name === topology.through);
  const cutOff = inState("CutOff");
  const islands = islandsOf(cutOff);
  const placed = new Set(islands.flat());
  const others = islands.filter((island) => !isOwn(island));
  const silentTitle = reachesNoVoter(topology) ? "Cannot be reached from here" : "Down or unreachable";
  /** @param {string} id @param {string} title @param {Tone} tone @param {Member[]} members @returns {Group} */
  const group = (id, title, tone, members) => ({ id, title, tone, members });
  const groups = [
    topology.hasLeader
      ? group("majority", "The majority", "good", inState("InTouch"))
      : group("majority", "Without a leader", "warn", inState("InTouch")),
    group("cut-off", "Running without a majority", "warn", cutOff.filter((member) => !placed.has(member))),
    group("own-island", "This island", "warn", islands.find(isOwn) ?? []),
    ...others.slice(0, MOST_ISLANDS).map((island, at) => group(`island-${at + 1}`, `Island ${at + 1}`, "warn", island)),
    group("more-islands", "Further islands", "warn", others.slice(MOST_ISLANDS).flat()),
    group("silent", silentTitle, "bad", inState("Silent")),
  ];
  return groups.filter(({ members }) => members.length > 0);
}

/**
 * Those to show first when there is no room for all: the few that are `wanted`, then those far behind, then the rest by name.
 * @param {Member[]} members
 * @param {Topology} topology
 * @param {(string | null)[]} wanted
 * @returns {Member[]}
 */
export function byUrgency(members, topology, wanted) {
  const isTroubled = (/** @type {Member} */ member) => member.state === "InTouch" && stateOf(member, topology).tone !== "good";
  const rank = (/** @type {Member} */ member) => (wanted.includes(member.name) ? 0 : isTroubled(member) ? 1 : 2);
  const { compare } = new Intl.Collator("en", { numeric: true });
  return members.toSorted((one, other) => rank(one) - rank(other) || compare(one.name, other.name));
}
