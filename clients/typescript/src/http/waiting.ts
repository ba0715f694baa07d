/**
 * The exchanges that wait for a connection, the earliest first.
 *
 * One leaves as soon as it ends, so there is at most one for each call under way. It waits as long as it would for an answer.
 */

import { unreachable } from "../errors.js";
import type { Exchange } from "./exchange.js";

/** Node.js takes a longer delay for 1 ms. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

interface Place {
  exchange: Exchange;
  timer: NodeJS.Timeout;
  earlier: Place | undefined;
  later: Place | undefined;
}

export class WaitingLine {
  #first: Place | undefined;
  #last: Place | undefined;

  add(exchange: Exchange): void {
    const giveUp = (): void => exchange.cancel(unreachable("all connections are busy"));
    const timer = setTimeout(giveUp, Math.min(exchange.terms.silenceMs, LONGEST_TIMER_MS));
    if (exchange.terms.isBackground) timer.unref();
    const place: Place = { exchange, timer, earlier: this.#last, later: undefined };
    if (this.#last) this.#last.later = place;
    else this.#first = place;
    this.#last = place;
    exchange.onCancel = () => this.#remove(place);
  }

  take(): Exchange | undefined {
    const place = this.#first;
    if (place) this.#remove(place);
    return place?.exchange;
  }

  #remove({ exchange, timer, earlier, later }: Place): void {
    exchange.onCancel = undefined;
    clearTimeout(timer);
    if (earlier) earlier.later = later;
    else this.#first = later;
    if (later) later.earlier = earlier;
    else this.#last = earlier;
  }
}
