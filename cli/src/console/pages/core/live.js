// Data that is read again and again, and knows its age. It is current only while its last reading worked and is recent, so a
// request that hangs makes it old just as one that fails does.

import { useCallback, useEffect, useMemo, useState } from "preact/hooks";
import { untilReleased } from "./pointer.js";

/** How long a reading may be overdue before the one before it counts as old. */
const GRACE_MS = 2_500;

/**
 * @template T
 * @typedef {object} Live
 * @property {T | undefined} data The last that could be read. It is never from before the `inputs` changed.
 * @property {unknown} error Why the last reading failed, if it did.
 * @property {boolean} isOld
 * @property {number} readAt When the reading of `data` began, as `Date.now()` has it.
 * @property {() => void} refresh Reads now.
 */

/**
 * @template T
 * @param {(signal: AbortSignal) => Promise<T>} read
 * @param {unknown[]} inputs All that `read` depends on.
 * @param {{everyMs?: number, graceMs?: number, whileHidden?: boolean}} [options] `everyMs` is the pause between two readings, and
 *   `graceMs` is for a reading that is known to be slow.
 * @returns {Live<T>}
 */
export function useLive(read, inputs, { everyMs = 1_000, graceMs = GRACE_MS, whileHidden = false } = {}) {
  /** @type {{data?: T, error?: unknown, readAt: number, dueAt: number}} */
  const state = useMemo(() => ({ readAt: Date.now(), dueAt: Date.now() + graceMs }), inputs);
  const [, setRenders] = useState(0);
  const [refreshes, setRefreshes] = useState(0);
  const refresh = useCallback(() => setRefreshes((count) => count + 1), []);

  useEffect(() => {
    const ending = new AbortController();
    const { signal } = ending;
    const render = () => untilReleased().then(() => signal.aborted || setRenders((count) => count + 1));
    async function readOnce() {
      const began = Date.now();
      try {
        const data = await read(signal);
        await untilReleased();
        if (!signal.aborted) Object.assign(state, { data, error: undefined, readAt: began, dueAt: Date.now() + everyMs + graceMs });
      } catch (error) {
        if (!signal.aborted) state.error = error;
      }
      render();
    }
    async function keepReading() {
      while (!signal.aborted) {
        if (whileHidden || !document.hidden) await readOnce();
        await new Promise((resolve) => setTimeout(resolve, everyMs));
      }
    }
    keepReading();
    const ageing = setInterval(() => Date.now() > state.dueAt && render(), 500);
    document.addEventListener("visibilitychange", refresh, { signal });
    return () => {
      ending.abort();
      clearInterval(ageing);
    };
  }, [state, refreshes, everyMs]);

  const isOld = state.error !== undefined || Date.now() > state.dueAt;
  return { data: state.data, error: state.error, isOld, readAt: state.readAt, refresh };
}
