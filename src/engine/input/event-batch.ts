/**
 * The fast path of a job with several queries. Most events are on time for every query, and can be used by each that
 * wants them. Those are put aside, and each query then takes many at once, while its tables are in the processor's cache.
 * Any other event ends the batch and goes the plain way, so each query sees its events in their order.
 */
import { Rejection, type Row } from "../../base/event.js";
import { type EventPlaces, SampleList } from "../../query/aggregates/sample-list.js";
import type { Query } from "../../query/query.js";
import type { JobLedger } from "../ledger/job-ledger.js";
import type { QueryInput } from "./input.js";
import type { BatchedEvents, EventTimes } from "../operator/operator.js";

const EVENTS_MAX = 1024;
const EVENTS_MIN = 16;
/** A job with very many different aggregates takes smaller batches, which hold about this many inputs. */
const INPUTS_MAX = 65_536;
/** How long a series may be depends on the query's name. Queries agree on those up to this many bytes. */
const SERIES_BYTES_MAX = 1024;

/** The samples of the queries that differ only in their windows and their names. */
interface Lane {
  readonly query: Query;
  readonly seriesBytesMax: number;
  readonly samples: SampleList;
  /** For each event, whether it has a sample. */
  readonly isKept: Uint8Array;
}

export class EventBatch implements BatchedEvents {
  size = 0;
  readonly timesMs: Float64Array;
  readonly offsets: Float64Array;
  readonly indexes: Int32Array;
  readonly shownBeforeMs: Float64Array;
  earliestMs = Infinity;
  latestMs = -Infinity;
  shownMs = -Infinity;
  shownByOffset = -1;

  readonly #ledger: JobLedger;
  readonly #capacity: number;
  readonly #laneOf = new Map<QueryInput, Lane>();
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
    const keyOf = ({ meaning, safeKeyBytes }: Query): string => {
      const { WHERE, GROUP_BY, AGGREGATES, HAVING } = meaning;
      return JSON.stringify([WHERE, GROUP_BY, AGGREGATES, HAVING, Math.min(safeKeyBytes, SERIES_BYTES_MAX)]);
    };
    const different = new Map(inputs.map(({ query }) => [keyOf(query), query]));
    const inputsOfEvent = [...different.values()].reduce((sum, { columnCount }) => sum + columnCount + 1, 0);
    const capacity = Math.max(EVENTS_MIN, Math.min(EVENTS_MAX, Math.floor(INPUTS_MAX / inputsOfEvent)));
    this.timesMs = new Float64Array(capacity);
    this.offsets = new Float64Array(capacity);
    this.indexes = new Int32Array(capacity);
    this.shownBeforeMs = new Float64Array(capacity);
    const lanes = new Map(Array.from(different, ([key, query]) => [key, laneOf(query, this)]));
    for (const input of inputs) this.#laneOf.set(input, lanes.get(keyOf(input.query)) as Lane);
    this.#ledger = ledger;
    this.#capacity = capacity;
  }

  /** For each delivery, with the queries that take it. No record before `fromOffset` is batched. */
  begin(inputs: readonly QueryInput[], fromOffset: number): void {
    this.#inputs = inputs;
    this.#lanes = [...new Set(inputs.map((input) => this.#laneOf.get(input) as Lane))];
    this.#fromOffset = inputs.reduce((offset, { partition }) => Math.max(offset, partition.rereadUntil), fromOffset);
    this.#untilLook = 0;
  }

  /** Says whether it has taken the event. If not, the earlier ones have gone to the queries. */
  add(row: Row, { timeMs, shownMs }: EventTimes): boolean {
    const isApart = timeMs > this.earliestMs + this.#spanMs || timeMs < this.latestMs - this.#spanMs;
    if (this.#untilLook === 0 || isApart) this.flush();
    if (this.#untilLook === 0) this.#look();
    this.#untilLook--;
    const { offset } = row.record;
    const isTaken = this.#room-- > 0 && timeMs >= this.#fromMs && offset >= this.#fromOffset && this.#sample(row);
    if (shownMs > this.#fromMs) this.#fromMs = shownMs;
    if (!isTaken) {
      this.flush();
      return false;
    }

    const at = this.size++;
    this.timesMs[at] = timeMs;
    this.offsets[at] = offset;
    this.indexes[at] = row.index;
    this.shownBeforeMs[at] = this.shownMs;
    if (timeMs < this.earliestMs) this.earliestMs = timeMs;
    if (timeMs > this.latestMs) this.latestMs = timeMs;
    if (shownMs > this.shownMs) {
      this.shownMs = shownMs;
      this.shownByOffset = offset;
    }
    return true;
  }

  flush(): void {
    if (this.size > 0) {
      for (const input of this.#inputs) {
        const { samples, isKept } = this.#laneOf.get(input) as Lane;
        input.admitAll(this, samples, isKept);
      }
      this.#ledger.countPlain(this.#aggregated, this.size - this.#aggregated);
    }
    for (const { samples } of this.#lanes) samples.clear();
    this.size = this.#aggregated = 0;
    this.earliestMs = Infinity;
    this.latestMs = this.shownMs = -Infinity;
  }

  #look(): void {
    const terms = this.#inputs.map((input) => input.batchTerms());
    this.#room = Math.min(...terms.map(({ room }) => room));
    this.#fromMs = Math.max(...terms.map(({ fromMs }) => fromMs));
    this.#spanMs = Math.min(...terms.map(({ spanMs }) => spanMs));
    this.#untilLook = this.#capacity;
  }

  /** Gives the event to every lane or, where any cannot use it, to none. */
  #sample(row: Row): boolean {
    const lanes = this.#lanes;
    const event = this.size;
    let isAggregated = false;
    for (let at = 0; at < lanes.length; at++) {
      const lane = lanes[at] as Lane;
      const isKept = lane.query.keeps(row);
      if (isKept !== false && !(isKept === true && pushed(lane, row, event))) {
        for (const { samples, isKept } of lanes.slice(0, at)) samples.size -= isKept[event] as number;
        return false;
      }
      lane.isKept[event] = isKept ? 1 : 0;
      isAggregated ||= isKept;
    }
    if (isAggregated) this.#aggregated++;
    return true;
  }
}

function laneOf(query: Query, places: EventPlaces): Lane {
  const seriesBytesMax = Math.min(query.safeKeyBytes, SERIES_BYTES_MAX);
  return {
    query,
    seriesBytesMax,
    samples: new SampleList(places, query.columnCount),
    isKept: new Uint8Array(places.timesMs.length),
  };
}

function pushed({ query, samples, seriesBytesMax }: Lane, row: Row, event: number): boolean {
  // The batch has the time.
  const sample = query.measure(row, 0);
  return (
    !(sample instanceof Rejection) &&
    sample.series.end - sample.series.start <= seriesBytesMax &&
    samples.push(sample, event)
  );
}
