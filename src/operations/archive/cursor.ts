import type { ObjectStorage } from "../../connectors/storage/storage.js";

/** Stored in the archive. Every letter before `offset`, of the topic or the file with that identity, is there. */
export interface ArchiveCursor {
  readonly version: 1;
  readonly identity: string | undefined;
  readonly offset: number;
}

/** Without a cursor that can be read the letters are archived from their start, which repeats nothing. */
export async function readCursor(
  storage: ObjectStorage,
  job: string,
  signal: AbortSignal,
): Promise<ArchiveCursor | undefined> {
  const bytes = await storage.get(`${job}.cursor.json`, signal);
  try {
    const cursor = JSON.parse(bytes?.toString() ?? "null") as ArchiveCursor | null;
    return cursor?.version === 1 && Number.isSafeInteger(cursor.offset) ? cursor : undefined;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return undefined;
  }
}

export function writeCursor(
  storage: ObjectStorage,
  job: string,
  cursor: ArchiveCursor,
  signal: AbortSignal,
): Promise<void> {
  return storage.put(`${job}.cursor.json`, Buffer.from(JSON.stringify(cursor)), signal);
}
