import { shortDigest } from "../../base/digest.js";
import { HaltError, TaskError } from "../../base/errors.js";
import { batchOf, type Delivery, type Position } from "../../base/record.js";
import type { PartitionSpan, Source } from "../../runtime/ports/ports.js";
import { FrameCursor, Frames } from "./frames.js";
import { ALL_TIME, type PassSpan, TimeIndex, type Timing } from "./time-index.js";

export interface InputFile {
  readonly topic: string;
  readonly identity: string;
  /** Reads from the start, telling `progress` how much of the file that has taken, from 0 to 1. */
  read(progress: (fraction: number) => void): AsyncGenerator<Frames, void>;
  /** The first source that needs it leaves it here for the others. */
  index?: TimeIndex;
}

/** Makes the order of a file's events not matter. */
export interface AnyOrder {
  openTiming(): Promise<Timing>;
  /** Told once, where the file is not in time order. */
  onDisorder(stragglers: number, passes: number): void;
}

/**
 * A file is always on hand. It seeks by reading from its start, which serves every encoding and gzip alike.
 *
 * With `anyOrder` it is first read for its times alone. If they are out of order, each delivery says how early the
 * events still to come may be. Where that would keep too much open, each range of time is a partition of its own.
 */
export class FileSource implements Source {
  readonly #file: InputFile;
  readonly #wake: () => void;
  readonly #anyOrder: AnyOrder | undefined;
  #batches: AsyncGenerator<Frames, void> | undefined;
  #partition = 0;
  #nextOffset = 1;
  #fraction = 0;

  constructor(file: InputFile, wake: () => void, anyOrder?: AnyOrder) {
    this.#file = file;
    this.#wake = wake;
    this.#anyOrder = anyOrder;
  }

  async listPartitions(signal: AbortSignal): Promise<PartitionSpan[]> {
    const ranges = await this.#ranges(signal);
    const { topic } = this.#file;
    // An offset means something only among the same ranges.
    const division = shortDigest(ranges);
    const identity = ranges.length === 1 ? this.#file.identity : `${this.#file.identity}-${division}`;
    return ranges.map((_, partition) => ({ topic, partition, firstOffset: 1, endOffset: Infinity, identity }));
  }

  /** Its records have no timestamps, so no time rules any of them out. */
  async offsetsAt(_timeMs: number, signal: AbortSignal): Promise<Position[]> {
    return (await this.#ranges(signal)).map((_, partition) => ({ topic: this.#file.topic, partition, offset: 1 }));
  }

  /** It reads the earliest of the wanted ranges. The others only say where they begin. */
  async poll(wanted: readonly Position[], signal: AbortSignal): Promise<Delivery[]> {
    signal.throwIfAborted();
    const ranges = await this.#ranges(signal);
    const own = wanted.filter(({ topic, partition }) => topic === this.#file.topic && partition < ranges.length);
    const [first, ...later] = own.sort((a, b) => a.partition - b.partition);
    if (first === undefined) return [];
    const waiting = later.map((it) => ({ ...nothingAt(it), earliestMs: ranges[it.partition]?.fromMs }));
    return [await this.#read(first, ranges[first.partition] as PassSpan, signal), ...waiting];
  }

  fractionRead(): number {
    return (this.#partition + this.#fraction) / (this.#file.index?.ranges.length ?? 1);
  }

  async close(): Promise<void> {
    await this.#batches?.return();
    this.#batches = undefined;
    this.#nextOffset = 1;
  }

  async #read(position: Position, range: PassSpan, signal: AbortSignal): Promise<Delivery> {
    const { topic, partition, offset } = position;
    if (offset < this.#nextOffset || partition !== this.#partition) await this.close();
    this.#partition = partition;
    this.#batches ??= this.#file.read((fraction) => (this.#fraction = fraction));
    for (;;) {
      const { done, value: frames } = await this.#batches.next();
      if (done) break;
      const nextOffset = (this.#nextOffset = frames.nextOffset);
      signal.throwIfAborted();
      if (nextOffset <= offset) continue;
      this.#wake();
      const { index } = this.#file;
      const kept = index === undefined || range === ALL_TIME ? frames : framesIn(range, topic, frames, index);
      const records = (): FrameCursor => new FrameCursor(topic, kept, offset, 0, -1);
      const delivery = { ...nothingAt({ ...position, offset: nextOffset }), records };
      if (index === undefined || index.stragglers === 0) return delivery;
      return { ...delivery, earliestMs: Math.min(Math.max(index.earliestFrom(offset), range.fromMs), range.untilMs) };
    }
    if (offset > this.#nextOffset) throw new TaskError(`${topic} ends before line ${offset}, where the job stands`);
    this.#fraction = 1;
    return { ...nothingAt(position), endOffset: offset, final: true };
  }

  async #ranges(signal: AbortSignal): Promise<readonly PassSpan[]> {
    if (this.#anyOrder === undefined) return [ALL_TIME];
    if (this.#file.index === undefined) {
      const index = (this.#file.index = await indexOf(this.#file, await this.#anyOrder.openTiming(), signal));
      if (index.stragglers > 0) this.#anyOrder.onDisorder(index.stragglers, index.ranges.length);
    }
    return this.#file.index.ranges;
  }
}

/** A file has no present: it is never caught up, and so never idle. */
function nothingAt({ topic, partition, offset }: Position): Delivery {
  return { topic, partition, records: batchOf([]), nextOffset: offset, endOffset: offset + 1, askedAtMs: 0 };
}

async function indexOf(file: InputFile, timing: Timing, signal: AbortSignal): Promise<TimeIndex> {
  const index = new TimeIndex(timing);
  try {
    for await (const frames of file.read(() => undefined)) {
      signal.throwIfAborted();
      for (const record = new FrameCursor(file.topic, frames, 1, 0, -1); record.next();) index.add(record);
    }
  } catch (error) {
    // The job meets the same fault at the same line, once it has written the windows before it.
    if (!(error instanceof HaltError)) throw error;
  }
  index.finish();
  return index;
}

function framesIn(range: PassSpan, topic: string, frames: Frames, index: TimeIndex): Frames {
  const kept = new Frames(frames.bytes, frames.line, frames.nextOffset);
  for (const record = new FrameCursor(topic, frames, 1, 0, -1); record.next();) {
    if (index.isIn(range, record)) kept.places.push(record.valueStart, record.valueEnd, record.offset);
  }
  return kept;
}
