import type { WindowAssigner } from "../../engine/windows/assigner.js";
import type { OpenWindows, PassedWindow } from "../../engine/windows/open-windows.js";
import type { Aggregates } from "../../engine/windows/window.js";
import type { Repair } from "../checkpoint/checkpoint.js";
import type { Part, Sent, ShardState, WatermarkMarker } from "../checkpoint/shard-state.js";
import type { NewRecord } from "../dead-letters/headers.js";
import type { ShuffleBatch } from "../ports/ports.js";
import { partitionOfMerger } from "../source/routing.js";
import { encodeShuffled, type ShuffleRecord } from "./shuffle-record.js";

/** What a window costs beyond its chunks. It bounds how many small ones may wait. */
const WINDOW_BYTES = 16 * 1024;

/** Holds what a reader has of one query for the mergers until the next checkpoint. */
export class Sender {
  /** How far the reader has come. The serial is that of the last marker that was sent. */
  marker: WatermarkMarker;
  /** The windows that it has sent and its own shard has not merged, oldest first. */
  lead: readonly Sent[];
  /** The size of the windows that wait for a checkpoint. */
  heldBytes = 0;
  /** Counts the windows, repairs and markers that it has been given. */
  changes = 0;
  readonly #shard: ShardState;
  readonly #query: string | undefined;
  readonly #soleMerger: number | undefined;
  /** For each merger. */
  readonly #held: NewRecord[][];
  readonly #repairs = new Map<number, Repair>();
  #changesFlushed = 0;

  /** `query` is the name for its records, where the job has several. `soleMerger` is set where one gets all series. */
  constructor(shard: ShardState, query?: string, soleMerger?: number) {
    this.#soleMerger = soleMerger;
    this.#query = query;
    this.marker = shard.made;
    this.lead = shard.lead;
    this.#shard = shard;
    this.#held = shard.heard.map(() => []);
  }

  get isEmpty(): boolean {
    return this.changes === this.#changesFlushed;
  }

  /** Cuts the window, and the panes that first count in it, into parts for the mergers. It yields after each chunk. */
  *addWindow({ window, panes }: PassedWindow, assigner: WindowAssigner): Generator<void, void> {
    const { index: from } = this.#shard;
    const startMs = assigner.start(window.number);
    const { extents, aggregated, filtered, late } = window.state(startMs);
    const further = { from, startMs, extents: [], aggregated: 0, filtered: 0 };
    // Every merger gets the window's offsets and counts once, in its first part, even if it has none of the series.
    const first = { ...further, extents, aggregated, filtered, late, ...(window.hasPanes && { pane: { chunks: [] } }) };
    const unopened = new Set(this.#held.keys());
    let bytes = WINDOW_BYTES + (yield* this.#addTable(window.own, (to) => (unopened.delete(to) ? first : further)));
    for (const { number, pane } of panes) {
      bytes += yield* this.#addTable(pane, () => ({ ...further, paneOfMs: assigner.start(number) }));
    }
    for (const index of unopened) this.#send(index, { kind: "part", part: { ...first, chunks: [] } });
    this.#added(assigner, window.number, bytes);
  }

  /** Sends what has come for the windows up to `last`, which have passed and stay open. It yields after each chunk. */
  *addEarly(windows: OpenWindows, last: number, assigner: WindowAssigner): Generator<void, void> {
    const label = { from: this.#shard.index, extents: [], aggregated: 0, filtered: 0, isEarly: true } as const;
    for (const { number, own, pane } of windows.all) {
      const first = windows.overlap ? Math.max(windows.firstOfPane(number), windows.firstOpen) : number;
      if (first > last) return;
      const startMs = assigner.start(number);
      let bytes = number > last || own.isEmpty ? 0 : yield* this.#addTable(own, () => ({ ...label, startMs }));
      const ofPane = { ...label, startMs: assigner.start(first), paneOfMs: startMs };
      if (!pane.isEmpty) bytes += yield* this.#addTable(pane, () => ofPane);
      if (bytes > 0) this.#added(assigner, Math.min(number, last), bytes);
    }
  }

  addRepairs(repairs: readonly Repair[]): void {
    for (const repair of repairs) this.#repairs.set(repair.startMs, repair);
    this.changes += repairs.length;
  }

  /** Says how far the reader has come, once all that lies before has been added. */
  advance(reached: Partial<Omit<WatermarkMarker, "serial">>): void {
    const keys = Object.keys(reached) as (keyof typeof reached)[];
    if (keys.every((key) => reached[key] === this.marker[key])) return;
    this.marker = { ...this.marker, ...reached };
    this.changes++;
  }

  /** The windows that start before `startMs` have been merged. */
  merged(startMs: number): void {
    if ((this.lead[0]?.[0] ?? Infinity) < startMs) this.lead = this.lead.filter(([otherMs]) => otherMs >= startMs);
  }

  /** Gives all that is held, for the checkpoint that is being taken. Should that fail, the task ends. */
  flush(): ShuffleBatch[] {
    if (this.isEmpty) return [];
    const { index: from } = this.#shard;
    this.marker = { ...this.marker, serial: this.marker.serial + 1 };
    for (const to of this.#held.keys()) {
      for (const repair of this.#repairs.values()) this.#send(to, { kind: "repair", from, repair });
      this.#send(to, { kind: "pass", from, pass: this.marker });
    }
    this.#repairs.clear();
    [this.heldBytes, this.#changesFlushed] = [0, this.changes];
    return this.#held.map((records, to) => ({ partition: partitionOfMerger(to), records: records.splice(0) }));
  }

  /** Gives up the table, and says how large its chunks are. */
  *#addTable(aggregates: Aggregates, labelFor: (merger: number) => Omit<Part, "chunks">): Generator<void, number> {
    const [sole, { count }] = [this.#soleMerger, this.#shard];
    const table = yield* aggregates.take();
    let bytes = 0;
    for (const index of sole === undefined ? this.#held.keys() : [sole]) {
      for (const chunk of table.encode(sole === undefined ? { index, count } : undefined)) {
        this.#send(index, { kind: "part", part: { ...labelFor(index), chunks: [chunk] } });
        bytes += chunk.length;
        yield;
      }
    }
    table.release();
    return bytes;
  }

  /** More of a window that had passed before is no further lead. */
  #added(assigner: WindowAssigner, window: number, bytes: number): void {
    const [startMs, last] = [assigner.start(window), this.lead.at(-1)];
    if (last?.[0] === startMs) this.lead = this.lead.with(-1, [startMs, last[1] + bytes]);
    else if (assigner.end(window) > (this.marker.passedMs ?? -Infinity)) this.lead = [...this.lead, [startMs, bytes]];
    this.heldBytes += bytes;
    this.changes++;
  }

  #send(to: number, shuffled: ShuffleRecord): void {
    this.#held[to]?.push(encodeShuffled(this.#shard.epoch, { ...shuffled, query: this.#query }));
  }
}

/** One batch for each partition, with its records in order. */
export function joinBatches(batches: readonly ShuffleBatch[]): ShuffleBatch[] {
  return [...new Set(batches.map(({ partition }) => partition))].map((partition) => ({
    partition,
    records: batches.flatMap((batch) => (batch.partition === partition ? batch.records : [])),
  }));
}
