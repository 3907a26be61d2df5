import type { InputEvent } from "./job.js";
import { checkKind } from "./kind-check.js";
import { type Allowed, checkLedger, outcomeOf } from "./ledger.js";
import { checkLetters, checkRefusedReplays } from "./letters.js";
import { filterBeforeLookup, judge, type Judged, judgeOne } from "./oracle.js";
import { withLastValues } from "./revisions.js";
import type { Run } from "./run.js";
import { checkSpellings, checkWindows } from "./windows.js";

export interface Verdict {
  /** The promises that the run broke, one to a line. */
  readonly violations: string[];
  /** What became of each event in the end, by its id. */
  readonly events: ReadonlyMap<string, Judged>;
  /** How many points it had to make, and how many of them were refused. */
  readonly points: number;
  readonly refused: number;
}

/** One with no row for a window that lacks the event is refused, as one from before the job's start is. */
function judgeReplay({ job, deadLetters }: Run, event: InputEvent): Judged {
  const it = judgeOne(job, event, -Infinity);
  const untilMs = deadLetters.find(({ id }) => id === it.id)?.countedFromMs ?? Infinity;
  const isInVain = it.wanted?.length === 0 || it.wanted?.every((startMs) => startMs >= untilMs);
  return job.unnest === "timed" && isInVain && filterBeforeLookup(job, it.body!) !== false
    ? { ...it, fate: "partial" }
    : it;
}

export function judgeRun(run: Run): Verdict {
  const violations = checkSpellings(run.sentLines);
  const replays = (run.replayed ?? []).map((event) => judgeReplay(run, event));
  const deadLetters = checkRefusedReplays(run, replays, violations);
  const { former } = run;
  const judged = judge(run.job, run.events).flatMap((it) => (former ? (former.revise(it) ?? []) : it));
  const events = checkLetters({ ...run, deadLetters }, judged, violations);
  const replayed = replays.map((replay) => {
    if (replay.fate === "partial") return { ...replay, fate: "late" };
    // The windows that have the event as it came do not get it again.
    const first = events.find(({ id }) => id === replay.id);
    const untilMs = first?.fate === "counted" ? first.starts[0]! : Infinity;
    return { ...replay, starts: replay.starts.filter((startMs) => startMs < untilMs) };
  });
  const counted = replayed.filter(({ fate }) => fate === "counted");
  const final = run.job.latenessMs ? withLastValues(run, events, counted, violations) : run;
  const points = (run.job.kind ? checkKind : checkWindows)(final, events, counted, violations);
  const last = new Map([...events, ...replayed].map((it) => [it.id, it]));
  const refused = new Set(run.deadLetters.filter(({ reason }) => reason === "sink").map(({ id }) => id)).size;
  if (run.ledger) {
    const lettered = new Set(run.deadLetters.map(({ id }) => id));
    const allowed = (it: Judged): Allowed => {
      if (lettered.has(it.id)) return [outcomeOf(it)];
      if (it.wasLate) return ["late"];
      return run.mayLeaveOut?.(it) ? [outcomeOf(it), undefined] : [outcomeOf(it)];
    };
    const all = { points: points + (former?.points ?? 0), refused: refused + (former?.refused ?? 0) };
    // A repair or a revision makes a window's points once more.
    const isRemade = replays.length > 0 || run.job.latenessMs || (run.hasRepaired && run.job.kind);
    const counts = isRemade ? {} : { ...all, written: all.points - all.refused };
    violations.push(...checkLedger(run.ledger, [...last.values()].map(allowed).concat(former?.outcomes ?? []), counts));
  }
  return { violations, events: last, points, refused };
}

/** The promises that the run broke, one to a line. */
export function checkRun(run: Run): string[] {
  return judgeRun(run).violations;
}
