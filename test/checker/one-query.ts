import { type Allowed, checkLedger, outcomeOf } from "./ledger.js";
import { checkLetters, checkRefusedReplays } from "./letters.js";
import { judge, type Judged, judgeOne } from "./oracle.js";
import type { Run } from "./run.js";
import { checkSpellings, checkWindows } from "./windows.js";

export interface Verdict {
  /** The promises that the run broke, one to a line. */
  readonly violations: string[];
  /** What became of each event in the end, by its id. */
  readonly events: ReadonlyMap<string, Judged>;
  /** How many points it had to make. */
  readonly points: number;
}

export function judgeRun(run: Run): Verdict {
  const violations = checkSpellings(run.sentLines);
  const replays = (run.replayed ?? []).map((event) => judgeOne(run.job, event, -Infinity));
  const deadLetters = checkRefusedReplays(run, replays, violations);
  const events = checkLetters({ ...run, deadLetters }, judge(run.job, run.events), violations);
  const replayed = replays.map((replay) => {
    if (replay.fate === "partial") return { ...replay, fate: "late" };
    // The windows that have the event as it came do not get it again.
    const first = events.find(({ id }) => id === replay.id);
    const untilMs = first?.fate === "counted" ? first.starts[0]! : Infinity;
    return { ...replay, starts: replay.starts.filter((startMs) => startMs < untilMs) };
  });
  const counted = replayed.filter(({ fate }) => fate === "counted");
  const points = checkWindows(run, events, counted, violations);
  const last = new Map([...events, ...replayed].map((it) => [it.id, it]));
  if (run.ledger) {
    const lettered = new Set(run.deadLetters.map(({ id }) => id));
    const allowed = (it: Judged): Allowed =>
      run.mayLeaveOut?.(it) && !lettered.has(it.id) ? [outcomeOf(it), undefined] : [outcomeOf(it)];
    const refused = new Set(run.deadLetters.filter(({ reason }) => reason === "sink").map(({ id }) => id)).size;
    // A repair makes a window's points once more.
    const counts = replays.length > 0 ? {} : { points, written: points - refused, refused };
    violations.push(...checkLedger(run.ledger, [...last.values()].map(allowed), counts));
  }
  return { violations, events: last, points };
}

/** The promises that the run broke, one to a line. */
export function checkRun(run: Run): string[] {
  return judgeRun(run).violations;
}
