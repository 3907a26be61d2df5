import { resolve } from "node:path";
import type { Settings } from "../../config/settings.js";
import { ConfigError, HaltError, TaskError } from "../../base/errors.js";
import type { Occasion, SavepointStore } from "../../runtime/ports/world.js";
import { openStorage } from "../storage/open.js";
import { automaticName, isName, jobLabel, takenBy } from "./names.js";
import { type ObjectStorage, StorageError } from "../storage/storage.js";

const EXTENSION = ".weir";

export interface Listed {
  readonly name: string;
  readonly automatic: boolean;
  readonly savedAtMs: number;
  readonly bytes: number;
}

async function stored<T>(work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (!(error instanceof StorageError)) throw error;
    throw new TaskError(`SAVEPOINT_URL cannot be used. ${error.message}.`, { cause: error });
  }
}

/** The savepoints in `SAVEPOINT_URL`: one file each, holding exactly a checkpoint's bytes. */
export class Savepoints implements SavepointStore {
  readonly #storage: ObjectStorage;
  readonly #settings: Settings;
  readonly #label: string;

  /** A job that reads a file has no `groupId`. */
  static async open(settings: Settings, groupId: string | undefined): Promise<Savepoints> {
    if (settings.savepointUrl === undefined) {
      const message = 'is not set; give the folder or bucket for savepoints, such as "s3://backups/weir"';
      throw new ConfigError([{ setting: "SAVEPOINT_URL", message }]);
    }
    const label = jobLabel(groupId, resolve(settings.checkpointDir ?? "."));
    return new Savepoints(await stored(openStorage(settings.savepointUrl)), settings, label);
  }

  private constructor(storage: ObjectStorage, settings: Settings, label: string) {
    this.#storage = storage;
    this.#settings = settings;
    this.#label = label;
  }

  /** Sorted by name. */
  async list(prefix: string, signal: AbortSignal): Promise<Listed[]> {
    const files = await stored(this.#storage.list(prefix, signal));
    return files.flatMap(({ name: file, timeMs, sizeBytes }) => {
      const name = file.slice(0, -EXTENSION.length);
      if (!file.endsWith(EXTENSION) || !isName(name)) return [];
      return [{ name, automatic: takenBy(name) !== undefined, savedAtMs: timeMs, bytes: sizeBytes }];
    });
  }

  async get(name: string, signal: AbortSignal): Promise<Buffer | undefined> {
    return isName(name) ? stored(this.#storage.get(name + EXTENSION, signal)) : undefined;
  }

  async has(name: string, signal: AbortSignal): Promise<boolean> {
    return isName(name) && (await this.list(name, signal)).some((it) => it.name === name);
  }

  async refuseIfTaken(name: string, signal: AbortSignal): Promise<void> {
    if (!(await this.has(name, signal))) return;
    throw new HaltError(`There is a savepoint ${name} already. Choose another name, or delete that one first.`);
  }

  /** Returns once the bytes have been read back. */
  async create(name: string, bytes: Buffer, signal: AbortSignal): Promise<void> {
    await this.refuseIfTaken(name, signal);
    await stored(this.#storage.put(name + EXTENSION, bytes, signal));
    if ((await this.get(name, signal))?.equals(bytes) === true) return;
    throw new TaskError(`Savepoint ${name} reads back differently. Check the storage, and who else writes there.`);
  }

  delete(name: string, signal: AbortSignal): Promise<void> {
    return stored(this.#storage.delete(name + EXTENSION, signal));
  }

  async keep(bytes: Buffer, occasion: Occasion, signal: AbortSignal): Promise<string> {
    const { savepointKeep, restoreFrom } = this.#settings;
    const listed = await this.list(`auto-${this.#label}-`, signal);
    const earlier = listed.map(({ name }) => name).filter((name) => takenBy(name) === this.#label);
    // A change that is tried again and again must not push the older savepoints out with copies of one.
    const newest = earlier.at(-1);
    const mayBeRepeat = occasion !== "scheduled" && newest?.endsWith(occasion) === true;
    if (mayBeRepeat && (await this.get(newest, signal))?.equals(bytes) === true) return newest;

    const name = automaticName(this.#label, Date.now(), occasion);
    await this.create(name, bytes, signal);
    for (const old of earlier.toReversed().slice(savepointKeep - 1)) {
      if (old !== restoreFrom) await this.delete(old, signal);
    }
    return name;
  }

  close(): Promise<void> {
    return this.#storage.close();
  }
}
