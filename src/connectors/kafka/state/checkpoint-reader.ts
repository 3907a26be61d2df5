import { DamageError, HaltError } from "../../../base/errors.js";
import type { StoredCheckpoint } from "../../../runtime/ports/ports.js";
import { type PartitionId, valueOf } from "../../../base/record.js";
import { codecOf, openBatch, splitBatches, UnreadableBatch } from "../protocol/batches.js";
import { type Label, readLabel } from "./checkpoint-records.js";
import type { Cluster } from "../protocol/cluster.js";
import { Codecs } from "../../../formats/compression/codecs.js";
import { BatchCursor } from "../consumer/cursor.js";
import { Code, hasCode, KafkaFault, type Purpose, throwIfRefused } from "../protocol/faults.js";
import { fetchBatches } from "../protocol/fetch.js";
import { END, FIRST, offsetOf } from "../group/offsets.js";

export interface LastCheckpoint {
  readonly checkpoint: StoredCheckpoint | undefined;
  /** Where the last few checkpoints start, oldest first. */
  readonly starts: readonly number[];
  readonly fencesPassed: number;
}

interface Entry {
  readonly offset: number;
  readonly committed: boolean;
  readonly label: Label;
  readonly value: Buffer | null;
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
    try {
      return await this.#findAndAssemble(firstOffset, endOffset);
    } catch (error) {
      if (error instanceof UnreadableBatch) throw this.#damaged(error.finding);
      throw error;
    }
  }

  async #findAndAssemble(firstOffset: number, endOffset: number): Promise<LastCheckpoint> {
    const { starts, fencesPassed } = await this.#locate(firstOffset, endOffset);
    const start = starts.at(-1);
    if (start === undefined && firstOffset === 0) return { checkpoint: undefined, starts, fencesPassed };
    if (start === undefined || start < firstOffset) {
      throw this.#damaged(`the records before offset ${firstOffset} were deleted, and no whole checkpoint is left`);
    }
    return { checkpoint: await this.#assemble(start, endOffset), starts, fencesPassed };
  }

  /** Walks back, batch by batch, to the last record that is no fence. */
  async #locate(firstOffset: number, endOffset: number): Promise<Omit<LastCheckpoint, "checkpoint">> {
    let fencesPassed = 0;
    for (let offset = endOffset - 1; offset >= firstOffset; offset--) {
      const entry = (await this.#fetch(offset, ONE_BATCH)).entries.find((each) => each.offset === offset);
      if (entry === undefined) continue;
      const { label } = entry;
      if (label.kind === "fence") fencesPassed++;
      else if (label.kind === "signpost" || !entry.committed) return { starts: label.earlier, fencesPassed };
      else return { starts: [...label.earlier, label.start ?? offset], fencesPassed };
    }
    return { starts: [], fencesPassed };
  }

  async #assemble(start: number, endOffset: number): Promise<StoredCheckpoint> {
    let bytes: Buffer | undefined;
    let length = 0;
    let chunks = 0;
    const incomplete = (): HaltError =>
      this.#damaged(`chunk ${chunks} of the checkpoint at offset ${start} is missing`);
    for (let offset = start; offset < endOffset;) {
      const { entries, nextOffset } = await this.#fetch(offset, chunks === 0 ? ONE_BATCH : READ_BYTES);
      for (const { label, value, committed, offset: at } of entries) {
        if (label.kind !== "chunk" || !committed || value === null) throw incomplete();
        if (label.index !== chunks || (label.start ?? at) !== start) throw incomplete();
        // No chunk is longer than the first.
        bytes ??= Buffer.allocUnsafe(value.length * label.count);
        length += value.copy(bytes, length);
        if (++chunks === label.count) return { sequence: label.sequence, bytes: bytes.subarray(0, length) };
      }
      offset = nextOffset;
    }
    throw incomplete();
  }

  /** The records from `offset` on, aborted ones too. It waits until the transaction at `offset` has ended. */
  async #fetch(offset: number, bytesMax: number): Promise<{ entries: Entry[]; nextOffset: number }> {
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
