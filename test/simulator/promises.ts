// The promises about time and memory, where the traffic alone settles them.
import type { TaskStatus } from "../../src/runtime/status/status.js";
import { idOf, type InputEvent, type Job, nameOf } from "../checker/index.js";
import { queryOf } from "../checker/job.js";
import { judge, type Judged } from "../checker/oracle.js";
import { TAGS } from "../checker/query.js";
import { MAX_READINGS } from "../checker/unnest.js";
import { allJobsOf, hasShards, type Plan } from "./plan.js";
import { START_MS } from "./start-time.js";
import type { Topic } from "./topic.js";
import { MAX_EVENTS_PER_RECORD, SILENCE, type SimulatedEvent, type Traffic } from "./traffic.js";

/** A partition counts as caught up while its unread records are no older than this. */
const CAUGHT_UP_MS = 5000;

/** For the sake of a query that reads just one of its topics, a query lets that come so many windows ahead. */
const LEAD_WINDOWS = 256;

/** Says whether a window may rightly have been closed before an event that its own partition had not made late. */
export function closingRule(plan: Plan, traffic: Traffic): (event: InputEvent, endMs: number) => boolean {
  const moves = watermarkMoves(plan, traffic);
  const foundMs = traffic.topic.logs.map((_, partition) => foundAtMs(traffic.topic, partition));
  const unstamped = traffic.events.filter(({ partition }) => traffic.habits[partition] === "1970");
  const judged = judge(plan.job, unstamped);
  return (event, endMs) => {
    const { atMs, partition } = event as SimulatedEvent;
    // A record that is stamped 1970 arrives when it is read. So a time in it that was ahead may by then count in full.
    const earlier = judged.slice(0, judged.findIndex(({ id }) => id === idOf(event)) + 1).slice(0, -1);
    const closes = ({ event: other, body }: Judged) =>
      other.partition === partition && body !== undefined && (body.t as number) - plan.job.graceMs >= endMs;
    if (earlier.some(closes)) return true;
    // Event time never runs ahead of the clock.
    const earliestMs = Math.max(endMs + plan.job.graceMs, START_MS);
    // The job cannot wait for a partition that it has not found yet.
    if (earliestMs <= foundMs[partition]!) return true;
    if (plan.drains && earliestMs <= atMs && atMs > START_MS) return true;
    // The first producer to flush makes nobody late: only windows that had data before the silence are gone.
    if (plan.shape === "flush" && endMs > SILENCE.fromMs + plan.job.sizeMs && isQuietOnlyInSilence(moves, plan))
      return false;

    // Otherwise the partition must have been idle at some time before the event was overdue. So a backlog never is.
    const sinceMs = Math.max(START_MS, traffic.topic.logs[partition]!.createdAtMs);
    const [fromMs, toMs] = [Math.max(earliestMs, sinceMs + plan.idleMs), atMs + CAUGHT_UP_MS];
    if (fromMs > toMs) return false;
    const own = moves[partition]!;
    if (own.mayTrail) return true;
    return [sinceMs, ...own.atMs].some((movedMs, at) => {
      const idleFromMs = Math.max(fromMs, movedMs + plan.idleMs);
      return idleFromMs <= Math.min(toMs, (own.atMs[at] ?? Infinity) + CAUGHT_UP_MS);
    });
  };
}

/** Until when some task went by a list of the partitions that lacked this one. */
function foundAtMs({ readers }: Topic, partition: number): number {
  const times = readers.map(({ ends, closedAtMs, host }) => {
    const last = ends.findLastIndex(({ offsets }) => offsets.length <= partition);
    return last < 0 ? -Infinity : Math.min(ends[last + 1]?.atMs ?? Infinity, closedAtMs, host.exitedAtMs);
  });
  return Math.max(...times);
}

interface Moves {
  /** When the broker got each record that moves the partition's watermark. */
  readonly atMs: number[];
  readonly mayTrail: boolean;
}

function watermarkMoves({ job, maxSkewMs }: Plan, { events, habits }: Traffic): Moves[] {
  const moves = habits.map((habit) => ({
    atMs: [] as number[],
    shownMs: -Infinity,
    mayTrail: maxSkewMs < 3_600_000 || habit === "1970",
  }));
  for (const { event, body } of judge(job, events)) {
    const { partition, atMs } = event as SimulatedEvent;
    const own = moves[partition]!;
    const shownMs = body ? Math.min(body.t as number, atMs) : -Infinity;
    if (shownMs > own.shownMs) own.atMs.push(atMs);
    own.shownMs = Math.max(own.shownMs, shownMs);
  }
  return moves;
}

/** By chance a producer may also be quiet at another time, or flush nothing that has a time. */
function isQuietOnlyInSilence(moves: readonly Moves[], { idleMs, stormMs }: Plan): boolean {
  return moves.every(({ atMs }) => {
    const times = [SILENCE.toMs, ...atMs.filter((ms) => ms >= SILENCE.toMs), START_MS + stormMs];
    return times.every((ms, at) => ms - (times[at - 1] ?? ms) < idleMs - 1000);
  });
}

export function hasSimpleBounds(plan: Plan): boolean {
  // A split gives shard 0 the buffers of all, and a window waits in a merger for the slowest reader.
  if (hasShards(plan) && (plan.rescales.length > 0 || plan.rebuilds || plan.lists.length > 1)) return false;
  // What a stage gives at one time has no such bound, and its windows close one by one.
  return !allJobsOf(plan).some(({ kind }) => kind);
}

/** What has grown past its bound, in a plan that `hasSimpleBounds`. */
export function excesses(plan: Plan, traffic: Traffic, { ledger, queries, partitions }: TaskStatus): string[] {
  const { graceMs, planOf } = plan.job;
  const found: string[] = [];
  // One window may take the buffer past its bound, with the deletions of what it had.
  const jobs = allJobsOf(plan);
  // The tag `hourly` has more values where the clocks change.
  const groups = jobs.map((job) =>
    queryOf(job).tags.reduce((count, name) => count * TAGS[name].values, job.zone ? 2 : 1),
  );
  // So may one poll's points of a query with no window, or those of its events that waited for a look-up.
  const polled = traffic.topic.logs.length * traffic.topic.batchRecords * MAX_EVENTS_PER_RECORD + plan.replays;
  const points = polled * (plan.job.unnest ? MAX_READINGS : 1);
  const maxBuffered =
    plan.maxBuffered -
    1 +
    Math.max(...groups) * (plan.job.latenessMs ? 2 : 1) +
    (!plan.rows ? 0 : planOf ? Infinity : points);
  if (ledger.buffered > maxBuffered) found.push(`${ledger.buffered} points are buffered, of at most ${maxBuffered}`);

  // While all are behind, none gets further than a part of a window and one delivery ahead. Look-ups have a bound of their own.
  if (plan.shape !== "backlog" || planOf || hasShards(plan) || partitions.some(({ lag }) => !lag)) return found;
  const overshoot = plan.partitions * plan.topics.length * traffic.topic.batchRecords * plan.job.sizeMs;
  for (const { name, openWindows } of queries.filter((it) => it.openWindows > 0)) {
    const own = jobs.filter((job) => nameOf(job) === name);
    const [{ from }] = own as [Job];
    const sizeMs = Math.max(...own.map((job) => job.sizeMs));
    const slideMs = Math.min(...own.map((job) => job.slideMs ?? job.sizeMs));
    const isLed = plan.topics.length > 1 && from === undefined && jobs.some((job) => job.from !== undefined);
    const maxOpen = Math.ceil((3 * sizeMs + graceMs + overshoot) / slideMs) + 1 + (isLed ? LEAD_WINDOWS : 0);
    if (openWindows > maxOpen) found.push(`${openWindows} windows of ${name} are open, of at most ${maxOpen}`);
  }
  return found;
}
