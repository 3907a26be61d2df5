/** Checkpoints in a folder: one file each, named by its sequence number and holding exactly its bytes. */
import assert from "node:assert/strict";
import { readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { unlessAborted } from "../../base/clock.js";
import { ConfigError, isSystemError, TaskError } from "../../base/errors.js";
import type { CheckpointStore, StoredCheckpoint } from "../../runtime/ports/ports.js";
import { explainDiskFault, isUnfinished, makeFolder, replaceFile } from "./disk.js";
import { lockFolder, type Unlock } from "./folder-lock.js";

const KEPT = 2;

function pathOf(folder: string, sequence: number): string {
  return join(folder, `checkpoint-${String(sequence).padStart(12, "0")}.weir`);
}

/** Oldest first. */
async function sequencesIn(folder: string): Promise<number[]> {
  const digits = (await readdir(folder)).flatMap((name) => /^checkpoint-(\d{12,})\.weir$/.exec(name)?.[1] ?? []);
  return digits.map(Number).sort((a, b) => a - b);
}

async function readLast(folder: string): Promise<StoredCheckpoint | undefined> {
  for (let missing: number | undefined; ;) {
    const sequence = (await sequencesIn(folder)).at(-1);
    if (sequence === undefined) return undefined;
    try {
      return { sequence, bytes: await readFile(pathOf(folder, sequence)) };
    } catch (error) {
      // A running job may have trimmed it since the listing, and then there is a newer one.
      if (!isSystemError(error, "ENOENT") || sequence === missing) throw error;
      missing = sequence;
    }
  }
}

function badFolder(folder: string, why: string): ConfigError {
  return new ConfigError([{ setting: "CHECKPOINT_DIR", message: `${JSON.stringify(folder)} ${why}` }]);
}

/** A folder that can never be used is a fault of the settings. Anything else may pass. */
function openingFault(folder: string, error: NodeJS.ErrnoException): Error {
  if (error.syscall === "listen" && isSystemError(error, "ENOTSUP", "EINVAL", "EPERM")) {
    return badFolder(folder, "is on a file system that cannot hold its lock, a socket; use a local disk or a volume");
  }
  if (isSystemError(error, "EACCES", "EPERM", "EROFS", "ENOTDIR", "EEXIST")) {
    return badFolder(folder, `cannot hold checkpoints: ${explainDiskFault(error)}`);
  }
  return new TaskError(`Cannot read the checkpoints in ${folder}: ${explainDiskFault(error)}`, { cause: error });
}

/** Reads the last checkpoint and changes nothing, so it is safe beside a running job. */
export async function peekFileCheckpoint(folder: string): Promise<StoredCheckpoint | undefined> {
  try {
    return await readLast(folder);
  } catch (error) {
    if (!isSystemError(error)) throw error;
    if (error.code === "ENOENT" && error.syscall === "scandir") return undefined;
    throw openingFault(folder, error);
  }
}

export function fileCheckpointStore(folder: string): CheckpointStore {
  let unlock: Unlock | undefined;
  let lastSequence = -Infinity;
  /** The disk's work cannot be cut short, so the lock is kept until it has ended even if its caller has gone. */
  let busy: Promise<unknown> = Promise.resolve();

  async function inTurn<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
    signal.throwIfAborted();
    const result = busy.then(work);
    busy = Promise.allSettled([result]);
    return unlessAborted(result, signal);
  }

  async function open(): Promise<StoredCheckpoint | undefined> {
    try {
      await makeFolder(folder);
      unlock ??= await lockFolder(folder);
      if (unlock === undefined) {
        throw badFolder(folder, "is in use by another Weir process; stop that one, or give this one its own folder");
      }
      for (const name of (await readdir(folder)).filter(isUnfinished)) await rm(join(folder, name), { force: true });
      const last = await readLast(folder);
      lastSequence = last?.sequence ?? -Infinity;
      return last;
    } catch (error) {
      if (!isSystemError(error)) throw error;
      throw openingFault(folder, error);
    }
  }

  async function write({ sequence, bytes }: StoredCheckpoint): Promise<void> {
    assert(unlock !== undefined, "a checkpoint was committed without the folder's lock");
    assert(sequence >= lastSequence, "a checkpoint's sequence number went backwards");
    try {
      await replaceFile(pathOf(folder, sequence), bytes);
      lastSequence = sequence;
      for (const old of (await sequencesIn(folder)).slice(0, -KEPT)) await rm(pathOf(folder, old), { force: true });
    } catch (error) {
      if (!isSystemError(error)) throw error;
      const message = `Cannot write checkpoint ${sequence} to ${folder}: ${explainDiskFault(error)}`;
      throw new TaskError(`${message}. The last checkpoint is safe.`, { cause: error });
    }
  }

  return {
    publishesDeadLetters: false,
    fenceAndRead: (signal) => inTurn(open, signal),
    commit(checkpoint, deadLetters, signal) {
      assert(deadLetters.length === 0, "a folder cannot publish dead letters");
      return inTurn(() => write(checkpoint), signal);
    },
    async close() {
      await busy;
      const release = unlock;
      unlock = undefined;
      await release?.();
    },
  };
}
