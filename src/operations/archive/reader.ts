import { stat } from "node:fs/promises";
import { Readable } from "node:stream";
import { type Offer, offersIn, type Unfit } from "../dead-letters/offers.js";
import { HaltError, isSystemError } from "../../base/errors.js";
import { chunksOf } from "../../connectors/input/file.js";
import { openStorage } from "../../connectors/storage/open.js";
import { isObjectOf } from "./objects.js";
import { type ObjectStorage, StorageError } from "../../connectors/storage/storage.js";

/** Whether `name` is a folder or a storage's URL, rather than a file. */
export async function isArchive(name: string): Promise<boolean> {
  if (name.includes("://")) return true;
  try {
    return name !== "-" && (await stat(name)).isDirectory();
  } catch (error) {
    // Whoever opens it as a file says what is wrong with it.
    if (!isSystemError(error)) throw error;
    return false;
  }
}

/** A job's letters in an archive or in one day's folder of it, oldest first. */
export async function* archivedOffers(
  url: string,
  job: string,
  signal: AbortSignal,
): AsyncGenerator<Offer | Unfit, void> {
  let storage: ObjectStorage | undefined;
  try {
    storage = await openStorage(url);
    const objects = (await storage.list("", signal)).filter(({ name }) => isObjectOf(job, name));
    if (objects.length === 0) {
      throw new HaltError(`That archive has no dead letters of job ${job}. Name DLQ_ARCHIVE_URL, or one day in it.`);
    }
    for (const { name } of objects) {
      const bytes = await storage.get(name, signal);
      if (bytes === undefined) continue;
      yield* offersIn(
        chunksOf(name, () => Readable.from([bytes])),
        name,
      );
    }
  } catch (error) {
    if (!(error instanceof StorageError)) throw error;
    throw new HaltError(error.message, { cause: error });
  } finally {
    await storage?.close();
  }
}
