import { closeSync, openSync, readSync } from "node:fs";
import { ownEncodingOf, textReader } from "../../formats/text/encoding.js";
import { isSystemError } from "../../base/errors.js";
import { Misfit } from "./kinds.js";

/** Ample for a system's whole bundle of certificates. */
const FILE_MAX_BYTES = 4 * 1024 * 1024;

const WHYS: Readonly<Record<string, string>> = {
  ENOENT: "names no file",
  EISDIR: "names a folder, not a file",
  EACCES: "names a file that this user may not read",
};

export const NOT_TEXT = new Misfit("names a file that is not UTF-8 text");

/** Reads without asking for the size, so that a pipe such as `<(vault read ...)` will do. */
function readHead(path: string, maxBytes: number): Buffer {
  const bytes = Buffer.allocUnsafe(maxBytes);
  const file = openSync(path, "r");
  try {
    let length = 0;
    for (let read = -1; read !== 0 && length < maxBytes; length += read) {
      read = readSync(file, bytes, length, maxBytes - length, null);
    }
    return bytes.subarray(0, length);
  } finally {
    closeSync(file);
  }
}

/** Reads a small text file with its byte order mark dropped and `\n` line ends. */
export function readTextFile(path: string, encoding?: string): string | Misfit {
  const bytes = readSmallFile(path);
  return bytes instanceof Misfit ? bytes : textIn(bytes, encoding);
}

export function textIn(bytes: Buffer, encoding?: string): string | Misfit {
  const text = textReader(ownEncodingOf(bytes, encoding))(bytes);
  return text === undefined || text.includes("\0") ? NOT_TEXT : text.replace(/\r\n?/g, "\n");
}

export function readSmallFile(path: string): Buffer | Misfit {
  if (path.includes("\0")) return new Misfit("names no file");
  try {
    const bytes = readHead(path, FILE_MAX_BYTES + 1);
    if (bytes.length > FILE_MAX_BYTES) return new Misfit("names a file of more than 4 MiB, too large for a setting");
    return bytes;
  } catch (error) {
    if (!isSystemError(error)) throw error;
    return new Misfit(WHYS[String(error.code)] ?? `names a file that cannot be read (${String(error.code)})`);
  }
}
