import { partitionName } from "../base/record.js";
import type { EventLedger } from "./state/ledger.js";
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
import { endOfWindowAt, type WindowAssigner } from "./windows/assigner.js";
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
 * Keeps the open windows that a partition has passed shut to the same records when it is read again. Its events alone
 * would not always do that: a shard may have closed a window on an idle time-out, while the job's other shards had not.
 */
export function floorsOf(
  partition: PartitionState,
  { core, windows, waiting, lineage }: EngineSnapshot,
  assigner: WindowAssigner,
): Floor[] {
  const name = partitionName(partition);
  const passedMs = fromStoredTime(partition.watermarkMs);
  let floors: Floor[] = [];
  // The last event that the windows so far have taken. It begins before the first record.
  let [offset, index] = [-1, 0];
  const took = ([, , lastOffset, lastIndex]: OffsetRange): void => {
    if (isAfter(lastOffset, lastIndex, offset, index)) [offset, index] = [lastOffset, lastIndex];
  };
  // With rows of their own times, a closed window may have an event that the first open ones lack.
  for (const [, ranges] of lineage) {
    for (const range of ranges) if (range[0] === name && range[2] < partition.nextOffset) took(range);
  }
  for (const { startMs, extents } of windows) {
    const range = extents.find(({ extent: [other] }) => other === name)?.extent;
    const endMs = endOfWindowAt(assigner, startMs);
    if (range === undefined || endMs > passedMs) continue;
    // The lowest watermark that shuts every earlier window. A higher one would shut the shorter ones of a later change.
    floors.push([offset, index, assigner.end(assigner.firstStartingFrom(startMs) - 1)]);
    took(range);
  }
  if (passedMs > -Infinity) floors.push([offset, index, assigner.end(assigner.firstEndingAfter(passedMs) - 1)]);
  // The closed windows need none, and events that those have taken must not seem to have missed them.
  const firstOpenEndMs = assigner.end(assigner.firstEndingAfter(fromStoredTime(core.closedMs)));
  floors = floors.filter(([, , watermarkMs]) => watermarkMs >= firstOpenEndMs);
  // A waiting event that came too late for some windows has no dead letter yet that would say so.
  for (const { record, index, firstStartMs, missed } of waiting) {
    if (missed === undefined || partitionName(record) !== name) continue;
    floors.push([record.offset, index - 1, assigner.end(assigner.firstStartingFrom(firstStartMs) - 1)]);
  }
  return [...floors, ...(partition.floors ?? [])].sort((a, b) => a[0] - b[0] || a[1] - b[1]);
}
