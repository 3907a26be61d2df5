import type { Repair } from "../checkpoint/checkpoint.js";
import type { Clock } from "../clock.js";
import type { NewRecord } from "../dead-letters/headers.js";
import type { Shipment } from "../job/ports.js";
import type { Grid } from "../window/grid.js";
import type { Window } from "../window/windows.js";
import type { Merger } from "./merger.js";
import { type Parcel, recordOfParcel } from "./parcels.js";
import { partitionOfMerger } from "./routing.js";
import type { Pass, ShardState } from "./state.js";

/** What a window costs beyond its pieces. It bounds how many small ones may wait. */
const WINDOW_BYTES = 16 * 1024;

/** Holds what a reader has for the other shards until the next checkpoint. Its own shard's share goes there at once. */
export class Sender {
  /** The size of the windows that wait for a checkpoint. */
  heldBytes = 0;
  /** Counts all that has been put in. */
  turnover = 0;
  readonly #shard: ShardState;
  readonly #merger: Merger;
  readonly #held: NewRecord[][];
  readonly #repairs = new Map<number, Repair>();
  #isChanged = false;

  constructor(shard: ShardState, merger: Merger) {
    this.#shard = shard;
    this.#merger = merger;
    this.#held = shard.heard.map(() => []);
  }

  get isEmpty(): boolean {
    return !this.#isChanged;
  }

  async addWindow(window: Window, grid: Grid, clock: Clock): Promise<void> {
    const { index: from, count } = this.#shard;
    const shares = this.#held.map((): Uint8Array[] => []);
    let sentBytes = WINDOW_BYTES;
    for (const [index, pieces] of shares.entries()) {
      for (const piece of window.table.encode({ index, count })) {
        pieces.push(piece);
        sentBytes += piece.length;
        await clock.breathe();
      }
    }
    const first = { ...window.state(grid), from, sentBytes };
    const further = { from, startMs: first.startMs, extents: [], aggregated: 0, filtered: 0 };
    for (const [to, pieces] of shares.entries()) {
      this.#send(to, { kind: "part", part: { ...first, pieces: pieces.slice(0, 1) } });
      for (const piece of pieces.slice(1)) this.#send(to, { kind: "part", part: { ...further, pieces: [piece] } });
    }
    this.heldBytes += sentBytes;
    this.#change();
  }

  addRepairs(repairs: readonly Repair[]): void {
    for (const repair of repairs) this.#repairs.set(repair.startMs, repair);
    if (repairs.length > 0) this.#change();
  }

  /** Says how far the reader has come, once all that lies before has been added. */
  pass(reached: Omit<Pass, "serial">): void {
    const last = this.#ownPass();
    const keys = Object.keys(reached) as (keyof typeof reached)[];
    if (keys.every((key) => reached[key] === last[key])) return;
    this.#merger.heard[this.#shard.index] = { ...last, ...reached };
    this.#change();
  }

  /** Gives all that is held, for the checkpoint that is being taken. Should that fail, the task ends. */
  ship(): Shipment[] {
    if (!this.#isChanged) return [];
    const { index: from } = this.#shard;
    const pass = { ...this.#ownPass(), serial: this.#ownPass().serial + 1 };
    for (const to of this.#held.keys()) {
      if (to !== from) for (const repair of this.#repairs.values()) this.#send(to, { kind: "repair", from, repair });
      this.#send(to, { kind: "pass", from, pass });
    }
    this.#repairs.clear();
    [this.heldBytes, this.#isChanged] = [0, false];
    return this.#held
      .map((records, to) => ({ partition: partitionOfMerger(to), records: records.splice(0) }))
      .filter(({ records }) => records.length > 0);
  }

  #ownPass(): Pass {
    return this.#merger.heard[this.#shard.index] as Pass;
  }

  #send(to: number, parcel: Parcel): void {
    if (to === this.#shard.index) this.#merger.take(parcel);
    else this.#held[to]?.push(recordOfParcel(this.#shard.epoch, parcel));
  }

  #change(): void {
    this.#isChanged = true;
    this.turnover++;
  }
}
