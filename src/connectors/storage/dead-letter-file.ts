import { type FileHandle, open } from "node:fs/promises";
import { dirname } from "node:path";
import { unlessAborted } from "../../base/clock.js";
import { ConfigError, isSystemError, TaskError } from "../../base/errors.js";
import type { DeadLetterWriter } from "../../runtime/ports/ports.js";
import { explainDiskFault, FILE_MODE, makeFolder, syncFolder } from "./disk.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { fromJsonLine, toJsonLine } from "../../runtime/dead-letters/ndjson.js";

const CHUNK_BYTES = 64 * 1024;
/** Above any line that Weir writes. A longer one is someone else's, and is left alone. */
const TORN_MAX_BYTES = 128 * 1024 * 1024;
const LINE_START = '{"id":"';

/** What follows the file's last line end. */
async function readTail(file: FileHandle, size: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for (let end = size; end > 0 && size - end < TORN_MAX_BYTES; end -= CHUNK_BYTES) {
    const chunk = Buffer.alloc(Math.min(end, CHUNK_BYTES));
    await file.read(chunk, 0, chunk.length, end - chunk.length);
    const lineEnd = chunk.lastIndexOf("\n");
    chunks.unshift(chunk.subarray(lineEnd + 1));
    if (lineEnd >= 0) break;
  }
  return Buffer.concat(chunks);
}

/**
 * Cuts off a line that a crash or a full disk tore: its write never succeeded, so its letter is sent again. Any other
 * last line is kept, and only given the line end that it lacks.
 */
async function mendLastLine(file: FileHandle, size: number): Promise<void> {
  const tail = await readTail(file, size);
  if (tail.length === 0) return;
  const text = tail.toString();
  const isTorn = LINE_START.startsWith(text.slice(0, LINE_START.length)) && "fault" in fromJsonLine(text);
  if (isTorn) await file.truncate(size - tail.length);
  else await file.appendFile("\n");
}

/** A file that was there already keeps its mode, unless that lets everybody in. */
async function closeToOthers(file: FileHandle, mode: number): Promise<void> {
  try {
    if ((mode & 0o007) !== 0) await file.chmod(FILE_MODE);
  } catch (error) {
    // It is another user's, or its file system has no modes.
    if (!isSystemError(error, "EPERM", "ENOTSUP")) throw error;
  }
}

/** Opens the file anew each time, so that it may be moved away or deleted while the job runs. */
async function append(path: string, letters: readonly DeadLetter[]): Promise<void> {
  await makeFolder(dirname(path));
  const file = await open(path, "a+", FILE_MODE);
  try {
    const stats = await file.stat();
    if (stats.isFile()) {
      await closeToOthers(file, stats.mode);
      await mendLastLine(file, stats.size);
    }
    let text = "";
    for (const letter of letters) {
      text += `${toJsonLine(letter)}\n`;
      if (text.length < CHUNK_BYTES) continue;
      await file.appendFile(text);
      text = "";
    }
    await file.appendFile(text);
    // A device such as /dev/stderr cannot be synced.
    if (!stats.isFile()) return;
    await file.sync();
    if (stats.size === 0) await syncFolder(dirname(path));
  } finally {
    await file.close();
  }
}

/** Appends dead letters to a file, which it makes only when the first one comes. */
export function fileDeadLetterWriter(path: string): DeadLetterWriter {
  let busy: Promise<unknown> = Promise.resolve();
  return {
    async write(letters, signal) {
      signal.throwIfAborted();
      if (letters.length === 0) return;
      const written = busy.then(() => append(path, letters));
      busy = Promise.allSettled([written]);
      try {
        await unlessAborted(written, signal);
      } catch (error) {
        if (!isSystemError(error)) throw error;
        if (isSystemError(error, "EACCES", "EROFS", "ENOTDIR", "EISDIR", "EEXIST")) {
          throw new ConfigError([
            { setting: "DLQ_FILE", message: `${path} cannot be written: ${explainDiskFault(error)}` },
          ]);
        }
        const message = `Cannot write dead letters to ${path} (DLQ_FILE): ${explainDiskFault(error)}`;
        throw new TaskError(message, { cause: error });
      }
    },
    async close() {
      await busy;
    },
  };
}
