// What InfluxDB must hold in a range that was recomputed, whatever came before and after.
import { diffPoints, type Point } from "../support/points.js";
import { endOf, startOfStamp } from "./edges.js";
import { idOf, type InputEvent, type Job } from "./job.js";
import { append, groupsOf, judge, type Judged, judgeOne, pointsOf } from "./oracle.js";

/** A dead letter of one query, or a replay that answers the one with these `attempts`. */
export interface Note extends InputEvent {
  readonly attempts: number;
  readonly countedFromMs?: number;
}

export interface QueryStory {
  /** Its last definition. */
  readonly job: Job;
  readonly events: readonly InputEvent[];
  readonly letters: readonly Note[];
  /** In the order in which they were recorded. */
  readonly replays: readonly Note[];
  readonly stored: readonly Point[];
  /** Whether an event that its partition's watermark let in may be missing, and one that it shut out may be there. */
  mayLack(event: InputEvent, endMs: number): boolean;
  readonly mayHaveLate: boolean;
}

export interface RecomputedRange {
  readonly fromMs: number;
  readonly toMs: number;
  /** The windows that were traced, oldest first, and whether one took an event. Asked only where both are right. */
  readonly traced: readonly number[];
  took(event: InputEvent, startMs: number): boolean;
  /** The other queries' replays, which it takes over where it has no dead letter of its own. */
  readonly adopted: readonly Note[];
}

export function checkRecomputed(story: QueryStory, range: RecomputedRange): string[] {
  const { job } = story;
  const byWindow = eventsByWindow(story, range);
  const own = range.traced.filter((startMs) => startMs >= range.fromMs && startMs < range.toMs);
  const isInRange = ({ timeMs }: Point) => coversTime(job, range, timeMs);
  const windows = [...byWindow]
    // A session that begins in the range goes on beyond what was traced.
    .filter(([startMs]) => startMs >= range.traced[0]!)
    .map(([startMs, events]) => ({ startMs, groups: groupsOf(job, startMs, events) }))
    .filter(({ groups }) => groups.size > 0)
    .sort((a, b) => a.startMs - b.startMs);
  const wanted = job.kind
    ? job.kind.points({ ...job, wholeFromMs: range.traced[0] }, windows).filter(isInRange)
    : own.flatMap((startMs) => pointsOf(job, startMs, byWindow.get(startMs) ?? []));
  return diffPoints(story.stored.filter(isInRange), wanted).map((it) => `after a recompute: ${it}`);
}

export function coversTime(job: Job, { fromMs, toMs }: { fromMs: number; toMs: number }, timeMs: number): boolean {
  // A session has the time of its start, but an outer window over sessions has that of its end.
  const isOfSession = job.kind?.gapMs !== undefined && job.kind.hasOuterSessions !== false;
  if (job.timestamp !== "end" || isOfSession) return timeMs >= fromMs && timeMs < toMs;
  const startMs = startOfStamp(job, timeMs);
  return startMs >= fromMs && startMs < toMs;
}

/** The first answer to each event's last failure. */
export function lastReplays(replays: readonly Note[]): Map<string, Note> {
  const last = new Map<string, Note>();
  for (const it of replays) if (it.attempts > (last.get(idOf(it))?.attempts ?? 0)) last.set(idOf(it), it);
  return last;
}

/** The letters that nobody has answered, and that no later one has replaced. */
export function openLetters({ letters, replays }: Pick<QueryStory, "letters" | "replays">): Note[] {
  const answered = lastReplays(replays);
  return [...lastReplays(letters).values()].filter((it) => it.attempts > (answered.get(idOf(it))?.attempts ?? 0));
}

/** The windows that lack a letter's event, and would count it. */
export function windowsLacking(job: Job, letter: Note): number[] {
  const { fate, wanted = [] } = judgeOne(job, letter, -Infinity);
  return fate === "counted" ? wanted.filter((startMs) => startMs < (letter.countedFromMs ?? Infinity)) : [];
}

function eventsByWindow(story: QueryStory, range: RecomputedRange): Map<number, Judged[]> {
  const { job, events, letters } = story;
  const open = new Set(openLetters(story).map(idOf));
  const own = lastReplays(story.replays);
  const rejected = new Set([...letters.map(idOf), ...own.keys()]);
  const replays = [...own.values(), ...range.adopted.filter((it) => !rejected.has(idOf(it)))];
  const countsFromMs = new Map<string, number>();
  for (const { countedFromMs = Infinity, ...event } of [...letters, ...replays])
    countsFromMs.set(idOf(event), Math.max(countedFromMs, countsFromMs.get(idOf(event)) ?? -Infinity));

  const byWindow = new Map<number, Judged[]>();
  for (const { event, id, starts: onTime } of judge(job, events)) {
    const it = judgeOne(job, event, -Infinity);
    let counts = false;
    for (const startMs of it.fate === "counted" ? it.starts : []) {
      const isOpenQuestion = onTime.includes(startMs) ? story.mayLack(event, endOf(job, startMs)) : story.mayHaveLate;
      // Under `cumulate` a step has all that the earlier ones have.
      const isCarried: boolean = counts && job.periodMs !== undefined;
      counts = isCarried || (isOpenQuestion ? range.took(event, startMs) : onTime.includes(startMs));
      if (counts && startMs >= (countsFromMs.get(id) ?? -Infinity)) append(byWindow, startMs, it);
    }
  }
  for (const replay of replays.filter((it) => !own.has(idOf(it)) || !open.has(idOf(it))))
    for (const startMs of windowsLacking(job, replay)) append(byWindow, startMs, judgeOne(job, replay, -Infinity));
  return byWindow;
}
