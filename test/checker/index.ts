// One checker for the simulator and for the faults against real servers.
import { checkLetters, checkRefusedReplays, reasonOf } from "./letters.js";
import { judge, type Judged, judgeOne } from "./oracle.js";
import type { Run, SeenLedger } from "./run.js";
import { checkSpellings, checkWindows } from "./windows.js";

export { eventText, generateEvents } from "./generate.js";
export { idOf, type InputEvent, type Job, MEASUREMENT, settingsOf } from "./job.js";
export { Random } from "./random.js";
export type { Run, SeenLedger, SeenLetter } from "./run.js";

/** The promises that the run broke, one to a line. */
export function checkRun(run: Run): string[] {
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
  if (run.ledger) {
    const last = new Map([...events, ...replayed].map((it) => [it.id, it]));
    violations.push(...checkLedger(run, run.ledger, [...last.values()], points));
  }
  return violations;
}

function checkLedger(run: Run, ledger: SeenLedger, events: readonly Judged[], points: number): string[] {
  const count = (...fates: string[]) => events.filter((it) => fates.includes(reasonOf(it) ?? it.fate)).length;
  const refused = new Set(run.deadLetters.filter(({ reason }) => reason === "sink").map(({ id }) => id)).size;
  const wanted: Partial<SeenLedger> = {
    events: events.length,
    aggregated: count("counted"),
    filtered: count("filtered"),
    late: count("late"),
    rejected: count("decode", "time", "future", "type", "enrich"),
    partial: count("partial"),
    pending: 0,
    buffered: 0,
    // A repair makes a window's points once more.
    ...(run.replayed?.length ? {} : { points, written: points - refused, refused }),
  };
  const faults = Object.entries(wanted)
    .filter(([name, value]) => ledger[name as keyof SeenLedger] !== value)
    .map(([name, value]) => `ledger: ${name} is ${ledger[name as keyof SeenLedger]}, not ${value}`);
  const { aggregated, filtered, late, rejected, partial, pending, written, buffered } = ledger;
  if (ledger.events !== aggregated + filtered + late + rejected + partial + pending) {
    faults.push("ledger: the events do not add up");
  }
  if (ledger.points !== written + ledger.refused + buffered) faults.push("ledger: the points do not add up");
  return faults;
}
