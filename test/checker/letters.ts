import { endOf } from "./edges.js";
import { append, fateOf, type Judged } from "./oracle.js";
import { mayBeClosed, type Run, type SeenLetter } from "./run.js";

type Lateness = Pick<SeenLetter, "countedFromMs">;

/** Checks the dead letters. It gives back the events, each with the fate that it really had. */
export function checkLetters(run: Run, judged: readonly Judged[], violations: string[]): Judged[] {
  const letters = new Map<string, SeenLetter[]>();
  for (const letter of run.deadLetters) append(letters, letter.id, letter);
  for (const [id, { length }] of letters) {
    if (length > 1 && !run.lettersMayRepeat) violations.push(`dead letter ${id} is there ${length} times`);
  }

  const events = judged.map((it) => {
    const own = letters.get(it.id) ?? [];
    letters.delete(it.id);
    const lateness = own[0]?.reason === "late" ? own[0] : own.length === 0 && unjudgedLateness(run, it);
    const settled = lateness ? afterIdleClose(run, it, lateness) : it;
    const reason = reasonOf(settled);
    const wanted = reason === "late" && run.job.lateEvents === "drop" ? undefined : reason;
    if (own.length === 0 && wanted !== undefined && !it.wasLate && !run.mayLeaveOut?.(it)) {
      violations.push(`dead letter ${it.id} (${wanted}) is missing: ${it.event.value}`);
    }
    const countedFromMs = settled.fate === "counted" ? settled.starts[0] : undefined;
    for (const { reason, value, ...letter } of own) {
      if (reason !== wanted) {
        violations.push(`dead letter ${it.id} (${reason}) is not justified, its event is ${settled.fate}`);
      } else if (letter.countedFromMs !== countedFromMs) {
        violations.push(`dead letter ${it.id} says that it counts from ${letter.countedFromMs}, not ${countedFromMs}`);
      }
      if (value === null || !Buffer.from(value).equals(Buffer.from(it.event.value ?? ""))) {
        violations.push(`dead letter ${it.id} holds ${String(value)}, not ${it.event.value}`);
      }
    }
    return settled;
  });

  for (const [id, [letter]] of letters) {
    if (letter!.reason !== "sink") violations.push(`dead letter ${id} (${letter!.reason}) belongs to no event`);
  }
  return events;
}

/** A replay for the time before the job's start becomes a `late` letter. It gives back the other letters. */
export function checkRefusedReplays(run: Run, replays: readonly Judged[], violations: string[]): SeenLetter[] {
  const refusals = replays
    .filter(({ fate }) => fate === "partial")
    .flatMap(({ id, event }) => {
      const own = run.deadLetters.filter(
        (it) => it.id === id && it.reason === "late" && String(it.value) === event.value,
      );
      if ((own.length === 0 && !run.isRemoved) || (own.length > 1 && !run.lettersMayRepeat))
        violations.push(`the replay of ${id} has no window, and ${own.length} dead letters`);
      return own;
    });
  return run.deadLetters.filter((letter) => !refusals.includes(letter));
}

/** The reason of the dead letter that an event must have, if any. */
export function reasonOf({ fate, missed, wanted }: Judged): string | undefined {
  if (fate === "counted") return missed.some((startMs) => wanted!.includes(startMs)) ? "late" : undefined;
  return fate === "filtered" || fate === "partial" ? undefined : fate;
}

/** An event that a removed query never judged would have been late for the windows that the query had closed. */
function unjudgedLateness({ isUnjudged, closedMs, job }: Run, it: Judged): Lateness | undefined {
  if (!isUnjudged?.(it)) return undefined;
  return { countedFromMs: it.starts.find((startMs) => endOf(job, startMs) > closedMs!) };
}

/** The event without the windows that its letter says it missed, provided that an idle time-out may have closed them. */
function afterIdleClose(run: Run, it: Judged, { countedFromMs = Infinity }: Lateness): Judged {
  const closed = it.starts.filter((startMs) => startMs < countedFromMs);
  if (closed.length === 0 || !mayBeClosed(run, it.event, closed.at(-1)!)) return it;
  const starts = it.starts.slice(closed.length);
  const missed = [...it.missed, ...closed];
  return { ...it, fate: fateOf(run.job, it.body!, starts, missed), starts, missed };
}
