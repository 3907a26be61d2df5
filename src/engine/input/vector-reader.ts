/**
 * The fastest way into a batch. It reads some records ahead, into one vector for each path, and computes each expression
 * for all of them at once. It takes the stretches of usual events, and leaves any other to be decoded as a row.
 */
import { type RecordCursor, RecordList } from "../../base/record.js";
import type { Decoder } from "../../formats/decoder/decoder.js";
import { type EventVectors, type PathVector, VECTOR_EVENTS } from "../../formats/decoder/vectors.js";
import type { VectorSteps } from "../../query/events/vector-steps.js";
import type { EventBatch, VectorTimes } from "./event-batch.js";
import { arrivalOf, type ArrivalRules } from "./arrival.js";

/** Reading ahead does not pay for fewer records than this. */
const RECORDS_MIN = 16;
/** After a list with many unusual events, or one that the decoder cannot read, this many records are read as rows. */
const ROWS_AFTER_MISS = 16 * VECTOR_EVENTS;
const UNUSUAL_SHARE_MAX = 1 / 8;

/** A watcher of events that needs only a sample of them as rows. */
export interface EventSampling {
  /** How many events may pass unseen before its next sample. */
  spares(): number;
  /** The records from `from` to before `to`, one event each, have passed unseen. */
  missed(records: RecordList, from: number, to: number): void;
}

export class VectorReader {
  readonly #decoder: Decoder;
  readonly #batch: EventBatch;
  readonly #rules: ArrivalRules;
  readonly #steps: VectorSteps;
  readonly #records = new RecordList(VECTOR_EVENTS);
  readonly #times: VectorTimes;
  #events: EventVectors | undefined;
  /** Of the listed records: which follows the cursor, and how many were left for rows. */
  #next = 0;
  #left = 0;
  /** How many records to read as rows before it reads ahead again. */
  #rowsAhead = 0;
  #nowMs = 0;
  #graceMs = 0;

  /** `steps` may be those of any of the job's queries: only the time is read by them, which is the same in all. */
  constructor(decoder: Decoder, batch: EventBatch, rules: ArrivalRules, steps: VectorSteps) {
    this.#decoder = decoder;
    this.#batch = batch;
    this.#rules = rules;
    this.#steps = steps;
    const [timesMs, shownMs] = [new Float64Array(VECTOR_EVENTS), new Float64Array(VECTOR_EVENTS)];
    this.#times = { timesMs, shownMs, offsets: this.#records.offsets };
  }

  /** For each delivery. */
  begin(nowMs: number, movesWatermark: boolean): void {
    this.#nowMs = nowMs;
    this.#graceMs = movesWatermark ? this.#rules.windowGraceMs : Infinity;
    this.#events = undefined;
  }

  /**
   * Batches some of the records that follow the cursor, and moves it to the last of them. Where it gives false, the
   * caller must read exactly one record as a row before it asks again.
   */
  take(cursor: RecordCursor, sampling: EventSampling | undefined): boolean {
    if (this.#rowsAhead > 0 && this.#rowsAhead-- > 0) return false;
    const spared = sampling?.spares() ?? VECTOR_EVENTS;
    if (this.#events === undefined && spared >= RECORDS_MIN) this.#readAhead(cursor);
    const events = this.#events;
    if (events === undefined) return false;

    const from = this.#next;
    const to = this.#batch.addAll(events, this.#times, from, Math.min(events.size, from + spared));
    if (to > from) {
      cursor.moveTo?.(this.#records, to - 1);
      sampling?.missed(this.#records, from, to);
    } else this.#left++;
    this.#next = Math.max(to, from + 1);
    if (this.#next === events.size) {
      this.#events = undefined;
      if (this.#left > UNUSUAL_SHARE_MAX * events.size) this.#rowsAhead = ROWS_AFTER_MISS;
    }
    return to > from;
  }

  #readAhead(cursor: RecordCursor): void {
    if (cursor.listAhead?.(this.#records, RECORDS_MIN) !== true) return;
    const events = (this.#events = this.#decoder.decodeAll?.(this.#records));
    if (events === undefined) return void (this.#rowsAhead = ROWS_AFTER_MISS);
    this.#next = this.#left = 0;
    this.#readTimes(events);
    this.#batch.compute(events, this.#times.timesMs);
  }

  #readTimes(events: EventVectors): void {
    const { timeSlot, readTime } = this.#steps;
    const path = events.paths[timeSlot] as PathVector;
    const { timesMs, shownMs } = this.#times;
    const { timestampsMs } = this.#records;
    const { maxFutureMs } = this.#rules;
    for (let event = 0; event < events.size; event++) {
      const number = path.numbers[event] as number;
      const text = events.textAt(path, event);
      const time = !Number.isNaN(number) ? readTime(number) : text.end > text.start ? readTime(text) : NaN;
      const arrivalMs = arrivalOf(timestampsMs[event] as number, this.#nowMs);
      const timeMs = typeof time === "number" && time <= arrivalMs + maxFutureMs ? time : NaN;
      timesMs[event] = timeMs;
      shownMs[event] = (timeMs < arrivalMs ? timeMs : arrivalMs) - this.#graceMs;
    }
  }
}
