import { Key } from "../../query/aggregates/key.js";
import { firstSlot, IdIndex, tagOf } from "./id-index.js";
import { ENTRY, IdPages, offsetInPage, type Sighting } from "./id-pages.js";

/** The index is made smaller once it takes this much for each id, beyond what an empty one does. */
const INDEX_BYTES_MAX = 22;
const EMPTY_INDEX_BYTES = 5000;
const LAST_LANE = 16;
const NO_SLOT = -1;

/** Remembers the ids of recent events with their times, and tells which events are copies of earlier ones. */
export class IdStore {
  /** The ids of earlier times are forgotten. It may move back. */
  keptFromMs = -Infinity;
  readonly #withinMs: number;
  readonly #spanMs: number;
  readonly #pages = new IdPages();
  readonly #index = new IdIndex(this.#pages);
  /** Of the last search: the position of the copy that stays, and the slot for the event's entry, if it needs one. */
  #winner = 0;
  #slot = NO_SLOT;

  /** `spanMs` is how far the newest events usually lie after `keptFromMs`. */
  constructor(withinMs: number, spanMs: number) {
    this.#withinMs = withinMs;
    this.#spanMs = spanMs;
  }

  get sizeBytes(): number {
    return this.#pages.sizeBytes + this.#index.sizeBytes;
  }

  /** Notes the event, and says whether it is a duplicate. No event is one of itself, or of those that it has displaced. */
  see(id: Key, event: Sighting): boolean {
    this.#search(id, event);
    if (this.#slot !== NO_SLOT && event.timeMs >= this.keptFromMs) {
      // The ids of a fast clock outlive the others, and would keep their pages from being freed.
      const ahead = (8 * (event.timeMs - this.keptFromMs - this.#spanMs)) / this.#spanMs;
      const lane = ahead <= 1 ? 0 : Math.min(LAST_LANE, Math.ceil(Math.log2(ahead)));
      this.#index.set(id.hash, this.#slot, this.#pages.add(id, event, this.#winner, lane));
    }
    return this.#winner !== event.position;
  }

  /** Frees the memory of what is forgotten. */
  release(): void {
    const [pages, index] = [this.#pages, this.#index];
    if (!pages.forgetBefore(this.keptFromMs)) return;
    if (!pages.lacksNumbers && index.sizeBytes <= EMPTY_INDEX_BYTES + INDEX_BYTES_MAX * pages.entries) return;
    index.dropExpired();
    pages.reuseNumbers();
  }

  snapshot(): Uint8Array[] {
    return this.#pages.chunks();
  }

  /** Yields after each small step. */
  *restore(chunks: readonly Uint8Array[]): Generator<void, void> {
    const [id, event] = [new Key(), { timeMs: NaN, partition: 0, position: 0 }];
    for (const chunk of chunks) {
      yield this.#pages.adopt(chunk, (address, idStart, idEnd) => {
        id.set(chunk, idStart, idEnd);
        event.timeMs = id.view.getFloat64(offsetInPage(address) + ENTRY.time, true);
        this.#search(id, event);
        if (this.#slot !== NO_SLOT) this.#index.set(id.hash, this.#slot, address);
      });
    }
  }

  /**
   * Time is cut into periods of DEDUPLICATE_WITHIN. What is near any of an id's times in one period is near the first
   * or the last of them, so the index holds those two alone, however often the id comes.
   */
  #search(id: Key, { timeMs, position }: Sighting): void {
    const { hash } = id;
    const withinMs = this.#withinMs;
    const { tags, slots } = this.#index.segmentOf(hash);
    const tag = tagOf(hash);
    let winner = position;
    let isOwn = false;
    let firstMs = Infinity;
    let lastMs = -Infinity;
    let firstAt = NO_SLOT;
    let lastAt = NO_SLOT;
    let at = firstSlot(tags, hash);
    for (; tags[at] !== 0; at = at + 1 === tags.length ? 0 : at + 1) {
      if (tags[at] !== tag || slots[2 * at] !== hash) continue;
      const view = this.#pages.viewAt(slots[2 * at + 1] as number);
      const entry = offsetInPage(slots[2 * at + 1] as number);
      if (view === undefined || !id.isStoredAt(view, entry + ENTRY.id)) continue;
      const otherMs = view.getFloat64(entry + ENTRY.time, true);
      if (otherMs < this.keptFromMs || Math.abs(otherMs - timeMs) > withinMs) continue;
      winner = view.getInt32(entry + ENTRY.winner, true);
      isOwn ||= winner === position;
      if (Math.floor(otherMs / withinMs) !== Math.floor(timeMs / withinMs)) continue;
      if (otherMs < firstMs) [firstMs, firstAt] = [otherMs, at];
      if (otherMs > lastMs) [lastMs, lastAt] = [otherMs, at];
    }
    this.#winner = isOwn ? position : winner;
    if (timeMs >= firstMs && timeMs <= lastMs) this.#slot = NO_SLOT;
    else this.#slot = firstAt === lastAt ? at : timeMs < firstMs ? firstAt : lastAt;
  }
}
