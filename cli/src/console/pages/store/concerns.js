// What needs a person, and the one line that sums the store up. It says that all is well only if everything has been looked at.

import { link } from "../core/address.js";
import { counted, grouped } from "../core/format.js";
import { isVoter, reachesNoVoter } from "./members.js";

/** @typedef {import("./members.js").Member} Member */
/** @typedef {import("./members.js").Topology} Topology */
/** `title` is the text of its link. @typedef {{id: string, tone: "warn" | "bad", href: string, title: string, text: string}} Concern */

const MOST_NAMED = 7;

/** @param {Member[]} members @returns {string} */
function named(members) {
  const names = members.slice(0, MOST_NAMED).map(({ name }) => name);
  if (members.length > MOST_NAMED) names.push(`${grouped(members.length - MOST_NAMED)} more`);
  return new Intl.ListFormat("en-GB").format(names);
}

/** @param {Member[]} members @returns {string} */
const namedAre = (members) => `${named(members)} ${members.length === 1 ? "is" : "are"}`;

/** @param {Member[]} members @returns {string} The first one's charts, and the whole of its group in the picture. */
const linkTo = ([{ name, state }]) => link("", "", { member: name, unfold: state === "Silent" ? "silent" : null });

/** @param {Topology} topology @returns {Concern} */
function lackOfLeader(topology) {
  const voters = topology.members.filter(isVoter);
  const silent = voters.filter(({ state }) => state === "Silent");
  const concern = { id: "leader", tone: /** @type {const} */ ("bad"), href: silent.length > 0 ? linkTo(silent) : link("") };
  if (reachesNoVoter(topology)) {
    const text = `Either ${topology.through} is cut off and the rest of the store goes on, or no voter runs.`;
    return { ...concern, title: `${named(silent) || "The voters"} cannot be reached from here.`, text };
  }
  const answering = `${voters.length - silent.length} of ${counted(voters.length, "voter")} can be reached`;
  if (silent.length * 2 < voters.length) {
    const title = `No voter leads${silent.length > 0 ? `, and ${namedAre(silent)} down or unreachable` : ""}.`;
    return { ...concern, title, text: `${answering}, which is enough for an election if they reach each other.` };
  }
  const text = `Only ${answering}. Until a majority is back, Strong tables take no writes here.`;
  return { ...concern, title: `${namedAre(silent)} down, or cannot be reached from here.`, text };
}

/** @param {Topology} topology @returns {Concern[]} */
export function concernsOf(topology) {
  const { members, hasLeader } = topology;
  const concerns = hasLeader ? [] : [lackOfLeader(topology)];
  /** @param {string} id @param {Concern["tone"]} tone @param {Member[]} some @param {string} state @param {string} text */
  function add(id, tone, some, state, text) {
    if (some.length > 0) concerns.push({ id, tone, href: linkTo(some), title: `${namedAre(some)} ${state}.`, text });
  }
  if (hasLeader) {
    const voters = members.filter(isVoter);
    const spare = voters.filter(({ state }) => state === "InTouch").length - (Math.floor(voters.length / 2) + 1);
    const margin = spare > 0 ? `The store can lose ${counted(spare, "more voter")}.` : "The store has no voter to spare.";
    const silent = members.filter(({ state }) => state === "Silent");
    const cutOff = members.filter(({ state }) => state === "CutOff");
    add("silent-voters", "warn", silent.filter(isVoter), "down or unreachable", margin);
    add("silent", "warn", silent.filter((member) => !isVoter(member)), "silent", "A silent sidecar is down, cut off, or gone with its pod.");
    add("cut-off", "warn", cutOff, "cut off from the majority", "Only Available tables take writes there.");
  }
  const full = members.filter(({ figures }) => figures?.isVolumeFull);
  const forVoters = "While a voter has no room, the store takes only deletes: delete rows, or raise the size.";
  const forSidecars = "Such a sidecar keeps its copy in memory, and takes no tentative writes.";
  add("full-voters", "bad", full.filter(isVoter), "out of disk space", forVoters);
  add("full", "warn", full.filter((member) => !isVoter(member)), "out of disk space", forSidecars);
  return concerns;
}

/**
 * @param {Topology | undefined} topology Nothing, if it is old.
 * @param {number} troubles How many things need a person.
 * @param {string[]} unchecked What has not been read, such as "splits".
 * @returns {{tone: import("./members.js").Tone, text: string}}
 */
export function verdictOf(topology, troubles, unchecked) {
  if (!topology) return { tone: "bad", text: "The state of the store is not known." };
  const voters = topology.members.filter(isVoter);
  if (!topology.hasLeader) {
    if (reachesNoVoter(topology)) return { tone: "bad", text: "No majority can be reached from here." };
    const isTooFew = voters.filter(({ state }) => state !== "Silent").length * 2 <= voters.length;
    return { tone: "bad", text: isTooFew ? "No majority: too few voters answer." : "No leader: writes wait for an election." };
  }
  const needs = troubles === 1 ? "1 thing needs" : `${grouped(troubles)} things need`;
  if (troubles > 0) return { tone: "warn", text: `The store has a leader, but ${needs} attention.` };
  if (unchecked.length > 0) return { tone: "muted", text: `The store has a leader. Not checked yet: ${unchecked.join(" and ")}.` };
  const sidecars = topology.members.length - voters.length;
  return { tone: "good", text: `All is well: ${counted(voters.length, "voter")} and ${counted(sidecars, "sidecar")} are in touch.` };
}
