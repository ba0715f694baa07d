/** The errors that calls end with, and what a caller may do about them. */

/** `code` is stable. With `outcome_unknown` a write may have been made; with `unreachable` nothing was done. */
export class PodtableError extends Error {
  override name = "PodtableError";
  /** @internal Whether it came from a sidecar that is not known to be current. */
  stale?: boolean;

  constructor(readonly status: number, readonly code: string, detail: string) {
    super(detail);
  }
}

export const hasCode = (error: unknown, code: string): error is PodtableError => error instanceof PodtableError && error.code === code;
export const mayPass = (error: unknown): error is PodtableError => error instanceof PodtableError && [429, 503, 504].includes(error.status);

export function refusal(status: number, body: string): PodtableError {
  try {
    const { code, detail } = JSON.parse(body);
    return new PodtableError(status, code, detail);
  } catch {
    return new PodtableError(status, "unexpected", `the answer was ${status}, and not a sidecar's`);
  }
}

export const unreachable = (cause: string): PodtableError => new PodtableError(503, "unreachable", `no sidecar answers: ${cause}`);
export const lost = (cause: string): PodtableError => new PodtableError(504, "outcome_unknown", `the answer was lost: ${cause}`);

/** As Node.js's own functions report a signal. */
export function aborted(signal: AbortSignal): Error {
  return Object.assign(new Error("The operation was aborted", { cause: signal.reason }), { name: "AbortError", code: "ABORT_ERR" });
}
