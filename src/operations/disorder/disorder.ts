/** Picks a grace from the disorder in a sample, and sets the events of wrong clocks apart. */
import { parseDuration } from "../../base/duration.js";
import { partitionName } from "../../base/record.js";
import { arrivalOf } from "../../engine/input/arrival.js";
import { graceFor } from "../../engine/windows/graces.js";
import { GRACE_ADVISED_MAX_MS } from "../../engine/windows/lateness.js";
import {
  backlogLags,
  earliestOf,
  hasTimestamp,
  type IdleRules,
  type Lag,
  liveLags,
  type SampledEvent,
} from "./lags.js";

/** Events whose clock seems wrong. */
export interface Strays {
  readonly events: readonly SampledEvent[];
  /** The one that is furthest off, and by how much. */
  readonly worst: SampledEvent;
  readonly offMs: number;
  /** A grace that would make up for them too, unless that is more than anyone would wait. */
  readonly graceMs: number | undefined;
}

export interface FastClocks extends Strays {
  /** Whether they stamp their records too, which the broker could do in their place. */
  readonly hasFastTimestamps: boolean;
  /** How far events trail them in a backlog. */
  readonly lags: readonly Lag[];
}

export interface Disorder {
  /** A round grace that takes all events but the strays, with some room. It is 0 for events in order. */
  readonly graceMs: number;
  /** How far the furthest of those trails. */
  readonly lagMs: number;
  /** Events so far behind the rest that no sensible grace waits for them. */
  readonly behind: Strays | undefined;
  /** A few events that move the watermark so far that they make many others late. */
  readonly ahead: FastClocks | undefined;
  /** Of all events but the strays: in a job that is caught up if their records tell when they came, else in a backlog. */
  readonly lags: readonly Lag[];
}

/** A job's settings will do. */
export interface DisorderRules extends IdleRules {
  readonly maxFutureMs: number;
}

type Partitions = readonly (readonly SampledEvent[])[];

const durations = (text: string): number[] => text.split(" ").map((it) => parseDuration(it) as number);

/** Strays trail by more than an hour, and by four times what the others do. At most a quarter of the events are such. */
const BEHIND = { leastMs: 3_600_000, factor: 4, share: 1 / 4 };
/** Fast clocks are sought that lead by more than each of these in turn. */
const LEADS_MS = durations("1d 4h 1h 15m 4m 1m");
/** An event leads if it is ahead of the median of so many after it. */
const FOLLOWERS = 9;
/** Fast clocks triple the lag of more events than they have, by half. */
const AHEAD = { factor: 3, harmedEach: 1.5 };

/** The events of one partition must be in their order. It leaves out those that `MAX_FUTURE` rejects. */
export function judgeDisorder(events: readonly SampledEvent[], rules: DisorderRules, nowMs: number): Disorder {
  const all = byPartition(events.filter((it) => it.timeMs <= arrivalOf(it.timestampMs, nowMs) + rules.maxFutureMs));
  const { leaders, ancient } = wrongClocksIn(all, nowMs);
  const rest = without(all, [...leaders, ...ancient]);
  const live = liveLags(rest, rules, nowMs);
  const lags = live.length > 0 ? live : backlogLags(rest, nowMs);
  const lagMs = usualLagOf(lags);
  const laggards = [...ancient, ...lags.filter((it) => it.lagMs > lagMs)];
  const withLeaders = leaders.length > 0 ? backlogLags(without(all, laggards), nowMs) : [];
  const ahead = straysOf(leaders, Math.max(lagMs, greatestOf(withLeaders)));
  return {
    graceMs: graceFor(lagMs),
    lagMs,
    behind: straysOf(laggards, greatestOf(laggards)),
    ahead: ahead && { ...ahead, hasFastTimestamps: leaders.some((it) => it.hasFastTimestamp), lags: withLeaders },
    lags: lags.filter((it) => it.lagMs <= lagMs),
  };
}

function straysOf(strays: readonly Lag[], neededMs: number): Strays | undefined {
  if (strays.length === 0) return undefined;
  const worst = strays.reduce((a, b) => (b.lagMs > a.lagMs ? b : a));
  const graceMs = neededMs > GRACE_ADVISED_MAX_MS ? undefined : graceFor(neededMs);
  return { events: strays.map(({ event }) => event), worst: worst.event, offMs: worst.lagMs, graceMs };
}

/**
 * The greatest lag below the first wide gap that leaves few events above it. Each time counts once, with its greatest
 * lag, since the events of a clock that has stopped trail by every amount.
 */
function usualLagOf(lags: readonly Lag[]): number {
  const byTime = new Map<number, number>();
  for (const { event, lagMs } of lags) {
    if (lagMs > 0) byTime.set(earliestOf(event), Math.max(lagMs, byTime.get(earliestOf(event)) ?? 0));
  }
  const kept = lags.filter(({ event }) => event.isFiltered !== true);
  let usualMs = 0;
  for (const lagMs of Float64Array.from(byTime.values()).sort()) {
    if (lagMs > GRACE_ADVISED_MAX_MS) break;
    const isGap = lagMs > Math.max(BEHIND.leastMs, usualMs * BEHIND.factor);
    if (isGap && countOver(kept, usualMs) <= kept.length * BEHIND.share) break;
    usualMs = lagMs;
  }
  return usualMs;
}

/** Its `lagMs` is how far the events after it trail it. */
interface Leader extends Lag {
  readonly hasFastTimestamp: boolean;
}

/** It goes from the furthest inward, since the events of one wrong clock would hide those of a lesser one. */
function wrongClocksIn(all: Partitions, nowMs: number): { leaders: Leader[]; ancient: Lag[] } {
  const greatestMs = greatestOf(backlogLags(all, nowMs));
  let [leaders, ancient]: [Leader[], Lag[]] = [[], []];
  if (greatestMs > GRACE_ADVISED_MAX_MS) {
    leaders = fastClocksIn(all, GRACE_ADVISED_MAX_MS, nowMs);
    ancient = backlogLags(without(all, leaders), nowMs).filter(({ lagMs }) => lagMs > GRACE_ADVISED_MAX_MS);
  }
  for (const leadMs of LEADS_MS.filter((it) => it < greatestMs)) {
    leaders = leaders.concat(fastClocksIn(without(all, [...leaders, ...ancient]), leadMs, nowMs));
  }
  return { leaders, ancient };
}

/** The newest events of a batch lead too, but the others trail as far without them. */
function fastClocksIn(partitions: Partitions, leadMs: number, nowMs: number): Leader[] {
  const lags = backlogLags(partitions, nowMs);
  if (greatestOf(lags) <= leadMs) return [];
  const leaders = partitions.flatMap((events) => leadersIn(events, leadMs));
  const otherwise = backlogLags(without(partitions, leaders), nowMs);
  const harmfulMs = usualLagOf(otherwise) * AHEAD.factor;
  const harmed = countOver(lags, harmfulMs) - countOver(otherwise, harmfulMs);
  return harmed > leaders.length * AHEAD.harmedEach ? leaders : [];
}

/** It goes backward and takes no leader for a follower, so that a run of them is found whole. */
function leadersIn(events: readonly SampledEvent[], leadMs: number): Leader[] {
  const leaders: Leader[] = [];
  let followers: SampledEvent[] = [];
  for (const event of events.toReversed()) {
    const lagMs = event.timeMs - medianOf(followers.map((it) => it.timeMs));
    if (lagMs > leadMs) {
      const stampedAheadMs = event.timestampMs - medianOf(followers.map((it) => it.timestampMs));
      const hasFastTimestamp = hasTimestamp(event) && stampedAheadMs > leadMs;
      // An event that came at its own time has a right clock, however late the others are.
      if (hasFastTimestamp || Math.abs(event.timeMs - event.timestampMs) > leadMs) {
        leaders.push({ event, lagMs, hasFastTimestamp });
        continue;
      }
    }
    followers = [event, ...followers.slice(0, FOLLOWERS - 1)];
  }
  return leaders.reverse();
}

/** The upper one of two, and `Infinity` of too few to tell. */
function medianOf(values: number[]): number {
  return values.length < 3 ? Infinity : (values.sort((a, b) => a - b)[values.length >> 1] as number);
}

function greatestOf(lags: readonly Lag[]): number {
  return lags.reduce((greatestMs, { lagMs }) => Math.max(greatestMs, lagMs), 0);
}

function countOver(lags: readonly Lag[], limitMs: number): number {
  return lags.reduce((count, { lagMs }) => count + Number(lagMs > limitMs), 0);
}

function without(partitions: Partitions, strays: readonly Lag[]): Partitions {
  if (strays.length === 0) return partitions;
  const apart = new Set(strays.map(({ event }) => event));
  return partitions.map((events) => events.filter((it) => !apart.has(it)));
}

function byPartition(events: readonly SampledEvent[]): Partitions {
  const partitions = new Map<string, SampledEvent[]>();
  for (const event of events) {
    const name = partitionName(event);
    if (partitions.get(name)?.push(event) === undefined) partitions.set(name, [event]);
  }
  return [...partitions.values()];
}
