import { partitionName } from "../base/record.js";
import type { EventLedger } from "./state/ledger.js";
import { lineageOf } from "./state/lineage.js";
import {
  type EngineSnapshot,
  type EngineState,
  type Floor,
  fromStoredTime,
  type OffsetRange,
  type PartitionState,
  toStoredTime,
  type WaitingState,
} from "./state/state.js";
import { isAfter } from "./watermarks/partition.js";
import type { WindowAssigner } from "./windows/assigner.js";
import { firstWholeFrom } from "./windows/periods.js";

/**
 * The same state without its open windows, wound back to the offsets from which they can be built again. The closed
 * time stays, and so does the count of every event that will not be counted anew.
 */
export function rewind(snapshot: EngineSnapshot, assigner: WindowAssigner): EngineSnapshot {
  const { core, windows, waiting, replayed, lineage } = snapshot;
  const starts = new Map<string, { offset: number; watermarkMs: number | null }>();
  for (const { extent, watermarkBeforeMs } of windows.flatMap((window) => window.extents)) {
    const [name, offset] = extent;
    if (offset < (starts.get(name)?.offset ?? Infinity)) starts.set(name, { offset, watermarkMs: watermarkBeforeMs });
  }
  const partitions = core.partitions.map((partition): PartitionState => {
    const start = starts.get(partitionName(partition));
    if (start === undefined) return partition;
    const rereadUntil = partition.rereadUntil ?? partition.nextOffset;
    return { ...partition, nextOffset: start.offset, watermarkMs: start.watermarkMs, moved: undefined, rereadUntil };
  });
  const fromMs = firstWholeOpenMs(core, assigner);
  // Replayed events are not in the input, so they wait to be added again. The closed windows have them already.
  const kept = [...assignedFrom(replayed, fromMs, assigner), ...waiting.filter((event) => event.replay !== undefined)];
  const closed = countOpen(core.ledger, snapshot, assigner, -1);
  const ledger = { ...closed, events: closed.events - closed.pending + kept.length, pending: kept.length };
  const rereadFromMs = toStoredTime(fromMs);
  return { core: { ...core, partitions, ledger, rereadFromMs }, windows: [], waiting: kept, replayed: [], lineage };
}

/** Adds the events of the snapshot's open windows to a ledger, or takes them out. */
export function countOpen(
  ledger: EventLedger,
  { core, windows, replayed }: EngineSnapshot,
  assigner: WindowAssigner,
  sign: 1 | -1,
): EventLedger {
  const replays = assignedFrom(replayed, firstWholeOpenMs(core, assigner), assigner);
  const dropped = replays.filter(({ isFiltered }) => isFiltered).length;
  const aggregated = sign * windows.reduce((sum, window) => sum + window.aggregated, replays.length - dropped);
  const filtered = sign * windows.reduce((sum, window) => sum + window.filtered, dropped);
  const late = sign * windows.reduce((sum, window) => sum + (window.late ?? 0), 0);
  return {
    ...ledger,
    events: ledger.events + aggregated + filtered + late,
    aggregated: ledger.aggregated + aggregated,
    filtered: ledger.filtered + filtered,
    late: ledger.late + late,
  };
}

/** The start of the first window that is still to be written. */
export function firstWholeOpenMs({ closedMs, wholeFromMs }: EngineState, assigner: WindowAssigner): number {
  const firstOpen = assigner.firstEndingAfter(fromStoredTime(closedMs));
  return assigner.start(Math.max(firstOpen, firstWholeFrom(assigner, fromStoredTime(wholeFromMs))));
}

/** Assigns these events to their windows that start at or after `fromMs`, and drops those that have none. */
export function assignedFrom(
  events: readonly WaitingState[],
  fromMs: number,
  assigner: WindowAssigner,
): WaitingState[] {
  return events.flatMap((event) => {
    const first = Math.max(
      assigner.firstEndingAfter(event.earliestMs ?? event.timeMs),
      assigner.firstStartingFrom(fromMs),
    );
    const last = assigner.lastStartingBy(Math.max(event.timeMs, event.joinsAtMs ?? -Infinity));
    return first > last ? [] : [{ ...event, firstStartMs: assigner.start(first) }];
  });
}

/**
 * By partition name: what keeps the open windows that it has passed shut to the same records when it is read again. Its
 * events alone would not always do that: a shard may have closed a window on an idle time-out before the others had.
 */
export function floorsOf(
  { core, windows, waiting, lineage }: EngineSnapshot,
  assigner: WindowAssigner,
): Map<string, Floor[]> {
  /** The lowest watermark that shuts every window before this one. A higher one would shut the shorter ones of a later change. */
  const shutting = (window: number): number => assigner.end(window - 1);
  const firstOpenEndMs = assigner.end(assigner.firstEndingAfter(fromStoredTime(core.closedMs)));
  const all = new Map(
    core.partitions.map((it) => {
      // `last` is the last event that the windows so far have taken. It begins before the first record.
      const found = { last: [-1, 0] as readonly [offset: number, index: number], floors: [] as Floor[] };
      return [partitionName(it), { partition: it, passedMs: fromStoredTime(it.watermarkMs), ...found }];
    }),
  );
  const took = ([name, , offset, index]: OffsetRange): void => {
    const own = all.get(name);
    if (own !== undefined && isAfter(offset, index, ...own.last)) own.last = [offset, index];
  };
  const shut = (name: string, watermarkMs: number): void => {
    const own = all.get(name);
    // The closed windows need none, and events that those have taken must not seem to have missed them.
    if (watermarkMs > -Infinity && watermarkMs >= firstOpenEndMs) own?.floors.push([...own.last, watermarkMs]);
  };
  // With rows of their own times, a closed window may have an event that the first open ones lack.
  for (const [, ranges] of lineage) {
    for (const range of ranges) if (range[2] < (all.get(range[0])?.partition.nextOffset ?? 0)) took(range);
  }
  for (const [startMs, ranges] of windows.map(lineageOf)) {
    const window = assigner.firstStartingFrom(startMs);
    for (const range of ranges.filter(([name]) => assigner.end(window) <= (all.get(name)?.passedMs ?? -Infinity))) {
      shut(range[0], shutting(window));
      took(range);
    }
  }
  for (const [name, { passedMs }] of all) shut(name, shutting(assigner.firstEndingAfter(passedMs)));
  // A waiting event that came too late for some windows has no dead letter yet that would say so.
  for (const { record, index, firstStartMs } of waiting.filter(({ missed }) => missed !== undefined)) {
    const watermarkMs = shutting(assigner.firstStartingFrom(firstStartMs));
    all.get(partitionName(record))?.floors.push([record.offset, index - 1, watermarkMs]);
  }
  const inOrder = (a: Floor, b: Floor): number => a[0] - b[0] || a[1] - b[1];
  return new Map(Array.from(all, ([name, it]) => [name, [...it.floors, ...(it.partition.floors ?? [])].sort(inOrder)]));
}
