import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { open, stat } from "node:fs/promises";
import { HaltError, isSystemError } from "../../base/errors.js";
import type { Chunks } from "./peek.js";

const CHUNK_BYTES = 256 * 1024;
const SAMPLED_CHUNKS = 64;

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file; check its path",
  EACCES: "permission is denied; check who may read it",
  EISDIR: "it is a folder; name a file in it, or pipe its files to -",
};

function unreadable(path: string, error: NodeJS.ErrnoException): HaltError {
  return new HaltError(`cannot read ${path}: ${CAUSES[error.code ?? ""] ?? error.message}`, { cause: error });
}

/** A stream's bytes. What keeps them from being read is a `HaltError`. */
export async function* chunksOf(name: string, openStream: () => NodeJS.ReadableStream): Chunks {
  try {
    for await (const chunk of openStream()) yield typeof chunk === "string" ? Buffer.from(chunk) : chunk;
  } catch (error) {
    if (!isSystemError(error)) throw error;
    throw unreadable(name, error);
  }
}

export async function* fileChunks(path: string, progress?: (bytesRead: number) => void): Chunks {
  let bytesRead = 0;
  for await (const chunk of chunksOf(path, () => createReadStream(path, { highWaterMark: CHUNK_BYTES }))) {
    progress?.((bytesRead += chunk.length));
    yield chunk;
  }
}

/**
 * A file's size, and a digest of that and of its content: all of it up to 16 MiB, and as much spread evenly beyond.
 * A pipe has neither, since it can be read only once.
 */
export async function identify(path: string): Promise<{ size: number; identity: string } | undefined> {
  try {
    const status = await stat(path);
    if (!status.isFile()) return undefined;
    const { size } = status;
    const hash = createHash("sha256").update(`${size}\n`);
    const step = Math.max(CHUNK_BYTES, Math.floor((size - CHUNK_BYTES) / (SAMPLED_CHUNKS - 1)));
    const buffer = Buffer.alloc(CHUNK_BYTES);
    const file = await open(path);
    try {
      for (let position = 0; position < size; position += step) {
        hash.update(buffer.subarray(0, (await file.read({ buffer, position })).bytesRead));
      }
    } finally {
      await file.close();
    }
    return { size, identity: hash.digest("hex").slice(0, 32) };
  } catch (error) {
    if (!isSystemError(error)) throw error;
    throw unreadable(path, error);
  }
}
