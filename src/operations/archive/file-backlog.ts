import { createHash } from "node:crypto";
import { type FileHandle, open } from "node:fs/promises";
import { isSystemError } from "../../base/errors.js";
import { formatCount } from "../../base/format.js";
import { explainDiskFault } from "../../connectors/storage/disk.js";
import { fromJsonLine } from "../../runtime/dead-letters/ndjson.js";
import { readCursor, writeCursor } from "./cursor.js";
import { type Backlog, OBJECT_CHARS, objectName } from "./objects.js";
import { type ObjectStorage, StorageError } from "../../connectors/storage/storage.js";

const USUAL_LINE_BYTES = 4096;

/** The part of DLQ_FILE that lies past the archive's cursor. A file is known by its first line, which has a time. */
export class FileBacklog implements Backlog {
  readonly #path: string;
  readonly #storage: ObjectStorage;
  readonly #lost: (what: string) => void;
  /** How many letters were heard of, how many of those have been looked for, and how many were stored. */
  readonly #counts = { heard: 0, sought: 0, stored: 0 };

  constructor(path: string, storage: ObjectStorage, lost: (what: string) => void) {
    this.#path = path;
    this.#storage = storage;
    this.#lost = lost;
  }

  hear(count: number): void {
    this.#counts.heard += count;
  }

  get isCaughtUp(): boolean {
    return this.#counts.sought === this.#counts.heard;
  }

  async store(progressed: () => void, signal: AbortSignal): Promise<void> {
    const { heard } = this.#counts;
    let file: FileHandle | undefined;
    try {
      file = await open(this.#path);
      await this.#copy(file, progressed, signal);
    } catch (error) {
      if (!isSystemError(error)) throw error;
      if (error.code !== "ENOENT") throw new StorageError(`DLQ_FILE cannot be read: ${explainDiskFault(error)}`);
    } finally {
      await file?.close();
    }
    const missing = heard - this.#counts.stored;
    if (missing > 0)
      this.#lost(`The archive lacks ${formatCount(missing, "dead letter")} that DLQ_FILE no longer has.`);
    this.#counts.sought = heard;
    this.#counts.stored = Math.max(heard, this.#counts.stored);
  }

  /** An object is named by where it begins, so one that is stored again after a crash replaces itself. */
  async #copy(file: FileHandle, progressed: () => void, signal: AbortSignal): Promise<void> {
    const head = await wholeLinesAt(file, 0, USUAL_LINE_BYTES);
    const identity = createHash("sha256")
      .update(head.subarray(0, head.indexOf("\n")))
      .digest("hex")
      .slice(0, 16);
    let offset = (await readCursor(this.#storage, `input.${identity}`, signal))?.offset ?? 0;
    for (let bytes; (bytes = await wholeLinesAt(file, offset, OBJECT_CHARS)).length > 0; progressed()) {
      const lines = bytes.toString().split("\n").slice(0, -1);
      const first = fromJsonLine(lines[0] as string);
      const name = objectName("input", "fault" in first ? 0 : first.timeMs, `${identity}-${offset}`);
      await this.#storage.put(name, bytes, signal);
      offset += bytes.length;
      await writeCursor(this.#storage, `input.${identity}`, { version: 1, identity, offset }, signal);
      this.#counts.stored += lines.length;
    }
  }
}

/** Those within `length` bytes, or the first if it is longer. A line with no end yet is being written, or is torn. */
async function wholeLinesAt(file: FileHandle, offset: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, offset);
  const end = buffer.subarray(0, bytesRead).lastIndexOf("\n") + 1;
  return end > 0 || bytesRead < length ? buffer.subarray(0, end) : wholeLinesAt(file, offset, 2 * length);
}
