import type { StoredRecord } from "../../base/record.js";
import { type ClosedWindow, closedWindow, type MergedWindow, throughStages } from "../../engine/closed-window.js";
import type { StageChain } from "../../engine/results/stage-chain.js";
import type { Lineage } from "../../engine/state/lineage.js";
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { endOfWindowAt, type WindowAssigner } from "../../engine/windows/assigner.js";
import type { PaneMerger } from "../../query/aggregates/pane-merger.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import type { Query } from "../../query/query.js";
import type { Repair } from "../checkpoint/checkpoint.js";
import type { Part, ShardState, WatermarkMarker } from "../checkpoint/shard-state.js";
import { EarlyParts, type EarlyWindow } from "./early-parts.js";
import { decodeShuffled, type ShuffleRecord } from "./shuffle-record.js";

/** What the objects of a part take, and those of each of its offset ranges. */
const [PART_BYTES, RANGE_BYTES] = [600, 200];

/**
 * Puts one shard's series of one query together from what the readers had of them, once every reader has passed the window. Parts
 * stay encoded until then and are merged in the readers' order, so a window comes out the same whoever merges it.
 */
export class Merger {
  /** The end of the last window that it has merged. */
  closedMs: number;
  /** The last marker of each reader. */
  readonly markers: WatermarkMarker[];
  /** Those that readers have asked for, until the caller takes them. */
  readonly repairs: Repair[] = [];
  /** The next to take, in its partition of the shuffle topic. */
  nextOffset: number;
  readonly early: EarlyParts;
  readonly #isRevising: boolean;
  readonly #restored: ShardState;
  readonly #query: Query;
  readonly #chain: StageChain;
  readonly #assigner: WindowAssigner;
  readonly #lineage: Lineage;
  /** Each reader's, oldest first. */
  readonly #parts: (Part & { readonly offset: number })[][];
  /** In the topic's order. They stay there, too, until their last window has been merged. */
  #panes: (Part & { readonly offset: number; readonly paneOfMs: number; isMerged?: boolean })[] = [];
  readonly #paneMerger: PaneMerger;

  /** `lineage` learns where the events of each merged window came from, whichever shard read them. */
  constructor(chain: StageChain, lineage: Lineage, state: ShardState, isRevising = false) {
    const { query, assigner } = chain.context;
    this.early = new EarlyParts(query, assigner, state);
    this.#isRevising = isRevising;
    this.#chain = chain;
    this.closedMs = fromStoredTime(state.closedMs);
    this.markers = [...state.heard];
    this.nextOffset = state.keptOffset;
    this.#restored = state;
    this.#query = query;
    this.#paneMerger = query.newPaneMerger();
    this.#assigner = assigner;
    this.#lineage = lineage;
    this.#parts = state.heard.map(() => []);
  }

  /** What it holds for the windows that it has not merged. */
  get parts(): Part[] {
    const panes = this.#panes.map(({ paneOfMs, chunks, ...part }) => ({
      ...part,
      startMs: paneOfMs,
      chunks: [],
      pane: { chunks },
    }));
    return [...this.#parts.flat(), ...panes];
  }

  /** It takes time in proportion to the parts. */
  get sizeBytes(): number {
    let bytes = this.#paneMerger.sizeBytes + this.early.sizeBytes;
    for (const parts of [...this.#parts, this.#panes]) {
      for (const { chunks, extents } of parts) {
        bytes += PART_BYTES + RANGE_BYTES * extents.length;
        for (const chunk of chunks) bytes += chunk.length;
      }
    }
    return bytes;
  }

  /** Whether it has all the parts again that it had at its checkpoint. */
  get isRestored(): boolean {
    return this.nextOffset >= this.#restored.offset;
  }

  /** Whether a window is complete and has yet to be merged. */
  get isDue(): boolean {
    const completeMs = this.#completeMs();
    const hasStagesDue = !this.#chain.isEmpty && this.closedMs < completeMs;
    return this.isRestored && (hasStagesDue || this.#assigner.end(this.#oldest()) <= completeMs);
  }

  /** The end of the last window that has passed in every reader, or `-Infinity` while `early` may lack anything. */
  get passedMs(): number {
    return this.isRestored ? Math.min(...this.markers.map(({ passedMs = -Infinity }) => passedMs)) : -Infinity;
  }

  state(): Pick<ShardState, "closedMs" | "heard" | "offset" | "keptOffset"> {
    return {
      closedMs: toStoredTime(this.closedMs),
      heard: [...this.markers],
      offset: Math.max(this.nextOffset, this.#restored.offset),
      keptOffset: Math.min(
        this.nextOffset,
        this.early.firstOffset,
        ...[...this.#parts, this.#panes].map(([first]) => first?.offset ?? Infinity),
      ),
    };
  }

  take(shuffled: ShuffleRecord, offset: number): void {
    if (shuffled.kind === "part") {
      const { part } = shuffled;
      const { paneOfMs } = part;
      if (this.#endOf(part) <= this.closedMs) return;
      // A revision needs all that has come of a window in one place.
      const isEarly = part.isEarly === true || this.#isRevising;
      if (isEarly) this.early.add(part, offset);
      if (part.isEarly === true) return;
      if (paneOfMs === undefined) this.#parts[part.from]?.push({ ...part, offset, ...(isEarly && { chunks: [] }) });
      else if (!isEarly) this.#panes.push({ ...part, offset, paneOfMs });
      return;
    }
    if (shuffled.kind === "pass") this.early.confirm(shuffled.from, shuffled.pass.serial);
    // A restore reads the parts again, but the repairs and markers between them are in the checkpoint.
    if (offset < this.#restored.offset) return;
    if (shuffled.kind === "repair") {
      this.repairs.push(shuffled.repair);
      // Only the marker that follows says which replays the repair must hold.
      this.markers[shuffled.from] = { ...(this.markers[shuffled.from] as WatermarkMarker), mayAskMore: true };
    } else {
      this.markers[shuffled.from] = shuffled.pass;
      this.#lineage.forgetBefore(fromStoredTime(shuffled.pass.tracedFromMs));
    }
  }

  /** Forgets what a reader has sent since it made this marker. */
  rewind(reader: number, marker: WatermarkMarker): void {
    this.markers[reader] = marker;
    const wasSent = ({ from, startMs }: Part): boolean =>
      from !== reader || endOfWindowAt(this.#assigner, startMs) <= fromStoredTime(marker.closedMs);
    this.#parts[reader] = this.#parts[reader]?.filter(wasSent) ?? [];
    this.#panes = this.#panes.filter(wasSent);
    this.early.rewind(reader, marker.serial);
  }

  /** Merges the oldest complete window in which this shard has a series, if there is one. It yields after each step. */
  *nextClosed(): Generator<void, ClosedWindow | undefined> {
    const chain = this.#chain;
    if (!chain.takesWindows) return undefined;
    while (this.isDue) {
      const untilMs = Math.min(this.#completeMs(), chain.stepEndMs(this.closedMs));
      const merged = this.#assigner.end(this.#oldest()) <= untilMs ? yield* this.#mergeOldest() : undefined;
      this.closedMs = merged?.endMs ?? untilMs;
      this.#panes = this.#panes.filter((pane) => this.#endOf(pane) > this.closedMs);
      const closed = yield* throughStages(chain, this.closedMs, merged);
      if (closed !== undefined && closed.table.size > 0) return closed;
    }
    if (this.isRestored) this.closedMs = Math.max(this.closedMs, this.#completeMs());
    yield* this.early.absorb(this.isRestored ? Infinity : -Infinity);
    return undefined;
  }

  *#mergeOldest(): Generator<void, MergedWindow> {
    const [assigner, number] = [this.#assigner, this.#oldest()];
    const parts = this.#parts.flatMap((queue) => takeWindow(queue, assigner.start(number)));
    const early = yield* this.early.close(number);
    const table = yield* parts.some(({ pane }) => pane)
      ? this.#withPanes(number, parts, early)
      : this.#merge(parts, early);
    const ranges = parts.flatMap((part) => part.extents.map(({ extent }) => extent));
    this.#lineage.add(assigner.start(number), ranges);
    return closedWindow(this.#query, assigner, number, table);
  }

  *#merge(parts: readonly Part[], { own }: EarlyWindow): Generator<void, GroupTable> {
    const table = own ?? this.#query.newTable({ maxGroups: Infinity });
    // A stage may want more of it than its results.
    const isFinal = this.#chain.isEmpty && own === undefined;
    for (const { from, chunks } of parts)
      for (const chunk of chunks) yield table.absorb(chunk, isFinal ? from : undefined);
    return table;
  }

  *#withPanes(number: number, parts: readonly Part[], early: EarlyWindow): Generator<void, GroupTable> {
    const assigner = this.#assigner;
    const joining = this.#panes.filter((pane) => !pane.isMerged && pane.startMs <= assigner.start(number));
    for (const pane of joining) pane.isMerged = true;
    const panes = joining
      .sort((a, b) => a.from - b.from)
      .map(({ paneOfMs, chunks }) => ({ lastWindow: assigner.firstStartingFrom(paneOfMs), chunks: [...chunks] }));
    const own = [...(early.own?.encode() ?? []), ...parts.flatMap(({ chunks }) => [...chunks])];
    early.own?.release();
    return yield* this.#paneMerger.merge(number, [...early.panes, ...panes], own);
  }

  /** That of the last window in which the part counts. */
  #endOf({ startMs, paneOfMs }: Part): number {
    return endOfWindowAt(this.#assigner, paneOfMs ?? startMs);
  }

  #oldest(): number {
    return this.#assigner.firstStartingFrom(Math.min(...this.#parts.map((queue) => queue[0]?.startMs ?? Infinity)));
  }

  #completeMs(): number {
    return Math.min(...this.markers.map(({ closedMs }) => fromStoredTime(closedMs)));
  }
}

/** Gives a record of the shuffle topic to the merger of its query. They are by name. */
export function route(record: StoredRecord, epoch: number, mergers: ReadonlyMap<string, Merger>): void {
  const shuffled = decodeShuffled(record, epoch);
  const [sole] = mergers.values();
  if (shuffled) (shuffled.query === undefined ? sole : mergers.get(shuffled.query))?.take(shuffled, record.offset);
}

function takeWindow(queue: Part[], startMs: number): Part[] {
  const end = queue.findIndex((part) => part.startMs !== startMs);
  return queue.splice(0, end < 0 ? queue.length : end);
}
