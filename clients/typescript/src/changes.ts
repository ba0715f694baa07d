import type { Change, Key } from "./table.js";

/** What any event of a watch may have. */
export interface Event<T> {
  keys?: Key[];
  rows?: T[];
  changes?: Change<T>[];
}

export function changesIn<T>({ keys = [], rows = [], changes }: Event<T>): Change<T>[] {
  return changes ?? rows.map((row, at) => ({ op: "put", key: keys[at], old: null, new: row }));
}
