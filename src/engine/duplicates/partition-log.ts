import type { JudgedRange } from "../state/deduplication.js";
import { isAfter } from "../watermarks/partition.js";
import { droppedIn, encodeSteps, type EventPositions } from "./judged-range.js";

/** A range is written again whenever it grows, and decoded whole, so it takes about this many dropped events. */
const RANGE_EVENTS = 1024;
/** What one takes on the heap beside its steps. */
const RANGE_BYTES = 120;

/** The first place below `count` of which `isPast` is true, given that it then stays so. */
function firstPlace(count: number, isPast: (at: number) => boolean): number {
  let low = 0;
  for (let high = count; low < high;) {
    const middle = (low + high) >>> 1;
    if (isPast(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

function isBefore({ offsets, indexes }: EventPositions, at: number, offset: number, index: number): boolean {
  return isAfter(offset, index, offsets[at] as number, indexes[at] as number);
}

function bytesOf(ranges: readonly JudgedRange[]): number {
  return ranges.reduce((sum, range) => sum + RANGE_BYTES + range[5].length, 0);
}

/** Which of a partition's records have been judged by one rule, and which of their events were dropped. */
export class PartitionLog {
  sizeBytes: number;
  readonly #name: string;
  #identity: string | null;
  /** In order, and apart from each other. */
  readonly #ranges: JudgedRange[];
  /** The end of the last of those. */
  #untilOffset = 0;
  /** The records that are being read, with the events that were newly dropped among them. */
  #reading: (EventPositions & { readonly fromOffset: number; untilOffset: number; readonly atMs: number }) | undefined;
  /** The range, or the gap between two, that was last asked about, and the place in it of the last answer. */
  #recent = { fromOffset: 0, untilOffset: 0, dropped: undefined as EventPositions | undefined, at: 0 };

  constructor(name: string, ranges: readonly JudgedRange[] = []) {
    this.#name = name;
    this.#identity = ranges.at(-1)?.[1] ?? null;
    this.#ranges = [];
    this.sizeBytes = 0;
    this.#replace(0, 0, ranges);
  }

  get ranges(): readonly JudgedRange[] {
    this.#settle();
    return this.#ranges;
  }

  /** Whether its offsets are those of another partition of this name. */
  isOfAnother(identity: string | undefined): boolean {
    return this.#identity !== null && (identity ?? this.#identity) !== this.#identity;
  }

  /** Whether the event was dropped. Nothing where its record has not been judged. */
  wasDropped(offset: number, index: number): boolean | undefined {
    if (offset >= this.#untilOffset) return undefined;
    if (offset < this.#recent.fromOffset || offset >= this.#recent.untilOffset) this.#turnTo(offset);
    const recent = this.#recent;
    if (recent.dropped === undefined) return undefined;
    const { offsets, indexes } = recent.dropped;
    if (recent.at > 0 && !isBefore(recent.dropped, recent.at - 1, offset, index)) recent.at = 0;
    while (recent.at < offsets.length && isBefore(recent.dropped, recent.at, offset, index)) recent.at++;
    return recent.at < offsets.length && offsets[recent.at] === offset && indexes[recent.at] === index;
  }

  hasJudged(firstOffset: number, lastOffset: number): boolean {
    const { ranges } = this;
    let offset = firstOffset;
    for (let at = this.#placeOf(offset); offset <= lastOffset && (ranges[at]?.[2] ?? Infinity) <= offset; at++) {
      offset = (ranges[at] as JudgedRange)[3];
    }
    return offset > lastOffset;
  }

  /** The records from here on are read next. Then come `drop` for events that have not been judged, and `reached`. */
  begin(fromOffset: number, identity: string | undefined, atMs: number): void {
    if (this.#reading?.untilOffset !== fromOffset) this.#settle();
    this.#identity = identity ?? this.#identity;
    this.#reading ??= { fromOffset, untilOffset: fromOffset, atMs, offsets: [], indexes: [] };
  }

  drop(offset: number, index: number): void {
    this.#reading?.offsets.push(offset);
    this.#reading?.indexes.push(index);
  }

  reached(untilOffset: number): void {
    if (this.#reading === undefined) return;
    this.#reading.untilOffset = Math.max(this.#reading.untilOffset, untilOffset);
    if (this.#reading.offsets.length >= RANGE_EVENTS) this.#settle();
  }

  /** Forgets the ranges that end by this offset. */
  forgetBefore(offset: number): void {
    this.#settle();
    this.#replace(0, this.#placeOf(offset), []);
  }

  /** For when the offsets from this one on come to mean other records. */
  forgetFrom(offset: number): void {
    this.#settle();
    const at = this.#placeOf(offset);
    const cut = this.#ranges[at];
    const kept = cut && cut[2] < offset ? [this.#range(cut[2], offset, cut[4], droppedIn(cut))] : [];
    this.#replace(at, Infinity, kept);
    if (offset === 0) this.#identity = null;
  }

  /** That of the first range which ends after this offset. */
  #placeOf(offset: number): number {
    return firstPlace(this.#ranges.length, (at) => (this.#ranges[at] as JudgedRange)[3] > offset);
  }

  #turnTo(offset: number): void {
    const range = this.#ranges[this.#placeOf(offset)] as JudgedRange;
    this.#recent =
      offset < range[2]
        ? { fromOffset: offset, untilOffset: range[2], dropped: undefined, at: 0 }
        : { fromOffset: range[2], untilOffset: range[3], dropped: droppedIn(range), at: 0 };
  }

  /** Puts what has been read into the gaps between the ranges. */
  #settle(): void {
    const reading = this.#reading;
    this.#reading = undefined;
    if (reading === undefined) return;
    for (let offset = reading.fromOffset; offset < reading.untilOffset;) {
      const at = this.#placeOf(offset);
      const [, , nextFrom = Infinity, nextUntil = Infinity] = this.#ranges[at] ?? [];
      if (offset < nextFrom) this.#insert(at, offset, Math.min(nextFrom, reading.untilOffset), reading);
      offset = nextUntil;
    }
  }

  #insert(at: number, from: number, until: number, reading: EventPositions & { readonly atMs: number }): void {
    const added = this.#range(from, until, reading.atMs, reading);
    const before = this.#ranges[at - 1];
    const earlier = before?.[3] === from ? droppedIn(before) : undefined;
    if (before === undefined || earlier === undefined || earlier.offsets.length >= RANGE_EVENTS) {
      return this.#replace(at, 0, [added]);
    }
    const { offsets, indexes } = droppedIn(added);
    const both = { offsets: earlier.offsets.concat(offsets), indexes: earlier.indexes.concat(indexes) };
    this.#replace(at - 1, 1, [this.#range(before[2], until, before[4], both)]);
  }

  /** Of `dropped` it takes those that lie in it. */
  #range(from: number, until: number, atMs: number, { offsets, indexes }: EventPositions): JudgedRange {
    const [first, end] = [from, until].map((it) => firstPlace(offsets.length, (at) => (offsets[at] as number) >= it));
    const steps = encodeSteps(from, { offsets: offsets.slice(first, end), indexes: indexes.slice(first, end) });
    return [this.#name, this.#identity, from, until, atMs, steps];
  }

  #replace(at: number, count: number, added: readonly JudgedRange[]): void {
    this.sizeBytes += bytesOf(added) - bytesOf(this.#ranges.splice(at, count));
    added.forEach((range, place) => this.#ranges.splice(at + place, 0, range));
    this.#untilOffset = this.#ranges.at(-1)?.[3] ?? 0;
    this.#recent = { fromOffset: 0, untilOffset: 0, dropped: undefined, at: 0 };
  }
}
