import { HaltError } from "../../base/errors.js";
import { dataViewOf } from "../../base/text-span.js";
import { grownBytes, PAGE_BITS, PAGE_BYTES_MAX, type Pages } from "./pages.js";

// V8 folds a module's own constants into the code, and loads an imported one at every use.
const OFFSET_BITS = PAGE_BITS;
const OFFSET_MASK = PAGE_BYTES_MAX - 1;
/** As many as a positive 32-bit address can name. */
const MAX_PAGES = 2 ** (31 - OFFSET_BITS);

const NO_PAGE = Buffer.alloc(0);
const NO_VIEW = dataViewOf(NO_PAGE);

/** The address of nothing. */
export const NOWHERE = 0;
/** Whoever holds an address may set this bit in it, which changes nothing about what it names. */
export const FLAG = 1 << 31;

export function offsetOf(address: number): number {
  return address & OFFSET_MASK;
}

/** One table's bytes, outside the JavaScript heap. They are handed out zeroed, never move, and are freed together. */
export class Arena {
  sizeBytes = 0;
  /** What was read ahead. It is kept only so that the compiler cannot drop the reads. */
  lastRead = 0;
  readonly pages: Pages;
  // Page 0 stays empty, so that no address is NOWHERE.
  readonly #buffers: Buffer[] = [NO_PAGE];
  readonly #views: DataView[] = [NO_VIEW];
  #next = NOWHERE;
  #freeBytes = 0;

  constructor(pages: Pages) {
    this.pages = pages;
  }

  /** The address of `length` new bytes, all on one page. */
  allocate(length: number): number {
    if (length >= this.#freeBytes) this.#addPage(length);
    const address = this.#next;
    this.#next += length;
    this.#freeBytes -= length;
    return address;
  }

  page(address: number): Buffer {
    return this.#buffers[(address >>> OFFSET_BITS) & (MAX_PAGES - 1)] as Buffer;
  }

  view(address: number): DataView {
    return this.#views[(address >>> OFFSET_BITS) & (MAX_PAGES - 1)] as DataView;
  }

  /** Brings the bytes at the first `count` addresses into the processor's cache. */
  readAhead(addresses: Int32Array, count: number): void {
    let read = 0;
    for (let at = 0; at < count; at++) {
      const address = addresses[at] as number;
      read ^= this.page(address)[address & OFFSET_MASK] as number;
    }
    this.lastRead = read;
  }

  #addPage(length: number): void {
    if (this.#buffers.length === MAX_PAGES) {
      throw new HaltError("a window holds 2 GiB of tags and distinct values; use a shorter one, or fewer groups");
    }
    const bytes = Math.max(grownBytes((this.#buffers.at(-1) as Buffer).length), 2 * length);
    const page = Buffer.from(this.pages.take(Math.min(bytes, PAGE_BYTES_MAX)));
    this.#next = this.#buffers.length << OFFSET_BITS;
    this.#freeBytes = page.length;
    this.sizeBytes += page.length;
    this.#buffers.push(page);
    this.#views.push(dataViewOf(page));
  }
}
