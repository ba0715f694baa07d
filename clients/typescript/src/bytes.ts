/** Bytes, which JSON has as base64. */

const hasBytes = (value: unknown): boolean => value instanceof Uint8Array || (Array.isArray(value) && value.some((item) => item instanceof Uint8Array));

function mapValues(object: object, change: (value: unknown, name: string) => unknown): Record<string, unknown> {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value, name)]));
}

/** A key or a field's value, with base64 in place of bytes: its own, or those of a list's items. */
export function encoded(value: unknown): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString("base64");
  return Array.isArray(value) && hasBytes(value) ? value.map(encoded) : value;
}

/** The same for each field. An object with a `toJSON` decides for itself. */
export function encodedFields(fields: object | undefined): object | undefined {
  return fields && typeof fields === "object" && !("toJSON" in fields) && Object.values(fields).some(hasBytes) ? mapValues(fields, encoded) : fields;
}

function decoded(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(decoded);
  return typeof value === "string" ? Buffer.from(value, "base64") : value;
}

export function decodedFields<T>(row: T, names: readonly string[]): T {
  return row && names.length > 0 ? (mapValues(row, (value, name) => (names.includes(name) ? decoded(value) : value)) as T) : row;
}
