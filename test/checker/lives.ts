// What the changes of a job's list mean for each query.
import { edgeBy, firstOpenMs } from "./edges.js";
import type { Handover, JobRun, Stage, Start } from "./job-run.js";
import { type InputEvent, type Job, nameOf, reads } from "./job.js";
import { judge, type Judged, partitionOf } from "./oracle.js";
import type { Run } from "./run.js";

/** One query, from the stage that added it until that which removed it, or gave its name to a second one. */
export interface Life {
  readonly name: string;
  readonly job: Job;
  readonly first: number;
  readonly last: number;
  readonly changes: NonNullable<Run["changes"]>;
  /** Set if it was removed. */
  readonly end?: Handover;
}

export function livesOf(stages: readonly Stage[]): Life[] {
  const lives = new Map<string, Life>();
  stages.forEach(({ jobs, end }, at) => {
    for (const job of jobs) {
      const name = nameOf(job);
      const key = `${name} ${job.isSecond}`;
      const life = lives.get(key) ?? { name, job, first: at, last: at, changes: [] };
      const isChanged = JSON.stringify(job.query) !== JSON.stringify((life.changes.at(-1) ?? life).job.query);
      const changes = isChanged ? [...life.changes, { closedMs: life.end!.closedMs, job }] : life.changes;
      lives.set(key, { ...life, last: at, changes, end: end?.get(name) });
    }
  });
  return [...lives.values()];
}

export function hadRead({ readUntil }: Handover, event: InputEvent): boolean {
  return event.offset < (readUntil[partitionOf(event)] ?? 0);
}

/** A run's members that say which events a query had to judge, and which windows to write. */
export type Reach = Pick<
  Run,
  "job" | "events" | "idleMayClose" | "mayLeaveOut" | "isUnjudged" | "closedMs" | "stagedMs" | "isRemoved" | "former"
>;

/** Of a query that takes over from none. The run must be right for one of these. */
export function reachesOf(run: JobRun, life: Life): Reach[] {
  return beginningsOf(run, life).map(({ wholeFromMs, ...input }) => ({ ...input, job: { ...life.job, wholeFromMs } }));
}

export function untilEnd(reach: Reach, { end, changes }: Life): Reach {
  if (end === undefined) return reach;
  const wasRebuilt = reach.former !== undefined || changes.length > 0;
  const isUnjudged = (it: Judged) =>
    !hadRead(end, it.event) || end.waiting.includes(it.id) || reach.mayLeaveOut?.(it) === true;
  return {
    ...{ ...reach, closedMs: end.closedMs, stagedMs: end.stagedMs, isRemoved: true, isUnjudged },
    // It may have been removed before it had read its open windows again.
    mayLeaveOut: (it) =>
      isUnjudged(it) || (wasRebuilt && !hadRead({ ...end, readUntil: end.nextOffsets ?? end.readUntil }, it.event)),
  };
}

function beginningsOf(run: JobRun, { job, first }: Life): (Start & Pick<Run, "mayLeaveOut">)[] {
  const before = run.stages[first - 1];
  const sharing = (before?.jobs ?? []).filter((it) => job.from === undefined || reads(it, job.from));
  if (sharing.length === 0) return [...run.startsOf(job, first)];

  const ends = sharing.map((it) => before!.end!.get(nameOf(it))!);
  const closedMs = Math.max(...ends.map((it) => it.closedMs));
  const openFromMs = () => (job.periodMs ? edgeBy(job, job.periodMs, closedMs) : firstOpenMs(job, closedMs));
  // Where they have closed nothing, it begins as they did.
  const fromMs = closedMs > -Infinity ? openFromMs() : Math.min(...ends.map((it) => it.wholeFromMs));
  const start = run.earliestOf(job);
  const wholeFromMs = Math.max(fromMs, start.wholeFromMs);
  return [{ ...start, wholeFromMs, mayLeaveOut: beforeFirstWindow({ ...job, wholeFromMs }, start.events) }];
}

/** A new query may begin to read a partition anywhere before the first record that bears on its windows. */
function beforeFirstWindow(job: Job, events: readonly InputEvent[]): (it: Judged) => boolean {
  const firstOffsets = new Map<string, number>();
  for (const { event, starts } of judge(job, events).toReversed())
    if (starts.length > 0) firstOffsets.set(partitionOf(event), event.offset);
  return ({ event }) => event.offset < (firstOffsets.get(partitionOf(event)) ?? Infinity);
}
