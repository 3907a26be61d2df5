/**
 * The fast path. Most events are on time for every query, and can be used by each that wants them. Those are put aside
 * in columns, and each query then takes many at once, while its tables are in the processor's cache.
 * Any other event ends the batch and goes the plain way, so each query sees its events in their order.
 */
import type { Row } from "../../base/event.js";
import type { PartitionId } from "../../base/record.js";
import type { EventVectors, Vector } from "../../formats/decoder/vectors.js";
import type { VectorSteps } from "../../query/events/vector-steps.js";
import type { JobLedger } from "../ledger/job-ledger.js";
import type { BatchedEvents, EventTimes } from "../operator/operator.js";
import type { QueryInput } from "./input.js";
import { cellsOfEvent, Lane, lanesOf } from "./lane.js";

const EVENTS_MAX = 16_384;
const EVENTS_MIN = 16;
/** Queries that are near a limit are asked again after this many events. */
const LOOK_EVENTS_MIN = 256;
/** A job with very many different aggregates or tags takes smaller batches, which hold about this many of those. */
const CELLS_MAX = 65_536;

/** As `EventTimes`, for the events of some vectors. */
export type VectorTimes = Readonly<Record<"timesMs" | "shownMs" | "offsets", Vector>>;

export class EventBatch implements BatchedEvents {
  size = 0;
  topic = "";
  partition = 0;
  readonly timesMs: Float64Array;
  readonly offsets: Float64Array;
  readonly indexes: Int32Array;
  readonly shownBeforeMs: Float64Array;
  earliestMs = Infinity;
  latestMs = -Infinity;
  isInOrder = true;
  shownMs = -Infinity;
  shownByOffset = -1;

  readonly #ledger: JobLedger;
  readonly #capacity: number;
  readonly #allLanes: readonly Lane[];
  #inputs: readonly QueryInput[] = [];
  #lanes: readonly Lane[] = [];
  #aggregated = 0;
  /** As of the last look at the queries: how many more events they surely have room for, and from when and where. */
  #room = 0;
  #fromMs = Infinity;
  #fromOffset = Infinity;
  #spanMs = 0;
  #untilLook = 0;

  constructor(inputs: readonly QueryInput[], ledger: JobLedger) {
    const lanes = lanesOf(inputs);
    const cells = lanes.reduce((sum, lane) => sum + cellsOfEvent(lane), 0);
    const capacity = Math.max(EVENTS_MIN, Math.min(EVENTS_MAX, Math.floor(CELLS_MAX / cells)));
    this.timesMs = new Float64Array(capacity);
    this.offsets = new Float64Array(capacity);
    this.indexes = new Int32Array(capacity);
    this.shownBeforeMs = new Float64Array(capacity);
    this.#allLanes = lanes.map((lane) => new Lane(lane, this));
    this.#ledger = ledger;
    this.#capacity = capacity;
  }

  /** For each delivery, with the queries that take it. No record before `fromOffset` is batched. */
  begin({ topic, partition }: PartitionId, inputs: readonly QueryInput[], fromOffset: number): void {
    [this.topic, this.partition, this.#inputs] = [topic, partition, inputs];
    const taking = new Set(inputs);
    this.#lanes = this.#allLanes.filter((lane) => lane.begin(taking));
    this.#fromOffset = inputs.reduce((offset, { partition }) => Math.max(offset, partition.rereadUntil), fromOffset);
    this.#untilLook = 0;
  }

  /** Says whether it has taken the event. If not, the earlier ones have gone to the queries. */
  add(row: Row, { timeMs, shownMs }: EventTimes): boolean {
    this.#makeRoom(timeMs);
    this.#untilLook--;
    const { offset } = row.record;
    const isTaken = this.#room-- > 0 && timeMs >= this.#fromMs && offset >= this.#fromOffset && this.#sample(row);
    if (shownMs > this.#fromMs) this.#fromMs = shownMs;
    if (isTaken) this.#append(timeMs, shownMs, offset, row.index);
    else this.flush();
    return isTaken;
  }

  /** Gets ready for vectors, and gives the steps of one query. Gives nothing unless all have some. */
  openVectors(): VectorSteps | undefined {
    const all = this.#allLanes.map((lane) => lane.openVectors());
    return all.includes(undefined) ? undefined : all[0];
  }

  /** Comes before `addAll`. An event that some query cannot use gets NaN for its time. */
  compute(events: EventVectors, timesMs: Vector): void {
    for (const lane of this.#lanes) lane.compute(events, timesMs);
  }

  /** Takes the events from `from` on that `add` would put in one batch, and gives where it has stopped. */
  addAll(events: EventVectors, { timesMs, shownMs, offsets }: VectorTimes, from: number, until: number): number {
    if ((offsets[from] as number) < this.#fromOffset) return from;
    this.#makeRoom(timesMs[from] as number);
    const shift = this.size - from;
    const end = Math.min(until, from + this.#untilLook, from + this.#room);
    let to = from;
    for (; to < end; to++) {
      const timeMs = timesMs[to] as number;
      if (!(timeMs >= this.#fromMs) || this.#isApart(timeMs)) break;
      if ((shownMs[to] as number) > this.#fromMs) this.#fromMs = shownMs[to] as number;
      this.#append(timeMs, shownMs[to] as number, offsets[to] as number, 0);
    }
    if (to === from) return from;
    this.#untilLook -= to - from;
    this.#room -= to - from;
    const kept = this.#lanes.map((lane) => lane.sampleAll({ events, from, to, shift }));
    this.#aggregated += countAny(kept, from + shift, to + shift);
    return to;
  }

  flush(): void {
    for (const lane of this.#lanes) lane.flush();
    if (this.size > 0) this.#ledger.countPlain(this.#aggregated, this.size - this.#aggregated);
    this.size = this.#aggregated = 0;
    this.earliestMs = Infinity;
    this.isInOrder = true;
    this.latestMs = this.shownMs = -Infinity;
  }

  #makeRoom(timeMs: number): void {
    if (this.#untilLook === 0 || this.#isApart(timeMs)) this.flush();
    if (this.#untilLook === 0) this.#look();
  }

  #isApart(timeMs: number): boolean {
    return timeMs > this.earliestMs + this.#spanMs || timeMs < this.latestMs - this.#spanMs;
  }

  #append(timeMs: number, shownMs: number, offset: number, index: number): void {
    const at = this.size++;
    this.timesMs[at] = timeMs;
    this.offsets[at] = offset;
    this.indexes[at] = index;
    this.shownBeforeMs[at] = this.shownMs;
    if (timeMs < this.earliestMs) this.earliestMs = timeMs;
    if (timeMs >= this.latestMs) this.latestMs = timeMs;
    else this.isInOrder = false;
    if (shownMs > this.shownMs) {
      this.shownMs = shownMs;
      this.shownByOffset = offset;
    }
  }

  #look(): void {
    const terms = this.#inputs.map((input) => input.batchTerms());
    this.#room = Math.min(...terms.map(({ room }) => room));
    this.#fromMs = Math.max(...terms.map(({ fromMs }) => fromMs));
    this.#spanMs = Math.min(...terms.map(({ spanMs }) => spanMs));
    this.#untilLook = Math.min(this.#capacity, Math.max(this.#room, LOOK_EVENTS_MIN));
  }

  /** Says whether every lane can use the event. If not, what some have copied of it counts for nothing. */
  #sample(row: Row): boolean {
    const lanes = this.#lanes;
    let isAggregated = false;
    for (let at = 0; at < lanes.length; at++) {
      const isKept = (lanes[at] as Lane).sample(row, this.size);
      if (isKept === undefined) return false;
      isAggregated ||= isKept;
    }
    if (isAggregated) this.#aggregated++;
    return true;
  }
}

/** How many of the events have a 1 in any of the lists. */
function countAny(lists: readonly Uint8Array[], from: number, to: number): number {
  if (lists.some((flags) => !flags.subarray(from, to).includes(0))) return to - from;
  let count = 0;
  for (let event = from; event < to; event++) {
    let any = 0;
    for (let at = 0; at < lists.length; at++) any |= (lists[at] as Uint8Array)[event] as number;
    count += any;
  }
  return count;
}
