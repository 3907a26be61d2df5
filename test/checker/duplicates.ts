// Which copy of an event stays depends on the order in which partitions are read. So the job says which it dropped,
// these checks see whether some order gives that, and the rest of the checker takes those events as filtered.
import { idOf, type InputEvent, type Job } from "./job.js";
import { append, judge, judgeOne, partitionOf } from "./oracle.js";

export interface DuplicateRule {
  readonly withinMs: number;
  /** Whether the id includes the topic and the partition. */
  readonly byPartition: boolean;
}

export function duplicateSettingsOf({ withinMs, byPartition }: DuplicateRule): Record<string, string> {
  return { DEDUPLICATE_BY: byPartition ? "topic(), partition(), id" : "id", DEDUPLICATE_WITHIN: `${withinMs}ms` };
}

export interface CopyReplay extends InputEvent {
  readonly isDropped: boolean;
  /** One that went to another query alone has only made duplicates of its copies. */
  readonly isOwn: boolean;
  /** Whether the job was known to have read an event, and to count it, when the replay was made. */
  knewOf(event: InputEvent): boolean;
}

export interface DuplicateRun {
  readonly job: Job;
  readonly rule: DuplicateRule;
  /** Those that the query has judged, each with `isDuplicate` where it says that it dropped it. */
  readonly events: readonly InputEvent[];
  readonly replays: readonly CopyReplay[];
  /** Whether the job may have come to this time while the event's partition was idle. */
  readonly idleMayClose: (event: InputEvent, timeMs: number) => boolean;
  /** Whether a query that was added may have had the job read records from before those that it began with. */
  readonly mayReadBack: boolean;
}

interface Copy<Event extends InputEvent = InputEvent> {
  readonly event: Event;
  readonly key: string;
  readonly timeMs: number;
}

function copyOf<Event extends InputEvent>(
  { job, rule }: Pick<DuplicateRun, "job" | "rule">,
  event: Event,
): Copy<Event>[] {
  const { body } = judgeOne(job, event, -Infinity);
  if (!body?.id) return [];
  return [{ event, key: `${rule.byPartition ? partitionOf(event) : ""} ${body.id}`, timeMs: body.t as number }];
}

const isBefore = (a: InputEvent, b: InputEvent) =>
  partitionOf(a) === partitionOf(b) && (a.offset - b.offset || (a.index ?? 0) - (b.index ?? 0)) < 0;

/** The events as a job finds them that reads them in this order, and forgets no id. */
export function withDuplicatesMarked(job: Job, rule: DuplicateRule, events: readonly InputEvent[]): InputEvent[] {
  const seen = new Map<string, number[]>();
  return events.map((event) => {
    const [copy] = copyOf({ job, rule }, event);
    const isDuplicate = copy && seen.get(copy.key)?.some((ms) => Math.abs(ms - copy.timeMs) <= rule.withinMs);
    if (copy) append(seen, copy.key, copy.timeMs);
    return isDuplicate ? { ...event, isDuplicate } : event;
  });
}

/** For each event, by its id, the watermark of its partition before it. The grace includes any lateness. */
function watermarksOf({ job, events }: DuplicateRun): Map<string, number> {
  const reached = new Map<string, number>();
  return new Map(
    judge(job, events).map(({ id, event, body }) => {
      const beforeMs = reached.get(partitionOf(event)) ?? -Infinity;
      const shownMs = body ? Math.min(body.t as number, event.timestampMs!) - job.graceMs : -Infinity;
      reached.set(partitionOf(event), Math.max(beforeMs, shownMs));
      return [id, beforeMs];
    }),
  );
}

/** The promises that the run broke, one to a line. */
export function checkDuplicates(run: DuplicateRun): string[] {
  const copies = run.events.flatMap((event) => copyOf(run, event));
  const replays = run.replays.flatMap((event) => copyOf(run, event));
  const twinsOf = <Other extends Copy>(it: Copy, among: readonly Other[]) =>
    among.filter(
      ({ event, key, timeMs }) =>
        key === it.key && Math.abs(timeMs - it.timeMs) <= run.rule.withinMs && idOf(event) !== idOf(it.event),
    );
  const watermarks = watermarksOf(run);
  const mayHaveForgotten = (earlier: Copy, later: Copy) =>
    [earlier, later].some(({ event }) => {
      const untilMs = Math.min(earlier.timeMs, later.timeMs) + run.rule.withinMs;
      return watermarks.get(idOf(event))! > untilMs || run.idleMayClose(event, untilMs);
    });
  const counting = replays.filter(({ event }) => !event.isDropped);

  // Each dropped event must follow, copy by copy, from one that stayed.
  const read = new Set<Copy>([...copies.filter(({ event }) => !event.isDuplicate), ...counting]);
  const mayFollow = (it: Copy) =>
    twinsOf(it, [...read]).some(
      (other) => run.mayReadBack || !isBefore(it.event, other.event) || !copies.includes(other),
    );
  for (let size = -1; size < read.size;) {
    size = read.size;
    for (const it of [...copies, ...replays]) if (!read.has(it) && mayFollow(it)) read.add(it);
  }
  const explained = new Set([...read].map(({ event }) => event));
  const faults = run.events
    .filter((event) => event.isDuplicate && !explained.has(event))
    .map((event) => `${idOf(event)} was dropped, and no copy came before it`);

  for (const it of run.mayReadBack ? [] : copies.filter(({ event }) => !event.isDuplicate)) {
    for (const other of twinsOf(it, copies)) {
      const mustYield =
        isBefore(other.event, it.event) || (!other.event.isDuplicate && !isBefore(it.event, other.event));
      if (mustYield && !mayHaveForgotten(other, it))
        faults.push(`${idOf(it.event)} stayed beside ${idOf(other.event)}`);
    }
  }

  const stayed = copies.filter(({ event }) => !event.isDuplicate);
  const own = counting.filter(({ event }) => event.isOwn);
  for (const it of replays.filter(({ event }) => event.isOwn)) {
    const counted = [...twinsOf(it, stayed).filter(({ event }) => it.event.knewOf(event)), ...twinsOf(it, own)];
    if (!it.event.isDropped && counted[0])
      faults.push(`the replay of ${idOf(it.event)} counts beside ${idOf(counted[0].event)}`);
    if (it.event.isDropped && twinsOf(it, [...read]).length === 0)
      faults.push(`the replay of ${idOf(it.event)} was lost`);
  }
  return faults;
}
