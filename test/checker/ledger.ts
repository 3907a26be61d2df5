import { reasonOf } from "./letters.js";
import type { Judged } from "./oracle.js";
import type { SeenLedger } from "./run.js";

/** Where a job's queries differ on an event, the first of these that any of them gives is the job's. */
export const OUTCOMES = ["rejected", "late", "aggregated", "partial", "filtered"] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** What an event may be counted as. `undefined` is not at all. */
export type Allowed = readonly (Outcome | undefined)[];

export function outcomeOf(it: Judged): Outcome {
  const fate = reasonOf(it) ?? it.fate;
  return fate === "counted" ? "aggregated" : (OUTCOMES.find((outcome) => outcome === fate) ?? "rejected");
}

/** The ledger of a job that has nothing left to do. `points` has those counts of points that are known. */
export function checkLedger(ledger: SeenLedger, events: readonly Allowed[], points: Partial<SeenLedger>): string[] {
  const range = (counts: (outcome: Outcome | undefined) => boolean) =>
    [events.filter((it) => it.every(counts)).length, events.filter((it) => it.some(counts)).length] as const;
  const exact = Object.entries({ pending: 0, buffered: 0, ...points });
  const wanted = [
    ["events", ...range((outcome) => outcome !== undefined)],
    ...OUTCOMES.map((name) => [name, ...range((outcome) => outcome === name)]),
    ...exact.map(([name, count]) => [name, count, count]),
  ] as [name: keyof SeenLedger, least: number, most: number][];
  const faults = wanted
    .filter(([name, least, most]) => !(ledger[name] >= least && ledger[name] <= most))
    .map(
      ([name, least, most]) => `ledger: ${name} is ${ledger[name]}, not ${least}${most > least ? ` to ${most}` : ""}`,
    );
  const { aggregated, filtered, late, rejected, partial, pending, written, buffered } = ledger;
  if (ledger.events !== aggregated + filtered + late + rejected + partial + pending) {
    faults.push("ledger: the events do not add up");
  }
  if (ledger.points !== written + ledger.refused + buffered) faults.push("ledger: the points do not add up");
  return faults;
}
