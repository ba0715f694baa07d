// One plugin of an event's chain: what it does, whether it runs, and the buttons that change that.

import { h } from "preact";
import { counted } from "../core/format.js";
import { useStatus } from "../core/sidecar.js";
import { Action } from "../widgets/action.js";
import { Facts } from "../widgets/facts.js";
import { useFocusAfter } from "../widgets/outcome.js";
import { obstaclesOf } from "./chain.js";

/** @typedef {import("./chain.js").Plugin} Plugin */

const TONES = { started: "good", held: "warn", stopped: "bad", registered: "muted" };
const FAILURE_POLICIES = { Fail: "The event fails", Ignore: "The chain goes on without it" };

/** @param {Plugin} plugin @returns {import("../widgets/facts.js").NamedFacts} */
function factsOf({ expression, haltWhen, http, timeout, priority, dependsOn, failurePolicy, extension, managed, starts }) {
  const code = (/** @type {string | undefined} */ text) => text && h("code", null, text);
  const target = http?.service ? `the Service ${http.service}` : "the pod that raises the event";
  return {
    Expression: code(expression),
    "Halts when": code(haltWhen),
    Calls: http && [code(`POST ${http.path}`), ` on port ${http.port} of ${target}, for up to ${timeout}`],
    Priority: priority,
    "Depends on": dependsOn?.join(", "),
    "If it fails": FAILURE_POLICIES[failurePolicy],
    Extension: extension,
    "Declared by": managed ? "An EventHook resource" : "A call to the API",
    Started: counted(starts, "time"),
  };
}

/**
 * @param {object} props
 * @param {Plugin} props.plugin
 * @param {Plugin[]} props.chain
 * @param {object} [props.change] A new one each time that the plugin has been changed from here.
 * @param {(verb: string) => Promise<void>} props.onSwitch
 * @param {() => void} props.onAskToStop
 */
export function PluginCard({ plugin, chain, change, onSwitch, onAskToStop }) {
  const { readOnly } = useStatus();
  const { name, state } = plugin;
  const element = useFocusAfter(change);
  const isOn = state === "started" || state === "held";
  const buttons = [
    isOn ? null : h(Action, { label: "Start", run: () => onSwitch("start") }),
    isOn ? h(Action, { label: "Restart", run: () => onSwitch("restart") }) : null,
    isOn ? h("button", { type: "button", onClick: onAskToStop }, "Stop") : null,
  ];
  return h(
    "li",
    { class: "panel plugin", "aria-label": name, tabIndex: -1, ref: element },
    h(
      "div",
      { class: "bar" },
      h("h3", { class: "wide" }, name, " ", h("span", { class: `tag ${TONES[state]}` }, state)),
      readOnly ? null : buttons,
    ),
    state === "held" ? h("p", { class: "notice warn" }, `It does not run, because ${obstaclesOf(plugin, chain).join(", and ")}.`) : null,
    h(Facts, { facts: factsOf(plugin) }),
  );
}
