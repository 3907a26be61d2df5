import assert from "node:assert/strict";
import type { Clock } from "../../base/clock.js";
import { pushTo } from "../../base/lists.js";
import type { StoredCheckpoint } from "../ports/ports.js";
import { damaged, type Section, unpack } from "./container.js";
import { type StoredItem, LIST, type StoredLists } from "./lists.js";
import { migratedHeader } from "./migration.js";
import { jsonIn, KIND, linesIn, type LogState, type StoredHeader } from "./sections.js";

/** An item is missing while it is a copy of one that was written before the base. A later checkpoint rewrites it. */
type Items = readonly (StoredItem | undefined)[];

const NO_IDS = new Uint8Array(0);

/** What a log holds, in its parts as they are stored, and in their sections. */
export interface LogSize {
  parts: number;
  bytes: number;
  sectionBytes: number;
}

/** Of a checkpoint's last part. */
export async function readHeader(bytes: Buffer, clock: Clock): Promise<StoredHeader> {
  for await (const section of unpack(bytes, () => clock.yieldToEventLoop())) {
    if (section.kind !== KIND.header) throw damaged("its last part is missing");
    return migratedHeader(jsonIn(section));
  }
  assert.fail("a checkpoint with a sound checksum is empty");
}

/** Reads the checkpoints from a base to the last one, a part at a time. */
export class LogReader {
  readonly size: LogSize = { parts: 0, bytes: 0, sectionBytes: 0 };
  /** Without them, each page of ids is given as empty. */
  withIds = true;
  readonly #stored: Pick<StoredCheckpoint, "bytes" | "earlier">;
  readonly #log: LogState | undefined;
  readonly #clock: Clock;
  /** For each query, the lists of the checkpoint that was read last, and the pieces of those of the next. */
  #lists: Map<number, Items>[] = [];
  #pieces = [new Map<number, Items[]>()];

  /** `log` is that of the last checkpoint's header. */
  constructor(stored: Pick<StoredCheckpoint, "bytes" | "earlier">, log: LogState | undefined, clock: Clock) {
    this.#stored = stored;
    this.#log = log;
    this.#clock = clock;
  }

  /** The last checkpoint's, once all is read. */
  get lists(): StoredLists[] {
    const isWhole = this.#lists.every((lists) => [...lists.values()].every((items) => !items.includes(undefined)));
    assert(isWhole, "a checkpoint whose parts are all there lacks items of a list");
    return this.#lists as Map<number, readonly StoredItem[]>[];
  }

  /** Reads all, and gives the chunks of the last checkpoint's tables in their order. */
  async *read(): AsyncIterable<readonly [table: number, chunk: Uint8Array]> {
    const live = new Set<number>();
    for (const [first, last] of this.#log?.tables ?? []) for (let id = first; id <= last; id++) live.add(id);
    let table: number | undefined;
    for await (const section of this.#sections()) {
      if (section.kind === KIND.table) {
        const id = jsonIn(section) as number;
        table = this.#log === undefined || live.has(id) ? id : undefined;
      } else if (section.kind !== KIND.tableChunk) this.#addToList(section);
      else if (table !== undefined) yield [table, section.bytes];
    }
  }

  async *#sections(): AsyncIterable<Section> {
    const { size } = this;
    const { bytes, earlier = [] } = this.#stored;
    for await (const part of earlier) yield* this.#sectionsOf(part);
    const { parts = 0, bytes: earlierBytes = 0 } = this.#log ?? {};
    if (size.parts !== parts || size.bytes !== earlierBytes) {
      throw damaged(`it needs ${parts} earlier parts of ${earlierBytes} bytes, and has ${size.parts} of ${size.bytes}`);
    }
    yield* this.#sectionsOf(bytes);
  }

  async *#sectionsOf(part: Buffer): AsyncIterable<Section> {
    const { size } = this;
    let isLast = false;
    size.parts++;
    size.bytes += part.length;
    for await (const section of unpack(part, () => this.#clock.yieldToEventLoop())) {
      size.sectionBytes += section.bytes.length;
      if (section.kind === KIND.header) isLast = true;
      else yield section;
    }
    if (!isLast) return;
    this.#lists = this.#pieces.map((all) => new Map(Array.from(all, ([kind, pieces]) => [kind, joined(pieces)])));
    this.#pieces = [new Map<number, Items[]>()];
  }

  #addToList(section: Section): void {
    const all = this.#pieces;
    const add = (kind: number, items: Items): void => pushTo(all.at(-1) as Map<number, Items[]>, kind, items);
    if (section.kind === KIND.nextQuery) all.push(new Map());
    else if (section.kind === KIND.chunk) add(LIST.windows, [section.bytes]);
    else if (section.kind === LIST.ids) add(LIST.ids, [this.withIds ? section.bytes : NO_IDS]);
    else if (section.kind !== KIND.copy) add(section.kind, linesIn(section));
    else {
      const [kind, from, count] = jsonIn(section) as [number, number, number];
      const before = this.#lists[all.length - 1]?.get(kind) ?? new Array<undefined>(from + count);
      add(kind, count === before.length ? before : before.slice(from, from + count));
    }
  }
}

/** `flat` would drop the missing items, and copies far more slowly. */
function joined(pieces: readonly Items[]): Items {
  let items = pieces[0] as Items;
  // A call takes only so many arguments.
  for (let at = 1; at < pieces.length; at += 10_000) items = items.concat(...pieces.slice(at, at + 10_000));
  return items;
}
