import type { WindowAssigner } from "../../engine/windows/assigner.js";
import type { PassedWindow } from "../../engine/windows/open-windows.js";
import type { Repair } from "../checkpoint/checkpoint.js";
import type { Sent, ShardState, WatermarkMarker } from "../checkpoint/shard-state.js";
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
    const { index: from, count } = this.#shard;
    const startMs = assigner.start(window.number);
    const { extents, aggregated, filtered, late } = window.state(startMs);
    const further = { from, startMs, extents: [], aggregated: 0, filtered: 0 };
    // Every merger gets the window's offsets and counts once, in its first part, even if it has none of the series.
    const first = { ...further, extents, aggregated, filtered, late, ...(window.hasPanes && { pane: { chunks: [] } }) };
    const unopened = new Set(this.#held.keys());
    const sole = this.#soleMerger;
    let bytes = WINDOW_BYTES;
    for (const { number, pane } of [{ number: undefined, pane: window.own }, ...panes]) {
      const table = yield* pane.take();
      for (const index of sole === undefined ? this.#held.keys() : [sole]) {
        for (const chunk of table.encode(sole === undefined ? { index, count } : undefined)) {
          const paneOf = number === undefined ? undefined : { ...further, paneOfMs: assigner.start(number) };
          const label = paneOf ?? (unopened.delete(index) ? first : further);
          this.#send(index, { kind: "part", part: { ...label, chunks: [chunk] } });
          bytes += chunk.length;
          yield;
        }
      }
      table.release();
    }
    for (const index of unopened) this.#send(index, { kind: "part", part: { ...first, chunks: [] } });
    this.lead = [...this.lead, [startMs, bytes]];
    this.heldBytes += bytes;
    this.changes++;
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
