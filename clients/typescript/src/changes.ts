import { decodedFields } from "./bytes.js";
import type { Change, Key } from "./table.js";

/** What any event of a watch may have. */
export interface Event<T> {
  keys?: Key[];
  rows?: T[];
  changes?: Change<T>[];
}

export function changesIn<T>({ keys = [], rows = [], changes }: Event<T>, bytesFields: readonly string[]): Change<T>[] {
  const all = changes ?? rows.map((row, at): Change<T> => ({ op: "put", key: keys[at], old: null, new: row }));
  if (bytesFields.length === 0) return all;
  return all.map((change) => ({ ...change, old: decodedFields(change.old, bytesFields), new: decodedFields(change.new, bytesFields) }));
}
