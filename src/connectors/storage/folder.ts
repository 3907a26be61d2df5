import { readdir, readFile, stat, unlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import { unlessAborted } from "../../base/clock.js";
import { isSystemError } from "../../base/errors.js";
import { explainDiskFault, isUnfinished, makeFolder, replaceFile, syncFolder } from "./disk.js";
import { byName, checkedName, type ObjectStorage, StorageError, type StoredFile } from "./storage.js";

async function unlessAbsent<T>(work: Promise<T>, ...alsoAbsent: string[]): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (!isSystemError(error, "ENOENT", ...alsoAbsent)) throw error;
    return undefined;
  }
}

/** Goes only into the folders that can hold a match. `inside` is empty or ends with a slash. */
async function* walk(root: string, inside: string, prefix: string): AsyncGenerator<StoredFile> {
  for (const entry of (await unlessAbsent(readdir(join(root, inside), { withFileTypes: true }))) ?? []) {
    const name = inside + entry.name;
    if (entry.isDirectory()) {
      // A volume's root has this folder, which only root may read.
      if (name === "lost+found") continue;
      if (name.startsWith(prefix) || prefix.startsWith(`${name}/`)) yield* walk(root, `${name}/`, prefix);
    } else if (name.startsWith(prefix) && !isUnfinished(entry.name)) {
      const stats = await unlessAbsent(stat(join(root, name)));
      if (stats?.isFile()) yield { name, sizeBytes: stats.size, timeMs: Math.floor(stats.mtimeMs) };
    }
  }
}

/** The folder is made by the first `put`. */
export function folderStorage(root: string): ObjectStorage {
  async function attempt<T>(action: string, name: string, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    signal.throwIfAborted();
    try {
      return await unlessAborted(work(), signal);
    } catch (error) {
      if (!isSystemError(error)) throw error;
      throw new StorageError(`Cannot ${action} ${join(root, name)}: ${explainDiskFault(error)}`, { cause: error });
    }
  }

  const pathOf = (name: string): string => join(root, checkedName(name));

  return {
    put: (name, bytes, signal) =>
      attempt("write", name, signal, async () => {
        await makeFolder(dirname(pathOf(name)));
        await replaceFile(pathOf(name), bytes);
      }),
    get: (name, signal) => attempt("read", name, signal, () => unlessAbsent(readFile(pathOf(name)), "EISDIR")),
    list: (prefix, signal) =>
      attempt("list", "", signal, async () => {
        const files: StoredFile[] = [];
        for await (const file of walk(root, "", prefix)) {
          signal.throwIfAborted();
          files.push(file);
        }
        return files.sort(byName);
      }),
    delete: (name, signal) =>
      attempt("delete", name, signal, async () => {
        await unlessAbsent(unlink(pathOf(name)), "EISDIR");
        await unlessAbsent(syncFolder(dirname(pathOf(name))));
      }),
    close: () => Promise.resolve(),
  };
}
