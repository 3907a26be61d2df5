import type { Repair } from "../checkpoint/checkpoint.js";
import type { Clock } from "../clock.js";
import type { Query } from "../query/query.js";
import { type ClosedWindow, closedWindow } from "../window/core.js";
import { Grid } from "../window/grid.js";
import { fromStoredTime } from "../window/state.js";
import type { Traces } from "../window/traces.js";
import type { Parcel } from "./parcels.js";
import type { Part, Pass, ShardState } from "./state.js";

/**
 * Puts one shard's series together from what the readers had of them, once every reader has passed the window. Parts
 * stay encoded until then and are merged in the readers' order, so a window comes out the same whoever merges it.
 */
export class Merger {
  closedMs: number;
  readonly heard: Pass[];
  /** Those that readers have asked for, until the caller takes them. */
  readonly repairs: Repair[] = [];
  readonly #query: Query;
  readonly #grid: Grid;
  readonly #traces: Traces;
  /** Each reader's, oldest first. */
  readonly #parts: Part[][];

  /** `traces` learns where the events of each merged window came from, whichever shard read them. */
  constructor(query: Query, traces: Traces, state: ShardState, parts: readonly Part[] = []) {
    this.closedMs = fromStoredTime(state.closedMs);
    this.heard = [...state.heard];
    this.#query = query;
    this.#grid = new Grid(query.definition);
    this.#traces = traces;
    this.#parts = state.heard.map((_, reader) => parts.filter(({ from }) => from === reader));
  }

  get parts(): Part[] {
    return this.#parts.flat();
  }

  /** Whether a window is complete and has yet to be merged. */
  get isDue(): boolean {
    return this.#grid.end(this.#oldest()) <= this.#passedMs();
  }

  partsFrom(reader: number): readonly Part[] {
    return this.#parts[reader] ?? [];
  }

  take(parcel: Parcel): void {
    if (parcel.kind === "part") {
      this.#parts[parcel.part.from]?.push(parcel.part);
    } else if (parcel.kind === "repair") {
      this.repairs.push(parcel.repair);
      // Only the pass that follows says which replays the repair must hold.
      this.heard[parcel.from] = { ...(this.heard[parcel.from] as Pass), mayAskMore: true };
    } else {
      this.heard[parcel.from] = parcel.pass;
      this.#traces.forgetBefore(fromStoredTime(parcel.pass.tracedFromMs));
    }
  }

  /** Forgets what a reader has sent since it made this pass. */
  windBack(reader: number, pass: Pass): void {
    const isPassed = ({ startMs }: Part): boolean => startMs + this.#grid.sizeMs <= fromStoredTime(pass.closedMs);
    this.heard[reader] = pass;
    this.#parts[reader] = this.partsFrom(reader).filter(isPassed);
  }

  /** Merges the oldest complete window in which this shard has a series, if there is one. */
  async nextClosed(clock: Clock): Promise<ClosedWindow | undefined> {
    const grid = this.#grid;
    while (this.isDue) {
      const number = this.#oldest();
      const parts = this.#parts.flatMap((queue) => takeWindow(queue, grid.start(number)));
      const table = this.#query.newTable({ maxGroups: Infinity });
      for (const piece of parts.flatMap(({ pieces }) => [...pieces])) {
        table.absorb(piece);
        await clock.breathe();
      }
      const extents = parts.flatMap((part) => part.extents.map(({ extent }) => extent));
      this.#traces.add(grid.start(number), extents);
      this.closedMs = grid.end(number);
      if (table.size > 0) return closedWindow(grid, number, table);
    }
    this.closedMs = Math.max(this.closedMs, this.#passedMs());
    return undefined;
  }

  #oldest(): number {
    return this.#grid.firstStartingFrom(Math.min(...this.#parts.map((queue) => queue[0]?.startMs ?? Infinity)));
  }

  #passedMs(): number {
    return Math.min(...this.heard.map(({ closedMs }) => fromStoredTime(closedMs)));
  }
}

function takeWindow(queue: Part[], startMs: number): Part[] {
  const end = queue.findIndex((part) => part.startMs !== startMs);
  return queue.splice(0, end < 0 ? queue.length : end);
}
