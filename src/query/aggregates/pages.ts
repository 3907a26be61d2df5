/**
 * The memory that tables are made of, handed on from closed windows to open ones. Left to the garbage collector, it
 * would set off full collections, and stay taken until then.
 */

export const PAGE_BITS = 19;
/** A page's size is a power of two, up to this. */
export const PAGE_BYTES_MAX = 2 ** PAGE_BITS;
const FIRST_BYTES = 64;
/** A smaller page costs less to make than to keep. */
const KEPT_FROM_BYTES = 4096;
/** The most that is kept for later tables. */
const SPARE_BYTES_MAX = 64 * 1024 * 1024;

/** By their size. */
const spare = new Map<number, ArrayBuffer[]>();
let spareBytes = 0;

/** The size of the page that follows so many bytes. Small ones grow fourfold, since each costs more than its room. */
export function grownBytes(bytes: number): number {
  return Math.max(FIRST_BYTES, (bytes < KEPT_FROM_BYTES / 2 ? 4 : 2) * bytes);
}

/** The pages of one table. Those that are never given back are simply collected. */
export class Pages {
  sizeBytes = 0;
  #taken: Set<ArrayBuffer> | undefined;

  /** A page of zeros, of the least size that has `bytes`. */
  take(bytes: number): ArrayBuffer {
    const size = 2 ** (32 - Math.clz32(bytes - 1));
    this.sizeBytes += size;
    if (size < KEPT_FROM_BYTES) return new ArrayBuffer(size);
    const used = spare.get(size)?.pop();
    if (used !== undefined) spareBytes -= new Uint8Array(used).fill(0).length;
    const page = used ?? new ArrayBuffer(size);
    (this.#taken ??= new Set()).add(page);
    return page;
  }

  /** Says that nothing will use this page again. */
  giveBack(page: ArrayBuffer): void {
    const size = page.byteLength;
    this.sizeBytes -= size;
    if (this.#taken?.delete(page) !== true) return;
    if (spareBytes + size > SPARE_BYTES_MAX) {
      // Starting afresh keeps pages of a size that is no longer needed from staying for ever.
      spare.clear();
      spareBytes = 0;
    }
    if (spare.get(size)?.push(page) === undefined) spare.set(size, [page]);
    spareBytes += size;
  }

  giveBackAll(): void {
    for (const page of this.#taken ?? []) this.giveBack(page);
  }
}
