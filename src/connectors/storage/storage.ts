/** Named files in a folder or a bucket, for savepoints and the archive of dead letters. */

export interface StoredFile {
  readonly name: string;
  readonly sizeBytes: number;
  /** When it was last put. */
  readonly timeMs: number;
}

/**
 * A name is a relative path with `/` between its parts. Every call rejects promptly with the signal's reason when that
 * aborts, and with a `StorageError` when the storage fails.
 */
export interface ObjectStorage {
  /** Replaces what had that name. A reader sees the old bytes or the new ones, never a part. */
  put(name: string, bytes: Uint8Array, signal: AbortSignal): Promise<void>;
  get(name: string, signal: AbortSignal): Promise<Buffer | undefined>;
  /** Every file whose name begins with `prefix`, at any depth, sorted by name. */
  list(prefix: string, signal: AbortSignal): Promise<StoredFile[]>;
  /** It is no fault if there is no such file. */
  delete(name: string, signal: AbortSignal): Promise<void>;
  close(): Promise<void>;
}

/** The storage could not do what was asked. The message names the cause and the way out. */
export class StorageError extends Error {
  override readonly name = "StorageError";
}

const PART_MAX_BYTES = 255;

/** Whether a name means the same in a folder and in a bucket, and cannot lead out of either. */
export function isStorageName(name: string): boolean {
  const isPart = (part: string): boolean => /^(?!\.\.?$)[^\\\p{Cc}\p{Cs}]+$/u.test(part);
  return name.split("/").every((part) => isPart(part) && Buffer.byteLength(part) <= PART_MAX_BYTES);
}

export function checkedName(name: string): string {
  if (isStorageName(name)) return name;
  const rule = `each part between slashes has 1 to ${PART_MAX_BYTES} bytes, no backslash, and is neither . nor ..`;
  throw new StorageError(`${JSON.stringify(name.slice(0, 100))} cannot name a stored file; ${rule}`);
}

export function byName(a: StoredFile, b: StoredFile): number {
  return a.name < b.name ? -1 : Number(a.name > b.name);
}
