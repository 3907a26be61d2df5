import type { Repair } from "../checkpoint/checkpoint.js";
import type { Clock } from "../../base/clock.js";
import type { Query } from "../../query/query.js";
import type { StoredRecord } from "../../base/record.js";
import { type ClosedWindow, closedWindow } from "../../engine/core.js";
import { WindowAssigner } from "../../engine/windows/assigner.js";
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import type { Lineage } from "../../engine/state/lineage.js";
import { decodeShuffled } from "./shuffle-record.js";
import type { Part, WatermarkMarker, ShardState } from "../checkpoint/shard-state.js";

/**
 * Puts one shard's series together from what the readers had of them, once every reader has passed the window. Parts
 * stay encoded until then and are merged in the readers' order, so a window comes out the same whoever merges it.
 */
export class Merger {
  /** The end of the last window that it has merged. */
  closedMs: number;
  /** The last pass of each reader. */
  readonly heard: WatermarkMarker[];
  /** Those that readers have asked for, until the caller takes them. */
  readonly repairs: Repair[] = [];
  /** The next to take, in its partition of the shuffle topic. */
  nextOffset: number;
  readonly #restored: ShardState;
  readonly #query: Query;
  readonly #assigner: WindowAssigner;
  readonly #lineage: Lineage;
  /** Each reader's, oldest first. */
  readonly #parts: (Part & { readonly offset: number })[][];

  /** `traces` learns where the events of each merged window came from, whichever shard read them. */
  constructor(query: Query, lineage: Lineage, state: ShardState) {
    this.closedMs = fromStoredTime(state.closedMs);
    this.heard = [...state.heard];
    this.nextOffset = state.keptOffset;
    this.#restored = state;
    this.#query = query;
    this.#assigner = new WindowAssigner(query.definition);
    this.#lineage = lineage;
    this.#parts = state.heard.map(() => []);
  }

  get parts(): Part[] {
    return this.#parts.flat();
  }

  /** Whether it has all the parts again that it had at its checkpoint. */
  get isRestored(): boolean {
    return this.nextOffset >= this.#restored.offset;
  }

  /** Whether a window is complete and has yet to be merged. */
  get isDue(): boolean {
    return this.isRestored && this.#assigner.end(this.#oldest()) <= this.#passedMs();
  }

  state(): Pick<ShardState, "closedMs" | "heard" | "offset" | "keptOffset"> {
    return {
      closedMs: toStoredTime(this.closedMs),
      heard: [...this.heard],
      offset: Math.max(this.nextOffset, this.#restored.offset),
      keptOffset: Math.min(this.nextOffset, ...this.#parts.map(([first]) => first?.offset ?? Infinity)),
    };
  }

  take(record: StoredRecord): void {
    const shuffled = decodeShuffled(record, this.#restored.epoch);
    if (shuffled === undefined) return;
    if (shuffled.kind === "part") {
      const { part } = shuffled;
      if (this.#endOf(part) > this.closedMs) this.#parts[part.from]?.push({ ...part, offset: record.offset });
      return;
    }
    // A restore reads the parts again, but the repairs and passes between them are in the checkpoint.
    if (record.offset < this.#restored.offset) return;
    if (shuffled.kind === "repair") {
      this.repairs.push(shuffled.repair);
      // Only the pass that follows says which replays the repair must hold.
      this.heard[shuffled.from] = { ...(this.heard[shuffled.from] as WatermarkMarker), mayAskMore: true };
    } else {
      this.heard[shuffled.from] = shuffled.pass;
      this.#lineage.forgetBefore(fromStoredTime(shuffled.pass.tracedFromMs));
    }
  }

  /** Forgets what a reader has sent since it made this pass. */
  windBack(reader: number, pass: WatermarkMarker): void {
    this.heard[reader] = pass;
    this.#parts[reader] =
      this.#parts[reader]?.filter((part) => this.#endOf(part) <= fromStoredTime(pass.closedMs)) ?? [];
  }

  /** Merges the oldest complete window in which this shard has a series, if there is one. */
  async nextClosed(clock: Clock): Promise<ClosedWindow | undefined> {
    const assigner = this.#assigner;
    while (this.isDue) {
      const number = this.#oldest();
      const parts = this.#parts.flatMap((queue) => takeWindow(queue, assigner.start(number)));
      const table = this.#query.newTable({ maxGroups: Infinity });
      for (const { from, chunks } of parts) {
        for (const chunk of chunks) table.absorb(chunk, from);
        await clock.yieldToEventLoop();
      }
      const extents = parts.flatMap((part) => part.extents.map(({ extent }) => extent));
      this.#lineage.add(assigner.start(number), extents);
      this.closedMs = assigner.end(number);
      if (table.size > 0) return closedWindow(assigner, number, table);
    }
    if (this.isRestored) this.closedMs = Math.max(this.closedMs, this.#passedMs());
    return undefined;
  }

  #endOf({ startMs }: Part): number {
    return startMs + this.#assigner.sizeMs;
  }

  #oldest(): number {
    return this.#assigner.firstStartingFrom(Math.min(...this.#parts.map((queue) => queue[0]?.startMs ?? Infinity)));
  }

  #passedMs(): number {
    return Math.min(...this.heard.map(({ closedMs }) => fromStoredTime(closedMs)));
  }
}

function takeWindow(queue: Part[], startMs: number): Part[] {
  const end = queue.findIndex((part) => part.startMs !== startMs);
  return queue.splice(0, end < 0 ? queue.length : end);
}
