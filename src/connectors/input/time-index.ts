/** What a first reading of a file learns about its times, so that no window closes while the file has more for it. */
import type { Decoder, EventVisitor } from "../../formats/decoder/decoder.js";
import type { Rejection, Row } from "../../base/event.js";
import type { SourceRecord } from "../../base/record.js";

/** Times are remembered for blocks of this many lines. */
const BLOCK_LINES = 4096;
const BUCKETS_MAX = 4096;

/**
 * A file that would keep more than this open at once, in all its queries together, is read in several passes, each for
 * one range of time. A range need not end where windows do: one that spans several stays open until the last is read.
 */
const OPEN_WINDOWS_MAX = 10_000;
const OPEN_EVENTS_MAX = 5_000_000;

/** How a job reads the times of events, and nothing else of them. */
export interface Timing {
  readonly decoder: Decoder;
  readonly timeOf: (row: Row) => number | Rejection;
  /** Set where the rows of an event have times of their own. */
  readonly rowTimes?: (row: Row, which: "all") => readonly number[];
  /** Those of each query. */
  readonly windows: readonly { readonly windowSizeMs: number; readonly windowSlideMs: number }[];
  readonly windowGraceMs: number;
}

/** `[fromMs, untilMs)`. */
export interface PassSpan {
  readonly fromMs: number;
  readonly untilMs: number;
}

export const ALL_TIME: PassSpan = { fromMs: -Infinity, untilMs: Infinity };

/** Counts times in buckets, which grow wider so that they stay few. */
class Histogram {
  widthMs: number;
  counts = new Map<number, { events: number }>();
  /** Most events fall into the bucket of the one before. */
  #recent = { events: 0 };
  #recentBucket = NaN;

  constructor(widthMs: number) {
    this.widthMs = widthMs;
  }

  add(timeMs: number): void {
    const bucket = Math.floor(timeMs / this.widthMs);
    if (bucket !== this.#recentBucket) {
      this.#recentBucket = bucket;
      this.#recent = this.#at(bucket);
    }
    this.#recent.events++;
    while (this.counts.size > BUCKETS_MAX) {
      const narrow = this.counts;
      this.counts = new Map();
      this.widthMs *= 2;
      this.#recentBucket = NaN;
      for (const [each, { events }] of narrow) this.#at(Math.floor(each / 2)).events += events;
    }
  }

  #at(bucket: number): { events: number } {
    let count = this.counts.get(bucket);
    if (count === undefined) this.counts.set(bucket, (count = { events: 0 }));
    return count;
  }
}

const blockOf = (offset: number): number => Math.floor(offset / BLOCK_LINES);

/** `add` every record in the file's order, then `finish`. A record's time is that of its earliest event. */
export class TimeIndex {
  /** How many events are more than the grace behind one before them. */
  stragglers = 0;
  /** One for each pass, in order. */
  ranges: readonly PassSpan[] = [ALL_TIME];
  readonly #timing: Timing;
  readonly #histogram: Histogram;
  /** `earliestOnMs` is the earliest time in this block and all after it. */
  readonly #blocks: { earliestMs: number; latestMs: number; earliestOnMs: number }[] = [];
  #latestMs = -Infinity;
  #recordMs = Infinity;
  /** Of the event that was read last. */
  #earliestMs = Infinity;

  constructor(timing: Timing) {
    this.#timing = timing;
    this.#histogram = new Histogram(Math.min(...timing.windows.map((it) => it.windowSlideMs)));
  }

  add(record: SourceRecord): void {
    this.#recordMs = Infinity;
    this.#timing.decoder.decode(record, this.#counter);
    const timeMs = this.#recordMs;
    if (timeMs === Infinity) return;
    const at = blockOf(record.offset);
    let block;
    while ((block = this.#blocks[at]) === undefined) {
      this.#blocks.push({ earliestMs: Infinity, latestMs: -Infinity, earliestOnMs: Infinity });
    }
    if (timeMs < block.earliestMs) block.earliestMs = timeMs;
    if (timeMs > block.latestMs) block.latestMs = timeMs;
  }

  finish(): void {
    let earliestMs = Infinity;
    for (const block of this.#blocks.toReversed()) {
      block.earliestOnMs = earliestMs = Math.min(earliestMs, block.earliestMs);
    }
    if (this.stragglers > 0) this.ranges = this.#divide();
  }

  /** No event at `offset` or after it is earlier. Lines that were added to the file since count as its last ones. */
  earliestFrom(offset: number): number {
    return (this.#blocks[blockOf(offset)] ?? this.#blocks.at(-1))?.earliestOnMs ?? -Infinity;
  }

  /** Whether the record belongs to the pass for `range`. One with no time belongs to the first. */
  isIn({ fromMs, untilMs }: PassSpan, record: SourceRecord): boolean {
    const block = this.#blocks[blockOf(record.offset)];
    const isSettled = block !== undefined && block !== this.#blocks.at(-1) && fromMs > -Infinity;
    if (isSettled && (block.latestMs < fromMs || block.earliestMs >= untilMs)) return false;
    this.#recordMs = Infinity;
    this.#timing.decoder.decode(record, this.#reader);
    return this.#recordMs === Infinity ? fromMs === -Infinity : this.#recordMs >= fromMs && this.#recordMs < untilMs;
  }

  readonly #reader: EventVisitor = { event: (row) => void this.#read(row), fault: () => undefined };

  readonly #counter: EventVisitor = {
    event: (row) => {
      const timeMs = this.#read(row);
      if (typeof timeMs !== "number") return;
      this.#histogram.add(timeMs);
      if (this.#earliestMs < this.#latestMs - this.#timing.windowGraceMs) this.stragglers++;
      if (timeMs > this.#latestMs) this.#latestMs = timeMs;
    },
    fault: () => undefined,
  };

  #read(row: Row): number | Rejection {
    const timeMs = this.#timing.timeOf(row);
    if (typeof timeMs !== "number") return timeMs;
    const { rowTimes } = this.#timing;
    this.#earliestMs = rowTimes === undefined ? timeMs : Math.min(...rowTimes(row, "all"));
    if (this.#earliestMs < this.#recordMs) this.#recordMs = this.#earliestMs;
    return timeMs;
  }

  #divide(): PassSpan[] {
    const { windows } = this.#timing;
    const { widthMs, counts } = this.#histogram;
    // A load of 1 is as much as may be open at once.
    const buckets = [...counts]
      .sort(([a], [b]) => a - b)
      .map(([bucket, { events }]) => {
        let load = 0;
        for (const { windowSizeMs, windowSlideMs } of windows) {
          const open = Math.min(events * Math.ceil(windowSizeMs / windowSlideMs), widthMs / windowSlideMs);
          load += Math.max(open / OPEN_WINDOWS_MAX, events / OPEN_EVENTS_MAX);
        }
        return { startMs: bucket * widthMs, load };
      });

    let latestMs = -Infinity;
    const fitsOnePass = this.#blocks.every((block) => {
      latestMs = Math.max(latestMs, block.latestMs);
      const open = buckets.filter(({ startMs }) => startMs + widthMs > block.earliestOnMs && startMs <= latestMs);
      return open.reduce((sum, { load }) => sum + load, 0) <= 1;
    });
    if (fitsOnePass) return [ALL_TIME];

    const starts = [-Infinity];
    let sum = 0;
    for (const { startMs, load } of buckets) {
      if (sum > 0 && sum + load > 1) {
        starts.push(startMs);
        sum = 0;
      }
      sum += load;
    }
    return starts.map((fromMs, at) => ({ fromMs, untilMs: starts[at + 1] ?? Infinity }));
  }
}
