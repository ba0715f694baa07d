// The three ways to settle a table's held writes, side by side, and the question before one of them is taken.

import { h } from "preact";
import { link, linkWith } from "../core/address.js";
import { call, messageOf } from "../core/api.js";
import { counted } from "../core/format.js";
import { useLive } from "../core/live.js";
import { describeTable } from "../core/tables.js";
import { Confirmation } from "../widgets/dialog.js";
import { reading } from "../widgets/reading.js";
import { CHOICES, Losses, Outcome, PLAN_MS, readPlan } from "./plans.js";

/** @typedef {import("./recoveries.js").Recovery} Recovery */
/** @typedef {import("../conflicts/sides.js").Schema} Schema */
/** @typedef {{table: string, policy: string, schema?: Schema}} Choice */

/**
 * One after another, since each keeps a voter busy. One policy may be impossible while the others are not.
 * @param {number} split
 * @param {string} table
 * @param {AbortSignal} signal
 */
async function readChoices(split, table, signal) {
  /** @type {Map<string, {plan?: import("./plans.js").Plan, failure?: string}>} */
  const plans = new Map();
  for (const policy of CHOICES.keys()) {
    try {
      plans.set(policy, { plan: await readPlan(split, table, policy, signal) });
    } catch (error) {
      plans.set(policy, { failure: messageOf(error) });
    }
  }
  /** Without it, bytes are only shown as base64. @type {{schema: Schema} | undefined} */
  const info = await describeTable(table, signal).then(JSON.parse).catch(() => undefined);
  return { plans, schema: info?.schema };
}

/**
 * @param {object} props
 * @param {Recovery} props.split
 * @param {import("./recoveries.js").SplitTable} props.table
 * @param {string} props.policy The one whose losing writes are shown.
 * @param {string | null} props.refusal
 * @param {(choice: Choice) => void} props.onChoose
 */
export function Choices({ split, table, policy, refusal, onChoose }) {
  const live = useLive((signal) => readChoices(split.id, table.name, signal), [split.id, table.name, table.held, split.phase], {
    everyMs: 5_000,
    graceMs: CHOICES.size * PLAN_MS,
  });
  const recorded = new Map(Object.entries(split.decisions)).get(table.name);

  /** @param {Awaited<ReturnType<typeof readChoices>>} choices */
  function show({ plans, schema }) {
    const cards = [...plans].map(([name, { plan, failure }]) => {
      const choose = () => onChoose({ table: table.name, policy: name, schema });
      const offer = refusal === null ? h("button", { type: "button", onClick: choose }, `Choose ${name}`) : null;
      const href = linkWith({ table: table.name, policy: name });
      const losses = h("a", { href, "aria-current": name === policy, "aria-label": `Losses with ${name}` }, "Losses");
      return h(
        "section",
        { key: name, class: `panel choice${name === policy ? " shown" : ""}`, "aria-label": name },
        h("h3", null, name),
        h("small", null, CHOICES.get(name)),
        plan ? h(Outcome, { plan }) : h("p", { class: "warn" }, `Not possible now: ${failure}.`),
        plan ? h("div", { class: "bar" }, offer, losses) : null,
      );
    });
    const plan = plans.get(policy)?.plan;
    const title = `The writes that lose with ${policy}`;
    return [
      h("div", { class: "choices" }, cards),
      plan ? h("section", { class: "panel", "aria-label": title }, h("h3", null, title), h(Losses, { plan, schema })) : null,
      CHOICES.has(policy) ? null : h("p", { class: "notice warn" }, `There is no policy "${policy}".`),
    ];
  }
  return h(
    "div",
    null,
    h("h2", null, `Decide on ${counted(table.held, "held write")} to ${table.name}`),
    table.obstacle ? h("p", { class: "notice warn" }, `Its policy, ${table.policy}, cannot settle them: ${table.obstacle}.`) : null,
    recorded ? h("p", { class: "notice under-way" }, `${recorded} is recorded, and has not been carried out yet.`) : null,
    refusal === null ? null : h("p", { class: "notice warn" }, `It cannot be decided from here: ${refusal}.`),
    reading(live, show),
  );
}

/**
 * It reads the plan anew, since the majority goes on writing, and can be agreed to only while that plan is current.
 * @param {{split: Recovery, choice: Choice, mayDecide: boolean, onDecided: () => void, onClose: () => void}} props
 */
export function Decision({ split, choice: { table, policy, schema }, mayDecide, onDecided, onClose }) {
  const pace = { everyMs: 2_000, graceMs: PLAN_MS };
  const live = useLive((signal) => readPlan(split.id, table, policy, signal), [split.id, table, policy], pace);
  const isWaiting = split.tables.some(({ name, needsDecision }) => name === table && needsDecision);
  const run = () => call("POST", ["console", "recoveries", split.name, "decisions"], { body: JSON.stringify({ table, policy }) }).then(onDecided);
  const disabled = !mayDecide || !isWaiting || live.isOld || !live.data;
  const log = h("a", { href: link("conflicts", table) }, "conflict log");
  return h(
    Confirmation,
    { title: `Settle ${table} by ${policy}?`, label: `Settle by ${policy}`, run, onClose, disabled },
    h("p", null, "A decision is final. The writes that lose can be restored one by one from the ", log, "."),
    isWaiting
      ? reading(live, (plan) => [h(Outcome, { plan }), h("div", { class: "losses", tabIndex: 0 }, h(Losses, { plan, schema }))])
      : h("p", { class: "notice warn", role: "alert" }, `${table} has been decided in the meantime.`),
  );
}
