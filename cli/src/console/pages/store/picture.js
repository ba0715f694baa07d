// A picture of the store: a box for each group of members that can talk to each other, with its voters above its sidecars.
// Every state is said in words. While the members cannot be read, none is given a state.

import { h } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { linkWith } from "../core/address.js";
import { counted, grouped } from "../core/format.js";
import { byUrgency, groupsOf, isVoter, stateOf } from "./members.js";

/** @typedef {import("./members.js").Member} Member */
/** @typedef {{topology: import("./members.js").Topology, isOld: boolean, parameters: URLSearchParams}} Props */

const FOLDED_SIDECARS = 10;
const UNFOLDED_SIDECARS = 1_000;

/** It leads to the member's charts. @param {Props & {member: Member}} props */
function Card({ member, topology, isOld, parameters }) {
  const { name } = member;
  const { tone, words } = isOld ? { tone: "muted", words: "not known" } : stateOf(member, topology);
  const role = isOld && isVoter(member) ? "Voter" : member.role;
  const isChosen = parameters.get("member") === name;
  const href = linkWith({ member: isChosen ? null : name });
  return h(
    "li",
    null,
    h(
      "a",
      { class: `member ${role.toLowerCase()}`, href, "aria-current": isChosen, "data-member": name },
      h("b", null, name),
      name === topology.through ? [" ", h("small", { class: "own" }, "this console")] : null,
      " ",
      h("span", { class: "facts" }, h("span", { class: "role" }, role), " ", h("span", { class: `state ${tone}` }, words)),
    ),
  );
}

/** @param {Props & {group: import("./members.js").Group}} props */
function Box({ group, ...props }) {
  const { topology, parameters } = props;
  const voters = group.members.filter(isVoter);
  const sidecars = group.members.filter((member) => !isVoter(member));
  const isUnfolded = parameters.get("unfold") === group.id;
  const isLong = sidecars.length > FOLDED_SIDECARS;
  // The chosen member is moved up only where it might be folded away, so that a card seldom moves under the pointer.
  const ordered = byUrgency(sidecars, topology, isLong && !isUnfolded ? [topology.through, parameters.get("member")] : []);
  const shown = ordered.slice(0, isUnfolded ? UNFOLDED_SIDECARS : FOLDED_SIDECARS);
  const cards = (/** @type {Member[]} */ members) => members.map((member) => h(Card, { key: member.name, member, ...props }));
  const counts = [voters.length > 0 && counted(voters.length, "voter"), sidecars.length > 0 && counted(sidecars.length, "sidecar")];
  const fold = h("a", { href: linkWith({ unfold: isUnfolded ? null : group.id }) }, isUnfolded ? "Show fewer" : "Show more");
  const rest = shown.length < sidecars.length ? `${grouped(sidecars.length - shown.length)} more sidecars are in this group. ` : "";
  return h(
    "section",
    { class: `panel group ${group.id} ${group.tone}`, "aria-label": group.title },
    h("h3", null, group.title, " ", h("small", null, counts.filter(Boolean).join(", "))),
    voters.length > 0 ? h("ul", { class: "voters" }, cards(voters)) : null,
    sidecars.length > 0 ? h("ul", { class: "sidecars" }, cards(shown)) : null,
    isLong ? h("p", { class: "muted" }, rest, fold) : null,
  );
}

/** @param {Props} props */
export function Picture(props) {
  const { topology, isOld } = props;
  const element = useRef(/** @type {HTMLElement | null} */ (null));
  // A member that moves to another group gets a new card, which takes the focus over.
  const focused = document.activeElement?.getAttribute("data-member");
  useLayoutEffect(() => {
    if (!focused || document.activeElement !== document.body) return;
    const card = element.current?.querySelector(`[data-member="${CSS.escape(focused)}"]`);
    /** @type {HTMLElement | null | undefined} */ (card)?.focus({ preventScroll: true });
  });
  /** @type {import("./members.js").Group[]} */
  const groups = isOld ? [{ id: "unknown", title: "As last seen", tone: "muted", members: topology.members }] : groupsOf(topology);
  return h(
    "div",
    { class: "picture", ref: element },
    groups.map((group) => h(Box, { key: group.id, group, ...props })),
    isOld || topology.hasLeader ? null : h("small", null, "Only a leader knows of every sidecar, so there may be more than these."),
  );
}
