import type { Row } from "../../base/event.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import type { WindowAssigner } from "./assigner.js";
import { type OffsetRange, fromStoredTime, toStoredTime, type WindowState } from "../state/state.js";

interface GrowingExtent {
  readonly partition: string;
  readonly firstOffset: number;
  readonly watermarkBeforeMs: number;
  lastOffset: number;
  lastIndex: number;
}

const extentOf = (it: GrowingExtent): OffsetRange => [it.partition, it.firstOffset, it.lastOffset, it.lastIndex];

export class Window {
  readonly number: number;
  readonly table: GroupTable;
  aggregated = 0;
  filtered = 0;
  /** How many events that wait for a look-up have this as their first window. */
  held = 0;
  /** Pieces that a shard was dealt at a split. They stay out of the table until it is sent, lest they use up its limits. */
  inherited: readonly Uint8Array[] = [];
  readonly #extents = new Map<string, GrowingExtent>();
  #recent: GrowingExtent | undefined;

  constructor(number: number, table: GroupTable) {
    this.number = number;
    this.table = table;
  }

  /** Notes that an event came on time for this window. */
  saw(partition: string, offset: number, index: number, watermarkBeforeMs: number): void {
    let extent = this.#recent;
    if (extent?.partition !== partition) {
      extent = this.#extents.get(partition);
      if (extent === undefined) {
        extent = { partition, firstOffset: offset, watermarkBeforeMs, lastOffset: offset, lastIndex: index };
        this.#extents.set(partition, extent);
      }
      this.#recent = extent;
    }
    extent.lastOffset = offset;
    extent.lastIndex = index;
  }

  hasSeen(partition: string): boolean {
    return this.#extents.has(partition);
  }

  /** Drops offsets that mean nothing any more, because the partition was made anew. */
  forget(partition: string): void {
    this.#extents.delete(partition);
    this.#recent = undefined;
  }

  extents(): OffsetRange[] {
    return [...this.#extents.values()].map(extentOf);
  }

  state(assigner: WindowAssigner): WindowState {
    return {
      startMs: assigner.start(this.number),
      extents: [...this.#extents.values()].map((it) => ({
        extent: extentOf(it),
        watermarkBeforeMs: toStoredTime(it.watermarkBeforeMs),
      })),
      aggregated: this.aggregated,
      filtered: this.filtered,
      chunks: this.#chunks(),
      ...(this.inherited.length > 0 && { inherited: this.inherited.length }),
    };
  }

  /** Takes on `state`, and gives the pieces that belong in the table, which the caller absorbs at its own pace. */
  restore(state: WindowState): Uint8Array[] {
    const chunks = [...state.chunks];
    this.inherited = chunks.splice(0, state.inherited ?? 0);
    this.aggregated = state.aggregated;
    this.filtered = state.filtered;
    for (const { extent, watermarkBeforeMs } of state.extents) {
      const [partition, firstOffset, lastOffset, lastIndex] = extent;
      this.saw(partition, firstOffset, 0, fromStoredTime(watermarkBeforeMs));
      this.saw(partition, lastOffset, lastIndex, 0);
    }
    return chunks;
  }

  *#chunks(): Iterable<Uint8Array> {
    yield* this.inherited;
    yield* this.table.encode();
  }
}

/** The open windows, oldest first. */
export class Windows {
  readonly #newTable: () => GroupTable;
  readonly #byNumber = new Map<number, Window>();
  readonly #inOrder: Window[] = [];
  #recent: Window | undefined;

  constructor(newTable: () => GroupTable) {
    this.#newTable = newTable;
  }

  get all(): readonly Window[] {
    return this.#inOrder;
  }

  /** The window of that number, opened if need be. */
  at(number: number): Window {
    if (this.#recent?.number === number) return this.#recent;
    return (this.#recent = this.#byNumber.get(number) ?? this.#open(number));
  }

  removeOldest(): void {
    const window = this.#inOrder.shift();
    if (window !== undefined) this.#byNumber.delete(window.number);
    this.#recent = undefined;
  }

  /** Apart from `at`, which would otherwise allocate this closure's scope for every event. */
  #open(number: number): Window {
    const window = new Window(number, this.#newTable());
    this.#byNumber.set(number, window);
    this.#inOrder.splice(this.#inOrder.findLastIndex((other) => other.number < number) + 1, 0, window);
    return window;
  }
}

export function hasData(window: Window): boolean {
  return window.table.size > 0 || window.held > 0 || window.inherited.length > 0;
}

export function holds(extent: OffsetRange | undefined, { record: { offset }, index }: Row): boolean {
  if (extent === undefined) return false;
  const [, firstOffset, lastOffset, lastIndex] = extent;
  return offset >= firstOffset && (offset < lastOffset || (offset === lastOffset && index <= lastIndex));
}
