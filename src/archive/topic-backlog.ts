import type { DeadLetter } from "../dead-letters/letter.js";
import { letterRecords, letterSpan } from "../dead-letters/shelf.js";
import type { Journal } from "../job/world.js";
import type { StoredRecord } from "../record.js";
import type { Storage } from "../storage/open.js";
import { type Backlog, runsIn } from "./objects.js";

/** Stored in the archive. Every letter before `offset`, of the topic with that identity, is there. */
interface Cursor {
  readonly version: 1;
  readonly identity: string | undefined;
  readonly offset: number;
}

const signature = ({ id, attempts, timeMs }: DeadLetter): string => `${id} ${attempts} ${timeMs}`;

/** The part of the dead-letter topic that lies past the archive's cursor. It takes no memory, however long it is. */
export class TopicBacklog implements Backlog {
  readonly #journal: Journal;
  readonly #storage: Storage;
  readonly #job: string;
  readonly #lost: (what: string) => void;
  #cursor: Cursor | undefined;
  #lastHeard: string | undefined;
  #lastStored: string | undefined;

  constructor(journal: Journal, storage: Storage, job: string, lost: (what: string) => void) {
    this.#journal = journal;
    this.#storage = storage;
    this.#job = job;
    this.#lost = lost;
  }

  hear(letters: readonly DeadLetter[]): void {
    this.#lastHeard = signature(letters.at(-1) as DeadLetter);
  }

  /** A transaction's letters become readable a moment after it commits, so the topic's end does not tell. */
  get isCaughtUp(): boolean {
    return this.#lastHeard === undefined || this.#lastHeard === this.#lastStored;
  }

  async store(progressed: () => void, signal: AbortSignal): Promise<void> {
    const name = `${this.#job}.cursor.json`;
    // Read first, so that an archive that cannot be reached is noticed before the first letter.
    const cursor = this.#cursor ?? cursorIn(await this.#storage.get(name, signal));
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
      const moved: Cursor = { version: 1, identity, offset };
      await this.#storage.put(name, Buffer.from(JSON.stringify(moved)), signal);
      this.#cursor = moved;
    };
    const records = letterRecords(this.#journal, this.#cursor.offset, endOffset, signal);
    let readUntil = 0;
    async function* noted(): AsyncGenerator<StoredRecord, void> {
      for await (const record of records) {
        readUntil = record.offset + 1;
        yield record;
      }
    }
    for await (const run of runsIn(noted(), this.#job)) {
      await this.#storage.put(run.name, run.bytes, signal);
      await moveTo(run.nextOffset);
      this.#lastStored = signature(run.last);
      progressed();
    }
    // Past other jobs' letters too, or they would be read each time, and missed once they have expired.
    if (readUntil > this.#cursor.offset) await moveTo(readUntil);
  }
}

/** Without a cursor that can be read the topic is archived from its start, which repeats nothing. */
function cursorIn(bytes: Buffer | undefined): Cursor | undefined {
  try {
    const cursor = JSON.parse(bytes?.toString() ?? "null") as Cursor | null;
    return cursor?.version === 1 && Number.isSafeInteger(cursor.offset) ? cursor : undefined;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return undefined;
  }
}
