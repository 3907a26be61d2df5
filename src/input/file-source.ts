import type { Delivery, PartitionSpan, Source } from "../job/ports.js";
import { TaskError } from "../errors.js";
import { batchOf, type Position } from "../record.js";
import { FrameCursor, type Frames } from "./frames.js";

export interface InputFile {
  readonly topic: string;
  readonly identity: string;
  /** Reads from the start, telling `progress` how much of the file that has taken, from 0 to 1. */
  read(progress: (fraction: number) => void): AsyncGenerator<Frames, void>;
}

/** A file is always on hand. It seeks by reading from its start, which serves every encoding and gzip alike. */
export class FileSource implements Source {
  readonly #file: InputFile;
  readonly #wake: () => void;
  #batches: AsyncGenerator<Frames, void> | undefined;
  #nextOffset = 1;
  #fraction = 0;

  constructor(file: InputFile, wake: () => void) {
    this.#file = file;
    this.#wake = wake;
  }

  survey(): Promise<PartitionSpan[]> {
    const { topic, identity } = this.#file;
    return Promise.resolve([{ topic, partition: 0, firstOffset: 1, endOffset: Infinity, identity }]);
  }

  /** Its records have no timestamps, so no time rules any of them out. */
  offsetsAt(): Promise<Position[]> {
    return Promise.resolve([{ topic: this.#file.topic, partition: 0, offset: 1 }]);
  }

  async poll(wanted: readonly Position[], signal: AbortSignal): Promise<Delivery[]> {
    signal.throwIfAborted();
    const { topic } = this.#file;
    const offset = wanted.find((position) => position.topic === topic)?.offset;
    if (offset === undefined) return [];
    if (offset < this.#nextOffset) await this.close();
    this.#batches ??= this.#file.read((fraction) => (this.#fraction = fraction));

    // A file has no present: it is never caught up, and so never idle.
    const place = { topic, partition: 0, askedAtMs: 0 };
    for (;;) {
      const { done, value: frames } = await this.#batches.next();
      if (done) break;
      const nextOffset = (this.#nextOffset = frames.nextOffset);
      signal.throwIfAborted();
      if (nextOffset <= offset) continue;
      this.#wake();
      const records = (): FrameCursor => new FrameCursor(topic, frames, offset, 0, -1);
      return [{ ...place, records, nextOffset, endOffset: nextOffset + 1 }];
    }
    if (offset > this.#nextOffset) throw new TaskError(`${topic} ends before line ${offset}, where the job stands`);
    this.#fraction = 1;
    return [{ ...place, records: batchOf([]), nextOffset: offset, endOffset: offset, final: true }];
  }

  fractionRead(): number {
    return this.#fraction;
  }

  async close(): Promise<void> {
    await this.#batches?.return();
    this.#batches = undefined;
    this.#nextOffset = 1;
  }
}
