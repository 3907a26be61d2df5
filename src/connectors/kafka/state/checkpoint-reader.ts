import { DamageError, HaltError } from "../../../base/errors.js";
import type { StoredCheckpoint } from "../../../runtime/ports/ports.js";
import { type PartitionId, valueOf } from "../../../base/record.js";
import { codecOf, openBatch, splitBatches, UnreadableBatch } from "../protocol/batches.js";
import { type ChunkLabel, type Label, readLabel, type Signpost } from "./checkpoint-records.js";
import type { Cluster } from "../protocol/cluster.js";
import { Codecs } from "../../../formats/compression/codecs.js";
import { BatchCursor } from "../consumer/cursor.js";
import { Code, hasCode, KafkaFault, type Purpose, throwIfRefused } from "../protocol/faults.js";
import { fetchBatches } from "../protocol/fetch.js";
import { END, FIRST, offsetOf } from "../group/offsets.js";

export interface LastCheckpoint {
  readonly checkpoint: StoredCheckpoint | undefined;
  /** That of the first record that it needs. */
  readonly baseOffset?: number;
  /** What the next record is to say. */
  readonly signpost: Signpost;
  readonly fencesPassed: number;
}

interface Part {
  readonly start: number;
  readonly label: ChunkLabel;
  readonly bytes: Buffer;
}

interface Entry {
  readonly offset: number;
  readonly committed: boolean;
  readonly label: Label;
  readonly value: Buffer | null;
}

interface Fetched {
  readonly entries: readonly Entry[];
  readonly nextOffset: number;
}

const READ_BYTES = 4 * 1024 * 1024;
/** A fetch always brings its first batch whole. */
const ONE_BATCH = 1;
const WAIT_MS = 500;
/** How long a look from outside waits for a transaction that is just ending. */
const SETTLE_MS = 500;
/** How often a look from outside begins, where the owner trims what it is reading. */
const PEEKS_MAX = 10;

/** Finds and reads the last committed checkpoint of one partition. */
export class CheckpointReader {
  readonly #cluster: Cluster;
  readonly #id: PartitionId;
  readonly #signal: AbortSignal;
  readonly #purpose: Purpose;
  readonly #codecs = new Codecs();

  constructor(cluster: Cluster, id: PartitionId, signal: AbortSignal) {
    this.#cluster = cluster;
    this.#id = id;
    this.#signal = signal;
    this.#purpose = { doing: `read the checkpoint in topic ${id.topic}`, needs: `Read on topic ${id.topic}` };
  }

  /** Reads the last checkpoint without being the owner. */
  async peek(): Promise<StoredCheckpoint | undefined> {
    const topic = await this.#ask(() => this.#cluster.findTopic(this.#id.topic));
    if (topic === undefined || topic.leaders.length <= this.#id.partition) return undefined;
    for (let peeks = 1; ; peeks++) {
      try {
        return await this.#readLast();
      } catch (error) {
        if (!hasCode(error, Code.offsetOutOfRange) || peeks === PEEKS_MAX) throw error;
      }
    }
  }

  async readBefore(endOffset: number): Promise<LastCheckpoint> {
    return this.#readBetween(await this.#firstOffset(), endOffset);
  }

  async #readLast(): Promise<StoredCheckpoint | undefined> {
    const firstOffset = await this.#firstOffset();
    // A commit returns a moment before its records can be read.
    const writtenOffset = await this.#ask(() => offsetOf(this.#cluster, this.#id, END, true));
    const startMs = Date.now();
    const endOffset = await this.#ask(async () => {
      const stableOffset = await offsetOf(this.#cluster, this.#id, END);
      if (stableOffset < writtenOffset && Date.now() - startMs < SETTLE_MS) throw stillOpen();
      return stableOffset;
    });
    return (await this.#readBetween(firstOffset, endOffset)).checkpoint;
  }

  async #readBetween(firstOffset: number, endOffset: number): Promise<LastCheckpoint> {
    const found = await this.#locate(firstOffset, endOffset);
    const start = found.signpost.earlier.at(-1);
    if (start === undefined && firstOffset === 0) return { ...found, checkpoint: undefined };
    if (start === undefined || start < firstOffset) throw this.#trimmed(firstOffset);
    for await (const part of this.#parts(start, endOffset, ONE_BATCH)) {
      const { sequence, base = start, more } = part.label;
      if (part.start !== start || more) break;
      if (base < firstOffset) throw this.#trimmed(firstOffset);
      const earlier = base < start ? { [Symbol.asyncIterator]: () => this.#earlier(base, start) } : undefined;
      const checkpoint = { sequence, bytes: part.bytes, earlier, hasAbandonedParts: found.signpost.abandoned };
      return { ...found, checkpoint, baseOffset: base };
    }
    throw this.#incomplete(0, start);
  }

  /** Walks back, batch by batch, to the last record that is no fence. */
  async #locate(firstOffset: number, endOffset: number): Promise<Pick<LastCheckpoint, "signpost" | "fencesPassed">> {
    let fencesPassed = 0;
    for (let offset = endOffset - 1; offset >= firstOffset; offset--) {
      const entry = (await this.#fetch(offset, ONE_BATCH)).entries.find((each) => each.offset === offset);
      if (entry === undefined) continue;
      const { label } = entry;
      if (label.kind === "fence") {
        fencesPassed++;
        continue;
      }
      const { earlier, abandoned } = label;
      if (label.kind === "signpost" || !entry.committed) return { signpost: { earlier, abandoned }, fencesPassed };
      const signpost = label.more
        ? { earlier, abandoned: label.more }
        : { earlier: [...earlier, label.start ?? offset] };
      return { signpost, fencesPassed };
    }
    return { signpost: { earlier: [] }, fencesPassed };
  }

  async *#earlier(base: number, endOffset: number): AsyncGenerator<Buffer, void> {
    try {
      for await (const { bytes } of this.#parts(base, endOffset, READ_BYTES)) yield bytes;
    } catch (error) {
      throw hasCode(error, Code.offsetOutOfRange) ? this.#trimmed(await this.#firstOffset()) : error;
    }
  }

  /** The committed parts between two offsets. */
  async *#parts(from: number, endOffset: number, firstFetchBytes: number): AsyncIterable<Part> {
    let part: Part | undefined;
    let [chunks, length] = [0, 0];
    for (let offset = from; offset < endOffset;) {
      const { entries, nextOffset } = await this.#fetch(offset, offset === from ? firstFetchBytes : READ_BYTES);
      for (const { label, value, committed, offset: at } of entries) {
        if (at >= endOffset || (part === undefined && (label.kind !== "chunk" || !committed))) continue;
        const start = part?.start ?? at;
        if (label.kind !== "chunk" || !committed || value === null) throw this.#incomplete(chunks, start);
        if (label.index !== chunks || (label.start ?? at) !== start) throw this.#incomplete(chunks, start);
        // No chunk is longer than the first.
        part ??= { start, label, bytes: Buffer.allocUnsafe(value.length * label.count) };
        length += value.copy(part.bytes, length);
        if (++chunks < label.count) continue;
        yield { ...part, bytes: part.bytes.subarray(0, length) };
        [part, chunks, length] = [undefined, 0, 0];
      }
      offset = nextOffset;
    }
    if (part !== undefined) throw this.#incomplete(chunks, part.start);
  }

  /** The records from `offset` on, aborted ones too. It waits until the transaction at `offset` has ended. */
  async #fetch(offset: number, bytesMax: number): Promise<Fetched> {
    try {
      return await this.#fetchEntries(offset, bytesMax);
    } catch (error) {
      throw error instanceof UnreadableBatch ? this.#damaged(error.finding) : error;
    }
  }

  async #fetchEntries(offset: number, bytesMax: number): Promise<Fetched> {
    const from = { ...this.#id, offset };
    const { fetched, batches, nextOffset } = await this.#ask(async () => {
      const link = await this.#cluster.leader(this.#id, "slow");
      const [answer] = await fetchBatches(link, [from], { waitMs: WAIT_MS, bytesMax, partitionBytesMax: bytesMax });
      if (answer === undefined) throw stillOpen();
      throwIfRefused(answer.errorCode);
      const whole = splitBatches(answer);
      const last = whole.at(-1);
      if (last === undefined) throw stillOpen();
      return { fetched: answer, batches: whole, nextOffset: last.nextOffset };
    });
    const entries: Entry[] = [];
    for (const batch of batches.filter(({ kind }) => kind !== "control")) {
      // An operator's topic may have the broker compress what it is sent.
      await this.#codecs.load(codecOf(fetched, batch));
      const cursor = new BatchCursor(from, [openBatch(fetched, batch, this.#codecs)]);
      while (cursor.next()) {
        const label = this.#labelOf(cursor);
        entries.push({ offset: cursor.offset, committed: batch.kind === "committed", label, value: valueOf(cursor) });
      }
    }
    return { entries, nextOffset };
  }

  #labelOf(record: BatchCursor): Label {
    const label = readLabel(record.key());
    if (label === "foreign") throw this.#damaged(`the record at offset ${record.offset} was not written by Weir`);
    if (label === "newer") {
      throw new HaltError(`Topic ${this.#id.topic} was written by a newer release of Weir. Run that release.`);
    }
    return label;
  }

  #firstOffset(): Promise<number> {
    return this.#ask(() => offsetOf(this.#cluster, this.#id, FIRST));
  }

  #ask<T>(attempt: () => Promise<T>): Promise<T> {
    return this.#cluster.ask(this.#purpose, this.#signal, attempt);
  }

  #trimmed(firstOffset: number): HaltError {
    return this.#damaged(`the records before offset ${firstOffset} were deleted, and no whole checkpoint is left`);
  }

  #incomplete(chunk: number, start: number): HaltError {
    return this.#damaged(`chunk ${chunk} of the checkpoint at offset ${start} is missing`);
  }

  #damaged(problem: string): HaltError {
    const { topic, partition } = this.#id;
    return new DamageError(
      `The checkpoint in topic ${topic}, partition ${partition}, is damaged: ${problem}. Nothing but Weir may write ` +
        "to this topic or trim it. Restore a savepoint with RESTORE_FROM, or start again with `weir reset`.",
    );
  }
}

function stillOpen(): KafkaFault {
  return new KafkaFault(
    "busy",
    "a transaction there is still open. If this lasts, run kafka-transactions find-hanging.",
  );
}
