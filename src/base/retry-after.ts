/** The longest pause that a server may ask for. */
export const RETRY_AFTER_MAX_MS = 5 * 60_000;

/** The pause that a `Retry-After` header asks for, in seconds or as a date. */
export function retryAfterMs(header: unknown, nowMs: number): number | undefined {
  if (typeof header !== "string") return undefined;
  const pauseMs = /^\s*\d+\s*$/.test(header) ? Number(header) * 1000 : Date.parse(header) - nowMs;
  return pauseMs > 0 ? pauseMs : undefined;
}
