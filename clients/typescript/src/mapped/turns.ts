/** A mapped get waits for nothing, so a loop of them would keep timers and sockets from ever being served. */

import { setImmediate } from "node:timers/promises";

export const GETS_PER_TURN = 256;

let gets = 0;
let nextTurn: Promise<void> | undefined;

/** Counts a get. After enough of them, it has every caller wait for the event loop's next turn. */
export function turnIfDue(): Promise<void> | undefined {
  if (++gets < GETS_PER_TURN) return undefined;
  return (nextTurn ??= setImmediate().then(() => {
    gets = 0;
    nextTurn = undefined;
  }));
}
