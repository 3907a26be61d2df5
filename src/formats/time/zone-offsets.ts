/** How far a zone's clock is ahead of UTC, by the time zone database of Node.js. */
import { DAY_MS, offsetMs } from "./calendar.js";

/** A zone's offsets before and from a moment. They are equal where the clocks do not change. */
export interface ClockChange {
  readonly atMs: number;
  readonly beforeMs: number;
  readonly afterMs: number;
}

/** A time at which the changes are always known. Those of other times are found from here, a year at a time. */
export const ORIGIN_MS = Date.UTC(2026, 0, 15);
/** No zone has changed its clocks and changed them back within this time. */
const STEP_MS = 3 * DAY_MS;
const SCAN_MS = 122 * STEP_MS;
/** No clock changed before the first, and InfluxDB takes no time after the second. That bounds the changes to 1,000. */
const [FIRST_MS, LAST_MS] = [Date.UTC(1840, 0), Date.UTC(2263, 0)];

/** Throws a RangeError for a name that is no zone's. Each answer takes microseconds. */
export function offsetReader(timeZone: string): (timeMs: number) => number {
  const fixedMs = offsetMs(timeZone);
  if (!Number.isNaN(fixedMs)) return () => fixedMs;
  const format = new Intl.DateTimeFormat("en-US", { timeZone, year: "numeric", timeZoneName: "longOffset" });
  return (timeMs) => {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT(.)(\d+):(\d+)(?::(\d+))?/.exec(format.format(timeMs)) ?? [];
    const aheadMs = ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
    return sign === "+" ? aheadMs : 0 - aheadMs;
  };
}

/** The first change after `fromMs`, if the offset at `toMs` is another. Both are whole seconds. */
export function findChange(offsetAt: (timeMs: number) => number, fromMs: number, toMs: number): ClockChange {
  const beforeMs = offsetAt(fromMs);
  let afterMs = offsetAt(toMs);
  while (beforeMs !== afterMs && toMs - fromMs > 1000) {
    const middleMs = Math.floor((fromMs + toMs) / 2000) * 1000;
    const thereMs = offsetAt(middleMs);
    if (thereMs === beforeMs) fromMs = middleMs;
    else [toMs, afterMs] = [middleMs, thereMs];
  }
  return { atMs: toMs, beforeMs, afterMs };
}

/** All the changes of one zone's clocks over the times that have been asked about. */
export class ZoneOffsets {
  static readonly #byName = new Map<string, ZoneOffsets>();
  readonly #read: (timeMs: number) => number;
  #fromMs = ORIGIN_MS;
  #toMs = ORIGIN_MS;
  #changes: readonly ClockChange[];
  #recent = { fromMs: NaN, toMs: NaN, offsetMs: 0 };

  /** A process has one for each zone. */
  static of(name: string): ZoneOffsets {
    const key = name.toUpperCase();
    const zone = ZoneOffsets.#byName.get(key) ?? new ZoneOffsets(name);
    ZoneOffsets.#byName.set(key, zone);
    return zone;
  }

  private constructor(name: string) {
    this.#read = offsetReader(name);
    this.#changes = this.#withStart([]);
  }

  /** In order, from one at `-Infinity` that changes nothing. It is the same list until a time lies beyond it. */
  changesThrough(timeMs: number): readonly ClockChange[] {
    // A change bears on the hours that it repeats, so a step to spare is kept on each side.
    const earlyMs = Math.max(timeMs - STEP_MS, FIRST_MS);
    const lateMs = Math.min(timeMs + STEP_MS, LAST_MS);
    if (!(earlyMs < this.#fromMs || lateMs > this.#toMs)) return this.#changes;
    const changes = this.#changes.slice(1);
    for (; earlyMs < this.#fromMs; this.#fromMs -= SCAN_MS) changes.unshift(...this.#scan(this.#fromMs - SCAN_MS));
    for (; lateMs > this.#toMs; this.#toMs += SCAN_MS) changes.push(...this.#scan(this.#toMs));
    return (this.#changes = this.#withStart(changes));
  }

  /** What the zone's clock shows at that time. */
  wallMs(timeMs: number): number {
    if (!(timeMs >= this.#recent.fromMs && timeMs < this.#recent.toMs)) {
      const changes = this.changesThrough(timeMs);
      const at = changes.findLastIndex(({ atMs }) => atMs <= timeMs);
      const { atMs, afterMs } = changes[at] as ClockChange;
      const toMs = changes[at + 1]?.atMs ?? this.#toMs;
      this.#recent = { fromMs: Math.max(atMs, this.#fromMs), toMs, offsetMs: afterMs };
    }
    return timeMs + this.#recent.offsetMs;
  }

  #withStart(changes: readonly ClockChange[]): ClockChange[] {
    const firstMs = this.#read(this.#fromMs);
    return [{ atMs: -Infinity, beforeMs: firstMs, afterMs: firstMs }, ...changes];
  }

  #scan(startMs: number): ClockChange[] {
    const changes: ClockChange[] = [];
    let [fromMs, presentMs] = [startMs, this.#read(startMs)];
    for (let toMs = startMs + STEP_MS; toMs <= startMs + SCAN_MS; fromMs = toMs, toMs += STEP_MS) {
      for (const nextMs = this.#read(toMs); presentMs !== nextMs;) {
        const change = findChange(this.#read, fromMs, toMs);
        changes.push(change);
        [fromMs, presentMs] = [change.atMs, change.afterMs];
      }
    }
    return changes;
  }
}
