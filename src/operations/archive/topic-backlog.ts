import { Notifier, systemClock } from "../../base/clock.js";
import { letterRecords, letterSpan } from "../dead-letters/reader.js";
import { TICK_MS } from "../../runtime/source/driver.js";
import type { Journal } from "../../runtime/ports/world.js";
import type { SourceRecord } from "../../base/record.js";
import { type Backlog, runsIn } from "./objects.js";
import { type ArchiveCursor, readCursor, writeCursor } from "./cursor.js";
import type { ObjectStorage } from "../../connectors/storage/storage.js";

/** The part of the dead-letter topic that lies past the archive's cursor. It takes no memory, however long it is. */
export class TopicBacklog implements Backlog {
  readonly #journal: Journal;
  readonly #storage: ObjectStorage;
  readonly #job: string;
  readonly #lost: (what: string) => void;
  #cursor: ArchiveCursor | undefined;
  /** How often letters have been heard of. */
  #heard = 0;
  /** The letters of that many times lie before `offset`, which is 0 once the archive has them. */
  #owed = { heard: 0, offset: 0 };

  constructor(journal: Journal, storage: ObjectStorage, job: string, lost: (what: string) => void) {
    this.#journal = journal;
    this.#storage = storage;
    this.#job = job;
    this.#lost = lost;
  }

  hear(): void {
    this.#heard++;
  }

  get isCaughtUp(): boolean {
    return this.#owed.heard === this.#heard && this.#owed.offset === 0;
  }

  async store(progressed: () => void, signal: AbortSignal): Promise<void> {
    // Read first, so that an archive that cannot be reached is noticed before the first letter.
    const cursor = this.#cursor ?? (await readCursor(this.#storage, this.#job, signal));
    const heard = this.#heard;
    if (heard > this.#owed.heard) this.#owed = { heard, offset: await writtenEnd(this.#journal, signal) };
    const span = await letterSpan(this.#journal, signal);
    if (span === undefined) return;
    const { identity, firstOffset, endOffset, topic } = span;
    const holds = cursor !== undefined && cursor.identity === identity && cursor.offset <= endOffset;
    // The offset after a run is most often a commit marker, which is no letter.
    if (holds && cursor.offset + 1 < firstOffset) {
      this.#lost(`Offsets ${cursor.offset} to ${firstOffset - 1} of ${topic} expired before they were archived.`);
    }
    this.#cursor = { version: 1, identity, offset: Math.max(holds ? cursor.offset : 0, firstOffset) };
    const moveTo = async (offset: number): Promise<void> => {
      const moved: ArchiveCursor = { version: 1, identity, offset };
      await writeCursor(this.#storage, this.#job, moved, signal);
      this.#cursor = moved;
    };
    const batches = letterRecords(this.#journal, this.#cursor.offset, endOffset, signal);
    let readUntil = 0;
    function* noting(records: Iterable<SourceRecord>): Generator<SourceRecord, void> {
      for (const record of records) {
        readUntil = record.offset + 1;
        yield record;
      }
    }
    async function* noted(): AsyncGenerator<Iterable<SourceRecord>, void> {
      for await (const records of batches) yield noting(records);
    }
    for await (const run of runsIn(noted(), this.#job)) {
      await this.#storage.put(run.name, run.bytes, signal);
      await moveTo(run.nextOffset);
      progressed();
    }
    // Past other jobs' letters too, or they would be read each time, and missed once they have expired.
    if (readUntil > this.#cursor.offset) await moveTo(readUntil);
    if (this.#owed.offset <= endOffset) this.#owed.offset = 0;
  }
}

/**
 * The end of the topic, past what cannot be read yet. A transaction's letters become readable a moment after it commits,
 * and only once every shard's earlier transaction has ended too.
 */
async function writtenEnd(journal: Journal, signal: AbortSignal): Promise<number> {
  const notifier = new Notifier(systemClock);
  const source = journal.deadLetters(notifier.notify);
  try {
    const [span] = await source.listPartitions(signal);
    if (span === undefined) return 0;
    // Where there is a record to give, the broker answers at once.
    const position = { ...span, offset: Math.max(span.firstOffset, span.endOffset - 1) };
    for (; ; await notifier.wait(TICK_MS, signal)) {
      const [delivery] = await source.poll([position], signal);
      if (delivery !== undefined) return delivery.endOffset;
    }
  } finally {
    await source.close();
  }
}
