import assert from "node:assert/strict";
import type { Rejection, Row } from "../base/event.js";
import { type Delivery, partitionName, type RecordCursor, type SourceRecord } from "../base/record.js";
import type { EventVisitor } from "../formats/decoder/decoder.js";
import type { Query } from "../query/query.js";
import { arrivalOf, type ArrivalRules } from "./input/arrival.js";
import { DuplicateMarks } from "./input/duplicate-marks.js";
import type { JobLedger } from "./ledger/job-ledger.js";
import { EventBatch } from "./input/event-batch.js";
import type { EventReading, QueryInput } from "./input/input.js";
import { type EventSampling, VectorReader } from "./input/vector-reader.js";
import type { EventTimes } from "./operator/operator.js";
import { unlessFuture } from "./windows/lateness.js";

export interface FrontEndOptions extends EventReading, ArrivalRules {
  readonly memo: Query["memo"];
}

/** What is left of a delivery, from `offset` on. Its records can be walked once. */
export interface Rest {
  readonly delivery: Delivery;
  readonly offset: number;
}

/** Each query keeps its own copy of an event that waits for a look-up. With several, a part of a delivery makes this much. */
const NEW_WAITING_BYTES = 2 * 1024 * 1024;

/** Reads each record once: it decodes its events, finds their times, and offers them to the queries of its topic. */
export class FrontEnd {
  /** Sees each event that could be decoded, unless `sampling` says that it can do without. */
  onEvent: ((row: Row) => void) | undefined;
  sampling: EventSampling | undefined;

  readonly #options: FrontEndOptions;
  readonly #inputs: readonly QueryInput[];
  readonly #ledger: JobLedger;
  readonly #batch: EventBatch | undefined;
  readonly #duplicates: DuplicateMarks | undefined;
  readonly #times: EventTimes = { timeMs: NaN, shownMs: NaN };
  /** Made when it is first needed, and null where the job can have none. */
  #vectors: VectorReader | null | undefined;
  #nowMs = 0;
  #movesWatermark = true;
  /** The job has read the delivery's partition up to here before. */
  #readUntil = 0;
  #isFull = false;
  #waitingRoom = 0;

  constructor(options: FrontEndOptions, inputs: readonly QueryInput[], ledger: JobLedger) {
    this.#options = options;
    this.#inputs = inputs;
    this.#ledger = ledger;
    this.#duplicates = inputs[0]?.query.ids && new DuplicateMarks(inputs);
    const isBatched = options.isUnbatched !== true && inputs.every((input) => input.takesBatches);
    this.#batch = isBatched ? new EventBatch(inputs, ledger) : undefined;
  }

  /** Takes a delivery in, or a part of it. The rest should follow once the windows that are due have closed. */
  take(delivery: Delivery, nowMs: number): Rest | undefined {
    const { decoder, memo } = this.#options;
    const name = partitionName(delivery);
    const inputs = this.#begin(delivery, nowMs);
    const plainFrom = inputs.reduce((offset, input) => Math.max(offset, input.plainFrom), 0);
    const plain = this.#visitor(inputs, () => inputs);
    [this.#nowMs, this.#readUntil, this.#isFull] = [nowMs, this.#ledger.readUntil(name), false];
    this.#waitingRoom = inputs.length > 1 ? NEW_WAITING_BYTES : Infinity;
    this.#movesWatermark = delivery.earliestMs === undefined;
    this.#batch?.begin(delivery, inputs, Math.max(plainFrom, this.#readUntil));
    this.#duplicates?.begin(inputs, nowMs);
    let rest: Rest | undefined;
    // Declared in a `for`, the cursor would get a new scope for every record.
    const record = delivery.records();
    const vectors = this.#vectorsFor(record);
    vectors?.begin(nowMs, this.#movesWatermark);
    while (rest === undefined) {
      if (vectors?.take(record, this.sampling) === true) this.#isFull = inputs.some((input) => input.isFull);
      else if (!record.next()) break;
      else if (record.valueStart < 0) this.#drop(record, inputs);
      else decoder.decode(record, record.offset < plainFrom ? this.#sifting(record, inputs) : plain);
      if (this.#isFull) rest = { delivery: { ...delivery, records: () => record }, offset: record.offset + 1 };
    }
    this.#batch?.flush();
    memo.endEvents();

    this.#duplicates?.end(rest?.offset ?? delivery.nextOffset);
    this.#ledger.reached(name, rest?.offset ?? delivery.nextOffset);
    for (const { partition } of inputs) {
      if (rest !== undefined) partition.nextOffset = Math.max(partition.nextOffset, rest.offset);
      else partition.reached(delivery.nextOffset, delivery.endOffset, delivery.askedAtMs);
      if (rest === undefined && delivery.final === true) partition.presence = "ended";
    }
    return rest;
  }

  /** A delivery begins where the query that has read least of its partition stands. It may not reach the others. */
  #begin(delivery: Delivery, nowMs: number): QueryInput[] {
    const reading = this.#inputs.flatMap((input) => {
      const partition = input.watermarks.get(delivery);
      return partition === undefined || partition.presence === "gone" ? [] : [{ input, partition }];
    });
    const asking = reading.filter(({ partition }) => partition.presence !== "ended");
    const fromOffset = asking.length > 0 ? Math.min(...asking.map(({ partition }) => partition.nextOffset)) : 0;
    const taking = reading.filter(
      ({ partition: it }) => it.nextOffset >= fromOffset && it.nextOffset <= delivery.nextOffset,
    );
    assert(taking.length > 0, "a delivery was not asked for");
    for (const { input, partition } of taking) input.begin(partition, delivery, nowMs);
    return taking.map(({ input }) => input);
  }

  #vectorsFor(cursor: RecordCursor): VectorReader | undefined {
    const [batch, options] = [this.#batch, this.#options];
    const seesAll = this.onEvent !== undefined && this.sampling === undefined;
    if (batch === undefined || cursor.listAhead === undefined || seesAll) return undefined;
    if (this.#vectors === undefined) {
      const steps = batch.openVectors();
      this.#vectors = steps === undefined ? null : new VectorReader(options.decoder, batch, options, steps);
    }
    return this.#vectors ?? undefined;
  }

  #sifting(record: SourceRecord, inputs: readonly QueryInput[]): EventVisitor {
    const tests = inputs.map((input) => (record.offset < input.plainFrom ? input.sift(record) : undefined));
    return this.#visitor(inputs, ({ index }) => inputs.filter((_, at) => tests[at]?.(index) !== false));
  }

  #visitor(inputs: readonly QueryInput[], judging: (row: Row) => readonly QueryInput[]): EventVisitor {
    return {
      event: (row) => this.#admit(row, judging(row)),
      fault: (row, rejection) => this.#fault(row, rejection, judging(row)),
      dropped: (record) => this.#drop(record, inputs),
    };
  }

  #admit(row: Row, inputs: readonly QueryInput[]): void {
    const { timeOf, maxFutureMs, windowGraceMs, memo } = this.#options;
    const { record } = row;
    if (inputs.length > 0) this.onEvent?.(row);
    memo.nextEvent();
    const arrivalMs = arrivalOf(record.timestampMs, this.#nowMs);
    const time = timeOf(row);
    const times = this.#times;
    times.timeMs = NaN;
    times.shownMs = -Infinity;
    if (typeof time === "number" && time <= arrivalMs + maxFutureMs) {
      times.timeMs = time;
      if (this.#movesWatermark) times.shownMs = Math.min(time, arrivalMs) - windowGraceMs;
    }
    const duplicates = this.#duplicates;
    const isDuplicate = duplicates !== undefined && duplicates.mark(row, times, inputs);
    this.#offer(row, time, inputs);
    if (isDuplicate) duplicates.clear();
  }

  #offer(row: Row, time: number | Rejection, inputs: readonly QueryInput[]): void {
    const times = this.#times;
    const batch = this.#batch;
    if (batch?.add(row, times) === true) {
      // Only between batches can the queries have opened windows.
      if (batch.size === 1) this.#isFull ||= inputs.some((input) => input.isFull);
    } else if (inputs.length === 1 && (inputs[0] as QueryInput).admitOnTime(row, times)) {
      this.#count(row.record, row.index, inputs);
    } else this.#admitEach(row, time, inputs);
  }

  #admitEach(row: Row, time: number | Rejection, inputs: readonly QueryInput[]): void {
    const { record } = row;
    const { timeMs: usableMs, shownMs } = this.#times;
    const { maxFutureMs } = this.#options;
    const timeMs = Number.isNaN(usableMs)
      ? unlessFuture(time, arrivalOf(record.timestampMs, this.#nowMs), maxFutureMs)
      : time;
    for (let at = 0; at < inputs.length; at++) {
      const input = inputs[at] as QueryInput;
      const { waitingBytes } = input;
      input.admit(row, timeMs, shownMs);
      if (input.waitingBytes > waitingBytes) this.#waitingRoom -= input.waitingBytes - waitingBytes;
      if (input.isFull || this.#waitingRoom <= 0) this.#isFull = true;
    }
    this.#count(record, row.index, inputs);
  }

  #count(record: SourceRecord, index: number, inputs: readonly QueryInput[]): void {
    this.#ledger.count(record, index, inputs, record.offset >= this.#readUntil);
  }

  #fault(row: Row, rejection: Rejection, inputs: readonly QueryInput[]): void {
    this.#batch?.flush();
    for (const input of inputs) input.fault(row, rejection);
    this.#count(row.record, row.index, inputs);
  }

  #drop(record: SourceRecord, inputs: readonly QueryInput[]): void {
    for (const input of inputs) input.drop(record);
    this.#count(record, 0, inputs);
  }
}
