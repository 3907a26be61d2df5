/** Writing to a disk so that a crash or a power cut leaves all or nothing. */
import { randomBytes } from "node:crypto";
import { mkdir, open, rename, rm } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { isSystemError } from "../../base/errors.js";

/** What Weir stores holds events and keys, so it is its owner's alone. */
export const FILE_MODE = 0o600;
const FOLDER_MODE = 0o700;

/** Whether this is the name of a file that is being written, or was when its writer crashed. */
export function isUnfinished(fileName: string): boolean {
  return /^\.weir-[\da-f]{16}\.tmp$/.test(fileName);
}

/** Makes the folder's list of names durable, where the system can. */
export async function syncFolder(folder: string): Promise<void> {
  if (process.platform === "win32") return;
  const handle = await open(folder, "r");
  try {
    await handle.sync();
  } catch (error) {
    // Some network file systems have no such call for a folder.
    if (!isSystemError(error, "EINVAL", "ENOTSUP")) throw error;
  } finally {
    await handle.close();
  }
}

export async function makeFolder(folder: string): Promise<void> {
  const firstMade = await mkdir(resolve(folder), { recursive: true, mode: FOLDER_MODE });
  if (firstMade === undefined) return;
  for (let made = resolve(folder); made.length >= firstMade.length; made = dirname(made)) {
    await syncFolder(dirname(made));
  }
}

/** Writes, syncs, renames and syncs the folder. Where it fails, what was at `path` is whole and nothing is left over. */
export async function replaceFile(path: string, bytes: Uint8Array): Promise<void> {
  const unfinished = join(dirname(path), `.weir-${randomBytes(8).toString("hex")}.tmp`);
  const handle = await open(unfinished, "wx", FILE_MODE);
  try {
    try {
      await handle.writeFile(bytes);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await rename(unfinished, path);
  } finally {
    await rm(unfinished, { force: true });
  }
  await syncFolder(dirname(path));
}

const FULL = "the disk is full; free some space or enlarge it";
const FORBIDDEN = "this user may not use it; change its owner or mode, or choose another place";
const NOT_A_FOLDER = "a file stands where a folder must be; choose another place";

const EXPLANATIONS: Readonly<Record<string, string>> = {
  ENOSPC: FULL,
  EDQUOT: FULL,
  EFBIG: "the file would pass the size limit; raise it (ulimit -f), or choose another file system",
  EACCES: FORBIDDEN,
  EPERM: FORBIDDEN,
  EROFS: "the file system is read-only; mount a writable volume there, or choose another place",
  ENOTDIR: NOT_A_FOLDER,
  EEXIST: NOT_A_FOLDER,
  EISDIR: "a folder stands where a file must be; choose another name",
  ENOENT: "it is gone; check that its volume is mounted",
  EMFILE: "too many files are open; raise the limit (ulimit -n)",
};

/** The cause of a disk's fault, and the way out. */
export function explainDiskFault({ code = "unknown" }: { code?: string }): string {
  return `${EXPLANATIONS[code] ?? "the disk failed; check it and its mount"} (${code})`;
}
