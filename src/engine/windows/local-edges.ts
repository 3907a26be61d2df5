import { DAY_MS } from "../../formats/time/calendar.js";
import { type ClockChange, ORIGIN_MS, ZoneOffsets } from "../../formats/time/zone-offsets.js";
import type { Edges } from "./edges.js";

/** The time from one change of the clocks to the next. A slot is the number of an edge on the wall clock. */
interface Stretch {
  readonly fromMs: number;
  toMs: number;
  readonly offsetMs: number;
  readonly firstSlot: number;
  /** What is added to a slot to give its edge's number. */
  readonly shift: number;
  /** The numbers of the edges that lie in it are `[firstEdge, endEdge)`. */
  readonly firstEdge: number;
  endEdge: number;
}

/**
 * Edges on a zone's clock. Those a day or more apart lie where the clock first reaches their time, and closer ones
 * wherever it shows their time or jumps over it. Edges that one jump passes are one edge, so no window is empty.
 */
export class LocalEdges implements Edges {
  readonly #wall: Edges;
  readonly #zone: ZoneOffsets;
  readonly #repeats: boolean;
  #changes: readonly ClockChange[] = [];
  #stretches: readonly Stretch[] = [];
  /** Most times lie in the stretch of the one before. */
  #recent: Stretch | undefined;

  constructor(wall: Edges, zone: string) {
    this.#wall = wall;
    this.#zone = ZoneOffsets.of(zone);
    this.#repeats = wall.longestMs(1) < DAY_MS;
    this.#stretchesThrough(ORIGIN_MS);
  }

  /** No clock has gone back by more than a day, and one that goes back by a whole slot makes an edge. */
  longestMs(count: number): number {
    return this.#wall.longestMs(count) + Math.min(this.#wall.longestMs(1), DAY_MS);
  }

  at(number: number): number {
    if (!Number.isFinite(number)) return number;
    // Until the changes around it are known, the answer is only near.
    for (;;) {
      const stretches = this.#stretches;
      let stretch = this.#recent;
      if (stretch === undefined || number < stretch.firstEdge || number >= stretch.endEdge) {
        stretch = this.#recent = lastWith(stretches, "firstEdge", number);
      }
      const slot = number - stretch.shift;
      const timeMs = slot === stretch.firstSlot ? stretch.fromMs : this.#wall.at(slot) - stretch.offsetMs;
      if (this.#stretchesThrough(timeMs) === stretches) return timeMs;
    }
  }

  lastBy(timeMs: number): number {
    if (!Number.isFinite(timeMs)) return timeMs;
    const stretches = this.#stretchesThrough(timeMs);
    let stretch = this.#recent;
    if (stretch === undefined || timeMs < stretch.fromMs || timeMs >= stretch.toMs) {
      stretch = this.#recent = lastWith(stretches, "fromMs", timeMs);
    }
    return this.#slotIn(stretch, timeMs) + stretch.shift;
  }

  includes(others: Edges): boolean {
    return others instanceof LocalEdges && others.#zone === this.#zone && this.#wall.includes(others.#wall);
  }

  #slotIn({ offsetMs, firstSlot }: Stretch, timeMs: number): number {
    return Math.max(firstSlot, this.#wall.lastBy(timeMs + offsetMs));
  }

  #stretchesThrough(timeMs: number): readonly Stretch[] {
    const changes = this.#zone.changesThrough(timeMs);
    if (changes === this.#changes) return this.#stretches;
    this.#changes = changes;
    this.#recent = undefined;
    // The numbers count from one time, so they stay as they are when more changes become known.
    const origin = lastWith(this.#stretchesOf(changes, 0), "fromMs", ORIGIN_MS);
    return (this.#stretches = this.#stretchesOf(changes, -(this.#slotIn(origin, ORIGIN_MS) + origin.shift)));
  }

  #stretchesOf(changes: readonly ClockChange[], firstShift: number): Stretch[] {
    const stretches: Stretch[] = [];
    for (const { atMs, afterMs } of changes) {
      const open = { fromMs: atMs, toMs: Infinity, offsetMs: afterMs, endEdge: Infinity };
      const before = stretches.at(-1);
      if (before === undefined) {
        stretches.push({ ...open, firstSlot: -Infinity, shift: firstShift, firstEdge: -Infinity });
        continue;
      }
      const [left, shown] = [this.#slotIn(before, atMs - 1), this.#wall.lastBy(atMs + afterMs)];
      const firstSlot = this.#repeats ? shown : Math.max(left, shown);
      const isEdge = firstSlot !== left || (this.#repeats && this.#wall.at(shown) === atMs + afterMs);
      const last = left + before.shift;
      [before.toMs, before.endEdge] = [atMs, last + 1];
      stretches.push({ ...open, firstSlot, shift: last + Number(isEdge) - firstSlot, firstEdge: last + 1 });
    }
    return stretches;
  }
}

/** The last one in which that member is at most `value`. */
function lastWith(stretches: readonly Stretch[], member: "fromMs" | "firstEdge", value: number): Stretch {
  let [low, high] = [0, stretches.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >>> 1;
    if ((stretches[middle] as Stretch)[member] <= value) low = middle;
    else high = middle - 1;
  }
  return stretches[low] as Stretch;
}
