/** What a record's arrival says of its event's time. */
export interface ArrivalRules {
  readonly maxFutureMs: number;
  readonly windowGraceMs: number;
}

/** A record stamped before 1980 was stamped in seconds, or by a clock that was never set. */
const EARLIEST_ARRIVAL_MS = Date.UTC(1980, 0, 1);

export function arrivalOf(timestampMs: number, nowMs: number): number {
  return timestampMs < EARLIEST_ARRIVAL_MS || timestampMs > nowMs ? nowMs : timestampMs;
}
