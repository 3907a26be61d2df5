/** How far each event of a sample trails the watermark, were there no grace. */
import { arrivalOf } from "../../engine/input/arrival.js";
import { type WatermarkRules, Watermarks } from "../../engine/watermarks/watermarks.js";

/** An event of a sample, which has each partition's events in their order. */
export interface SampledEvent {
  /** How a message names it. */
  readonly id: string;
  readonly topic: string;
  readonly partition: number;
  readonly timeMs: number;
  /** Its record's; negative where it has none, as in a file. */
  readonly timestampMs: number;
  /** That of its earliest row, where rows have times of their own. */
  readonly earliestMs?: number;
  /** One that `WHERE` drops moves the watermark, and is never late. */
  readonly isFiltered?: boolean;
}

export interface Lag {
  readonly event: SampledEvent;
  readonly lagMs: number;
  /** Set where idleness moved the watermark: no window that starts later had data then, so none has closed. */
  readonly newestMs?: number;
}

export type IdleRules = Pick<WatermarkRules, "idleTimeoutMs" | "maxSkewMs">;

/** Arrivals are told apart this finely. */
const TICK_MS = 1000;

export const earliestOf = (event: SampledEvent): number => event.earliestMs ?? event.timeMs;

export const hasTimestamp = ({ timestampMs }: SampledEvent): boolean => arrivalOf(timestampMs, Infinity) < Infinity;

function shownBy({ timeMs, timestampMs }: SampledEvent, nowMs: number): number {
  return Math.min(timeMs, arrivalOf(timestampMs, nowMs));
}

function lagBehind(watermarkMs: number, event: SampledEvent): number {
  return event.isFiltered === true ? 0 : Math.max(0, watermarkMs - earliestOf(event));
}

/** In a backlog only an event's own partition counts. */
export function backlogLags(partitions: readonly (readonly SampledEvent[])[], nowMs: number): Lag[] {
  return partitions.flatMap((events) => {
    let watermarkMs = -Infinity;
    return events.map((event) => {
      const lagMs = lagBehind(watermarkMs, event);
      watermarkMs = Math.max(watermarkMs, shownBy(event, nowMs));
      return { event, lagMs };
    });
  });
}

/**
 * A job that is caught up also closes windows while a partition is idle. So this plays the events to the engine's
 * watermarks at the pace of their records' timestamps. It gives nothing unless all have one.
 */
export function liveLags(partitions: readonly (readonly SampledEvent[])[], rules: IdleRules, nowMs: number): Lag[] {
  if (!partitions.every((events) => events.every(hasTimestamp))) return [];
  const arrivals = partitions.flatMap((events) => {
    let atMs = -Infinity;
    return events.map((event) => ({ event, atMs: (atMs = Math.max(atMs, arrivalOf(event.timestampMs, nowMs))) }));
  });
  arrivals.sort((a, b) => a.atMs - b.atMs);

  const watermarks = new Watermarks({ ...rules, windowSizeMs: Infinity, windowGraceMs: 0 });
  let closed = { throughMs: -Infinity, newestMs: -Infinity };
  let [tickMs, newestMs] = [-Infinity, -Infinity];
  return arrivals.map(({ event, atMs }) => {
    let own = watermarks.get(event);
    if (own === undefined) {
      own = watermarks.add({ topic: event.topic, partition: event.partition, nextOffset: 0, watermarkMs: null }, atMs);
      own.readThroughMs = Infinity;
      // The sample may begin later in this partition than in others, so it may have held the windows open.
      closed = { throughMs: -Infinity, newestMs };
    }
    if (atMs - tickMs >= TICK_MS) {
      watermarks.observe(tickMs);
      watermarks.observe((tickMs = atMs));
      const throughMs = watermarks.slowest(atMs)?.watermarkMs ?? watermarks.driftedMs(atMs);
      if (throughMs > closed.throughMs) closed = { throughMs, newestMs };
    }
    const lag =
      closed.throughMs > own.watermarkMs
        ? { event, lagMs: lagBehind(closed.throughMs, event), newestMs: closed.newestMs }
        : { event, lagMs: lagBehind(own.watermarkMs, event) };
    const shownMs = shownBy(event, nowMs);
    if (shownMs > own.watermarkMs) [own.watermarkMs, own.movedAtMs] = [shownMs, atMs];
    newestMs = Math.max(newestMs, shownMs);
    return lag;
  });
}
