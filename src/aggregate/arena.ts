import { HaltError } from "../errors.js";
import { dataViewOf } from "../text-span.js";

const OFFSET_BITS = 20;
const MAX_PAGE_BYTES = 2 ** OFFSET_BITS;
const FIRST_PAGE_BYTES = 64;
/** As many as a positive 32-bit address can name. */
const MAX_PAGES = 2 ** (31 - OFFSET_BITS);

const NO_PAGE = Buffer.alloc(0);
const NO_VIEW = dataViewOf(NO_PAGE);

/** The address of nothing. */
export const NOWHERE = 0;

export function offsetOf(address: number): number {
  return address & (MAX_PAGE_BYTES - 1);
}

/** One table's bytes, outside the JavaScript heap. They are handed out zeroed, never move, and are freed together. */
export class Arena {
  sizeBytes = 0;
  // Page 0 stays empty, so that no address is NOWHERE.
  readonly #pages: Buffer[] = [NO_PAGE];
  readonly #views: DataView[] = [NO_VIEW];
  #next = NOWHERE;
  #freeBytes = 0;

  /** The address of `length` new bytes, all on one page. */
  allocate(length: number): number {
    if (length >= this.#freeBytes) this.#addPage(length);
    const address = this.#next;
    this.#next += length;
    this.#freeBytes -= length;
    return address;
  }

  page(address: number): Buffer {
    return this.#pages[address >>> OFFSET_BITS] as Buffer;
  }

  view(address: number): DataView {
    return this.#views[address >>> OFFSET_BITS] as DataView;
  }

  #addPage(length: number): void {
    if (this.#pages.length === MAX_PAGES) {
      throw new HaltError("a window holds 2 GiB of tags and distinct values; use a shorter one, or fewer groups");
    }
    const page = Buffer.alloc(Math.min(MAX_PAGE_BYTES, Math.max(FIRST_PAGE_BYTES, this.sizeBytes, 2 * length)));
    this.#next = this.#pages.length << OFFSET_BITS;
    this.#freeBytes = page.length;
    this.sizeBytes += page.length;
    this.#pages.push(page);
    this.#views.push(dataViewOf(page));
  }
}
