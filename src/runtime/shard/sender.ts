import type { Repair } from "../checkpoint/checkpoint.js";
import type { Clock } from "../../base/clock.js";
import type { NewRecord } from "../dead-letters/headers.js";
import type { Shipment } from "../ports/ports.js";
import type { WindowAssigner } from "../../engine/windows/assigner.js";
import type { Window } from "../../engine/windows/open-windows.js";
import { type ShuffleRecord, encodeShuffled } from "./shuffle-record.js";
import { partitionOfMerger } from "../source/routing.js";
import type { WatermarkMarker, Sent, ShardState } from "../checkpoint/shard-state.js";

/** What a window costs beyond its pieces. It bounds how many small ones may wait. */
const WINDOW_BYTES = 16 * 1024;

/** Holds what a reader has for the mergers until the next checkpoint. */
export class Sender {
  /** How far the reader has come. The serial is that of the last pass that was shipped. */
  made: WatermarkMarker;
  /** The windows that it has sent and its own shard has not merged, oldest first. */
  lead: readonly Sent[];
  /** The size of the windows that wait for a checkpoint. */
  heldBytes = 0;
  /** Counts the windows, repairs and passes that it has been given. */
  changes = 0;
  readonly #shard: ShardState;
  /** For each merger. */
  readonly #held: NewRecord[][];
  readonly #repairs = new Map<number, Repair>();
  #changesShipped = 0;

  constructor(shard: ShardState) {
    this.made = shard.made;
    this.lead = shard.lead;
    this.#shard = shard;
    this.#held = shard.heard.map(() => []);
  }

  get isEmpty(): boolean {
    return this.changes === this.#changesShipped;
  }

  async addWindow(window: Window, assigner: WindowAssigner, clock: Clock): Promise<void> {
    const { index: from, count } = this.#shard;
    for (const chunk of window.inherited) {
      window.table.absorb(chunk);
      await clock.yieldToEventLoop();
    }
    window.inherited = [];
    // Every merger gets the window's extents and counts once, in its first part, even if it has none of the series.
    const first = { ...window.state(assigner), from };
    const further = { from, startMs: first.startMs, extents: [], aggregated: 0, filtered: 0 };
    let bytes = WINDOW_BYTES;
    for (const index of this.#held.keys()) {
      let isFirst = true;
      for (const chunk of window.table.encode({ index, count })) {
        this.#send(index, { kind: "part", part: { ...(isFirst ? first : further), chunks: [chunk] } });
        isFirst = false;
        bytes += chunk.length;
        await clock.yieldToEventLoop();
      }
      if (isFirst) this.#send(index, { kind: "part", part: { ...first, chunks: [] } });
    }
    this.lead = [...this.lead, [first.startMs, bytes]];
    this.heldBytes += bytes;
    this.changes++;
  }

  addRepairs(repairs: readonly Repair[]): void {
    for (const repair of repairs) this.#repairs.set(repair.startMs, repair);
    this.changes += repairs.length;
  }

  /** Says how far the reader has come, once all that lies before has been added. */
  pass(reached: Partial<Omit<WatermarkMarker, "serial">>): void {
    const keys = Object.keys(reached) as (keyof typeof reached)[];
    if (keys.every((key) => reached[key] === this.made[key])) return;
    this.made = { ...this.made, ...reached };
    this.changes++;
  }

  /** The windows that start before `startMs` have been merged. */
  merged(startMs: number): void {
    if ((this.lead[0]?.[0] ?? Infinity) < startMs) this.lead = this.lead.filter(([otherMs]) => otherMs >= startMs);
  }

  /** Gives all that is held, for the checkpoint that is being taken. Should that fail, the task ends. */
  ship(): Shipment[] {
    if (this.isEmpty) return [];
    const { index: from } = this.#shard;
    this.made = { ...this.made, serial: this.made.serial + 1 };
    for (const to of this.#held.keys()) {
      for (const repair of this.#repairs.values()) this.#send(to, { kind: "repair", from, repair });
      this.#send(to, { kind: "pass", from, pass: this.made });
    }
    this.#repairs.clear();
    [this.heldBytes, this.#changesShipped] = [0, this.changes];
    return this.#held.map((records, to) => ({ partition: partitionOfMerger(to), records: records.splice(0) }));
  }

  #send(to: number, shuffled: ShuffleRecord): void {
    this.#held[to]?.push(encodeShuffled(this.#shard.epoch, shuffled));
  }
}
