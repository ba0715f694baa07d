// Each event's chain of plugins, as this sidecar would run it. A store has at most 1,000 plugins, so all are shown.

import { Fragment, h } from "preact";
import { useState } from "preact/hooks";
import { call, get } from "../core/api.js";
import { useLive } from "../core/live.js";
import { Confirmation } from "../widgets/dialog.js";
import { reading } from "../widgets/reading.js";
import { chainsOf, dependentsOf } from "./chain.js";
import { PluginCard } from "./plugin.js";

/** @typedef {import("./chain.js").Plugin} Plugin */
/** @typedef {Map<string, Plugin[]>} Chains */

/** @param {{plugin: Plugin, chains: import("../core/live.js").Live<Chains>, run: () => Promise<void>, onClose: () => void}} props */
function Stop({ plugin: { event, name, managed }, chains, run, onClose }) {
  function dependents(/** @type {Chains} */ chains) {
    const found = dependentsOf(name, chains.get(event) ?? []);
    if (found.length === 0) return h("p", null, "No other plugin depends on it.");
    const lines = found.map((other) => h("li", null, other.name, other.state === "started" ? "" : ` (${other.state} now)`));
    return [h("p", null, "These depend on it, and will not run either:"), h("ul", null, lines)];
  }
  return h(
    Confirmation,
    { title: `Stop ${name}?`, label: "Stop it", run, onClose, disabled: chains.isOld },
    h("p", null, `Every pod will run ${event} without it, until it is started again${managed ? " or its EventHook is edited" : ""}.`),
    reading(chains, dependents),
  );
}

export function HooksPage() {
  const chains = useLive(async (signal) => chainsOf((await get(["v1", "plugins"], { signal })).plugins), []);
  const [stopping, setStopping] = useState(/** @type {Plugin | undefined} */ (undefined));
  const [change, setChange] = useState(/** @type {{event: string, name: string} | undefined} */ (undefined));

  /** @param {Plugin} plugin @param {string} verb */
  async function switchPlugin({ event, name }, verb) {
    await call("POST", ["v1", "events", event, "plugins", name, verb]);
    setChange({ event, name });
    chains.refresh();
  }
  function section(/** @type {[string, Plugin[]]} */ [event, chain]) {
    const cards = chain.map((plugin) =>
      h(PluginCard, {
        key: plugin.name,
        plugin,
        chain,
        change: change?.event === event && change.name === plugin.name ? change : undefined,
        onSwitch: (verb) => switchPlugin(plugin, verb),
        onAskToStop: () => setStopping(plugin),
      }),
    );
    const running = chain.filter((plugin) => plugin.state === "started").length;
    const heading = h("h2", null, event, " ", h("small", null, `${running} of ${chain.length} running`));
    return h("section", { key: event, class: "chain", "aria-label": event }, heading, h("ol", null, cards));
  }
  const nothing = h("p", { class: "panel muted" }, "No event has a plugin. An EventHook resource declares one.");
  return h(
    Fragment,
    null,
    h("h1", null, "Hooks"),
    h("small", null, "Each event's plugins, in the order in which they run"),
    reading(chains, (chains) => (chains.size > 0 ? [...chains].map(section) : nothing)),
    stopping ? h(Stop, { plugin: stopping, chains, run: () => switchPlugin(stopping, "stop"), onClose: () => setStopping(undefined) }) : null,
  );
}
