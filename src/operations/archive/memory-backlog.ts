import { createHash } from "node:crypto";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { toJsonLine } from "../../runtime/dead-letters/ndjson.js";
import { formatCount } from "../../base/format.js";
import type { Storage } from "../../connectors/storage/open.js";
import { type ArchiveObject, type Backlog, OBJECT_CHARS, objectName } from "./objects.js";

/** While this much waits for the archive, further letters stay in DLQ_FILE alone. */
const WAITING_BYTES_MAX = 128 * 1024 * 1024;

/** The letters of a file or a stream, which have no topic to wait in. */
export class MemoryBacklog implements Backlog {
  readonly #storage: Storage;
  readonly #lost: (what: string) => void;
  readonly #waiting: ArchiveObject[] = [];
  #waitingBytes = 0;
  #dropped = 0;

  constructor(storage: Storage, lost: (what: string) => void) {
    this.#storage = storage;
    this.#lost = lost;
  }

  hear(letters: readonly DeadLetter[]): void {
    let [text, count] = ["", 0];
    letters.forEach((letter, at) => {
      text += `${toJsonLine(letter)}\n`;
      count++;
      if (text.length < OBJECT_CHARS && at < letters.length - 1) return;
      if (this.#waitingBytes < WAITING_BYTES_MAX) this.#add(Buffer.from(text), letter.timeMs);
      else this.#dropped += count;
      [text, count] = ["", 0];
    });
  }

  get isCaughtUp(): boolean {
    return this.#waiting.length === 0;
  }

  async store(progressed: () => void, signal: AbortSignal): Promise<void> {
    for (let object; (object = this.#waiting[0]); progressed()) {
      await this.#storage.put(object.name, object.bytes, signal);
      this.#waiting.shift();
      this.#waitingBytes -= object.bytes.length;
    }
    if (this.#dropped === 0) return;
    this.#lost(`The archive fell too far behind, and lacks ${formatCount(this.#dropped, "dead letter")} of DLQ_FILE.`);
    this.#dropped = 0;
  }

  #add(bytes: Buffer, timeMs: number): void {
    const digest = createHash("sha256").update(bytes).digest("hex").slice(0, 16);
    this.#waiting.push({ name: objectName("input", timeMs, digest), bytes });
    this.#waitingBytes += bytes.length;
  }
}
