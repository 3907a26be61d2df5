import assert from "node:assert/strict";

/** What became of every event: `events` is the sum of the rest. */
export interface EventLedger {
  events: number;
  aggregated: number;
  filtered: number;
  late: number;
  rejected: number;
  partial: number;
  pending: number;
}

/** Where a job's queries differ on an event, the first of these that any of them gives is the job's. */
export const OUTCOMES = ["pending", "rejected", "late", "aggregated", "partial", "filtered"] as const;

export type Outcome = (typeof OUTCOMES)[number];

export type OutcomeCounts = Readonly<Partial<Record<Outcome, number>>>;

/** What became of every point: `points` is the sum of the rest. */
export interface PointLedger {
  points: number;
  written: number;
  refused: number;
  buffered: number;
}

export type Ledger = EventLedger & PointLedger;

export function emptyEventLedger(): EventLedger {
  return { events: 0, aggregated: 0, filtered: 0, late: 0, rejected: 0, partial: 0, pending: 0 };
}

export function countPlain(ledger: EventLedger, aggregated: number, filtered: number): void {
  ledger.events += aggregated + filtered;
  ledger.aggregated += aggregated;
  ledger.filtered += filtered;
}

export function assertBalanced(ledger: Ledger): void {
  const { events, aggregated, filtered, late, rejected, partial, pending, points, written, refused, buffered } = ledger;
  assert.equal(events, aggregated + filtered + late + rejected + partial + pending, "the events do not add up");
  assert.equal(points, written + refused + buffered, "the points do not add up");
}
