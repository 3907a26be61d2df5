import { randomUUID } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { HaltError, isSystemError } from "../../base/errors.js";
import { explainDiskFault } from "../../connectors/storage/disk.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { fromJsonLine, toJsonLine } from "../../runtime/dead-letters/ndjson.js";
import { linesOf, type Offer } from "../dead-letters/offers.js";

const MEMORY_CHARS_MAX = 8 * 1024 * 1024;

/** Holds offers between their check and their use: a few megabytes in memory, and the rest in a nameless file. */
export class Spool {
  #lines: string[] = [];
  #chars = 0;
  #file: FileHandle | undefined;

  async add({ place, letter }: Offer): Promise<void> {
    const line = `${JSON.stringify(place)}\t${toJsonLine(letter)}\n`;
    this.#lines.push(line);
    this.#chars += line.length;
    if (this.#chars >= MEMORY_CHARS_MAX) await this.#spill();
  }

  /** Gives them in the order in which they came. Call it once. */
  async *read(): AsyncGenerator<Offer, void> {
    if (this.#file !== undefined) {
      const stream = this.#file.createReadStream({ start: 0 });
      for await (const line of linesOf(stream, "The temporary file")) yield offerOf(line.toString());
    }
    for (const line of this.#lines) yield offerOf(line);
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }

  async #spill(): Promise<void> {
    try {
      if (this.#file === undefined) {
        const path = join(tmpdir(), `weir-replay-${randomUUID()}`);
        this.#file = await open(path, "wx+", 0o600);
        await unlink(path);
      }
      await this.#file.appendFile(this.#lines.join(""));
      [this.#lines, this.#chars] = [[], 0];
    } catch (error) {
      if (!isSystemError(error)) throw error;
      const message = `A large replay needs room in ${tmpdir()} (TMPDIR): ${explainDiskFault(error)}`;
      throw new HaltError(message, { cause: error });
    }
  }
}

function offerOf(line: string): Offer {
  const tab = line.indexOf("\t");
  return { place: JSON.parse(line.slice(0, tab)) as string, letter: fromJsonLine(line.slice(tab + 1)) as DeadLetter };
}
