import { decodeLastSeen, encodeLastSeen, type LastSeen, sizeOfLastSeen } from "../../query/points/last-seen.js";

/** A page is full once its entries take this much memory. */
const PAGE_BYTES = 256 * 1024;

/** Entries in the order of their windows. It is stored as one chunk, which is written again only if it is repacked. */
interface Page {
  readonly entries: LastSeen[];
  /** What they take, and what those of them take that have not been replaced or forgotten. */
  bytes: number;
  liveBytes: number;
  /** So many at the front have been forgotten. */
  forgotten: number;
  chunk?: Uint8Array | undefined;
}

/**
 * The last that was seen of each group. New entries go to the end, so the stale ones are at the front, and a checkpoint
 * writes little but the groups that have had an event.
 */
export class SeriesMemory {
  readonly #slots = new Map<string, { seen: LastSeen; page: Page }>();
  #pages: Page[] = [];
  /** Whether a page has lost half of its entries. */
  #isSparse = false;
  newestEndMs = -Infinity;

  get size(): number {
    return this.#slots.size;
  }

  get isEmpty(): boolean {
    return this.#slots.size === 0;
  }

  get sizeBytes(): number {
    return this.#pages.reduce((sum, { bytes, chunk }) => sum + bytes + (chunk?.length ?? 0), 0);
  }

  get(key: string): LastSeen | undefined {
    return this.#slots.get(key)?.seen;
  }

  *all(): Iterable<LastSeen> {
    for (const { seen } of this.#slots.values()) yield seen;
  }

  /** It is of no earlier window than any other. */
  put(seen: LastSeen): void {
    this.#putIn(lastWithRoom(this.#pages), seen);
  }

  /** Forgets the stale entries, and repacks the pages that have lost half of theirs. It yields after each page. */
  *tidy(isStale: (seen: LastSeen) => boolean): Generator<undefined, void> {
    for (const page of this.#pages) {
      const { entries } = page;
      for (let seen; (seen = entries[page.forgotten]) !== undefined && isStale(seen); page.forgotten++) {
        if (this.get(seen.key) !== seen) continue;
        this.#slots.delete(seen.key);
        this.#lose(page, seen);
      }
      if (page.forgotten < entries.length) break;
      yield;
    }
    if (this.#isSparse) yield* this.#repack();
  }

  /** They may hold entries that later ones replace, or that are stale. */
  chunks(): Uint8Array[] {
    return this.#pages.map((page) => (page.chunk ??= encodeLastSeen(page.entries)));
  }

  /** Chunks come in their order. */
  absorb(chunk: Uint8Array): void {
    const page = newPage();
    this.#pages.push(page);
    for (const seen of decodeLastSeen(chunk)) this.#putIn(page, seen);
    page.chunk = chunk;
  }

  #putIn(page: Page, seen: LastSeen): void {
    const slot = this.#slots.get(seen.key);
    if (slot === undefined) this.#slots.set(seen.key, { seen, page });
    else {
      this.#lose(slot.page, slot.seen);
      slot.seen = seen;
      slot.page = page;
    }
    const bytes = sizeOfLastSeen(seen);
    page.entries.push(seen);
    page.bytes += bytes;
    page.liveBytes += bytes;
    page.chunk = undefined;
    this.newestEndMs = Math.max(this.newestEndMs, seen.endMs);
  }

  #lose(page: Page, seen: LastSeen): void {
    page.liveBytes -= sizeOfLastSeen(seen);
    this.#isSparse ||= isSparse(page);
  }

  /** What is left of a sparse page joins the page before it, while that has room. */
  *#repack(): Generator<undefined, void> {
    const pages: Page[] = [];
    for (const page of this.#pages) {
      if (!isSparse(page)) pages.push(page);
      else if (page.liveBytes > 0) {
        for (const seen of page.entries) if (this.get(seen.key) === seen) this.#putIn(lastWithRoom(pages), seen);
        yield;
      }
    }
    [this.#pages, this.#isSparse] = [pages, false];
  }
}

function newPage(): Page {
  return { entries: [], bytes: 0, liveBytes: 0, forgotten: 0 };
}

function lastWithRoom(pages: Page[]): Page {
  if ((pages.at(-1)?.bytes ?? Infinity) >= PAGE_BYTES) pages.push(newPage());
  return pages.at(-1) as Page;
}

function isSparse({ bytes, liveBytes }: Page): boolean {
  return 2 * liveBytes <= bytes;
}
