/**
 * The ids that a job remembers, as they lie in memory and in checkpoints. Numbers are little-endian.
 *
 *     entry = time in ms: f64 | partition's hash: u16 | winner: i32 | length: u8 | id
 */
import { HaltError } from "../../base/errors.js";
import { dataViewOf } from "../../base/text-span.js";
import { hashBytes, type Key, storeKey } from "../../query/aggregates/key.js";
import { Pages } from "../../query/aggregates/pages.js";

export const ENTRY = { time: 0, partition: 8, winner: 10, id: 14 } as const;

const OFFSET_BITS = 16;
const PAGE_BYTES_MIN = 512;
const PAGE_BYTES_MAX = 2 ** OFFSET_BITS;
const MAX_PAGES = 2 ** (32 - OFFSET_BITS);

/** An event, as far as its id's entry tells of it. */
export interface Sighting {
  timeMs: number;
  /** A hash of its partition's name, by which a split deals the entries out. */
  partition: number;
  /** A hash of its position in the input. */
  position: number;
}

interface Page {
  readonly number: number;
  readonly bytes: Uint8Array;
  readonly view: DataView;
  /** Otherwise its bytes are a part of a checkpoint's. */
  readonly isOwn: boolean;
  usedBytes: number;
  entries: number;
  latestMs: number;
  /** What a checkpoint was last given of it. */
  chunk: Uint8Array | undefined;
}

export function hashOfName(name: string): number {
  const bytes = Buffer.from(name);
  return hashBytes(bytes, 0, bytes.length, 0);
}

export function pageOf(address: number): number {
  return address >>> OFFSET_BITS;
}

export function offsetInPage(address: number): number {
  return address & (PAGE_BYTES_MAX - 1);
}

function entryEnd(bytes: Uint8Array, at: number): number {
  return at + ENTRY.id + 1 + (bytes[at + ENTRY.id] as number);
}

/** The entries of these partitions, and of the few others that share a hash with one. */
export function entriesOf(chunks: readonly Uint8Array[], partitions: readonly string[]): Uint8Array[] {
  const hashes = new Set(partitions.map((name) => hashOfName(name) & 0xffff));
  return chunks.flatMap((chunk) => {
    const [view, kept] = [dataViewOf(chunk), new Uint8Array(chunk.length)];
    let length = 0;
    for (let at = 0, end; at < chunk.length; at = end) {
      end = entryEnd(chunk, at);
      if (!hashes.has(view.getUint16(at + ENTRY.partition, true))) continue;
      kept.set(chunk.subarray(at, end), length);
      length += end - at;
    }
    return length > 0 ? [kept.slice(0, length)] : [];
  });
}

/** Entries never change, so a checkpoint writes only the pages that have grown. A page is freed once all of its have expired. */
export class IdPages {
  sizeBytes = 0;
  entries = 0;
  /** By a page's number: 1 unless it has been freed. */
  liveness = new Uint8Array(16);
  /** By a page's number. No address is 0, so no page has that one. */
  readonly #views: (DataView | undefined)[] = [undefined];
  readonly #memory = new Pages();
  readonly #pages = new Set<Page>();
  /** For each lane, the page that is being filled. */
  readonly #open: (Page | undefined)[] = [];
  /** Numbers to use again, and those that the index may still hold. */
  #unused: number[] = [];
  #expired: number[] = [];
  #firstToExpireMs = Infinity;

  /** Whether the index should drop what has expired, so that the numbers of those pages can be used again. */
  get lacksNumbers(): boolean {
    return this.#expired.length >= MAX_PAGES / 8;
  }

  /** Nothing where the entry's page has been freed. */
  viewAt(address: number): DataView | undefined {
    return this.#views[pageOf(address)];
  }

  /** Gives the new entry's address. Those of one `lane` should expire at about one time. */
  add(id: Key, event: Sighting, winner: number, lane: number): number {
    const size = ENTRY.id + 1 + id.end - id.start;
    let page = this.#open[lane];
    if (page === undefined || page.usedBytes + size > page.bytes.length) {
      const bytes = Math.min(PAGE_BYTES_MAX, Math.max(PAGE_BYTES_MIN, Math.ceil(this.sizeBytes / 64)));
      page = this.#open[lane] = this.#newPage(new Uint8Array(this.#memory.take(bytes)), true);
      this.#firstToExpireMs = Math.min(this.#firstToExpireMs, event.timeMs);
    }
    const { view, usedBytes: at } = page;
    view.setFloat64(at + ENTRY.time, event.timeMs, true);
    view.setUint16(at + ENTRY.partition, event.partition, true);
    view.setInt32(at + ENTRY.winner, winner, true);
    storeKey(id, view, at + ENTRY.id);
    if (event.timeMs > page.latestMs) page.latestMs = event.timeMs;
    page.usedBytes += size;
    page.entries++;
    this.entries++;
    return (page.number << OFFSET_BITS) | at;
  }

  /** Takes a stored chunk as a page, with no copy, and shows each of its entries. */
  adopt(chunk: Uint8Array, see: (address: number, idStart: number, idEnd: number) => void): void {
    const page = this.#newPage(chunk, false);
    for (let at = 0; at < chunk.length; at = entryEnd(chunk, at)) {
      page.latestMs = Math.max(page.latestMs, page.view.getFloat64(at + ENTRY.time, true));
      page.entries++;
      see((page.number << OFFSET_BITS) | at, at + ENTRY.id + 1, entryEnd(chunk, at));
    }
    [page.usedBytes, page.chunk] = [chunk.length, chunk];
    this.entries += page.entries;
    this.#firstToExpireMs = Math.min(this.#firstToExpireMs, page.latestMs);
  }

  /** Says whether it has freed any page. */
  forgetBefore(timeMs: number): boolean {
    if (timeMs <= this.#firstToExpireMs) return false;
    const before = this.#pages.size;
    this.#firstToExpireMs = Infinity;
    for (const page of this.#pages) {
      if (page.latestMs < timeMs) this.#free(page);
      else this.#firstToExpireMs = Math.min(this.#firstToExpireMs, page.latestMs);
    }
    return this.#pages.size < before;
  }

  /** For when the index holds no address of a freed page. */
  reuseNumbers(): void {
    [this.#unused, this.#expired] = [this.#unused.concat(this.#expired), []];
  }

  /** A page that has not grown gives the very same chunk as before. Its bytes are valid until a page is freed. */
  chunks(): Uint8Array[] {
    return Array.from(this.#pages, (page) => {
      if (page.chunk?.length !== page.usedBytes) page.chunk = page.bytes.subarray(0, page.usedBytes);
      return page.chunk;
    });
  }

  #newPage(bytes: Uint8Array, isOwn: boolean): Page {
    const number = this.#unused.pop() ?? this.#views.length;
    if (number === MAX_PAGES) {
      throw new HaltError("The ids of DEDUPLICATE_BY take over 3 GiB. Shorten DEDUPLICATE_WITHIN, or use SHARDS.");
    }
    if (number === this.liveness.length) this.liveness = Uint8Array.from([...this.liveness, ...new Uint8Array(number)]);
    this.liveness[number] = 1;
    const view = (this.#views[number] = dataViewOf(bytes));
    const page = { number, bytes, view, isOwn, usedBytes: 0, entries: 0, latestMs: -Infinity, chunk: undefined };
    this.#pages.add(page);
    this.sizeBytes += bytes.length;
    return page;
  }

  #free(page: Page): void {
    const lane = this.#open.indexOf(page);
    if (lane >= 0) this.#open[lane] = undefined;
    this.#pages.delete(page);
    if (page.isOwn) this.#memory.giveBack(page.bytes.buffer as ArrayBuffer);
    this.#views[page.number] = undefined;
    this.liveness[page.number] = 0;
    this.#expired.push(page.number);
    this.sizeBytes -= page.bytes.length;
    this.entries -= page.entries;
  }
}
