import { partitionName } from "../base/record.js";
import { type CoreSnapshot, type Floor, fromStoredTime, type PartitionState, toStoredTime } from "./state/state.js";
import { isAfter } from "./watermarks/partition.js";
import { endOfWindowAt, type WindowAssigner } from "./windows/assigner.js";

/**
 * The same state without its open windows, wound back to the offsets from which they can be built again. The closed
 * time stays, and so does the count of every event that will not be counted anew.
 */
export function rewind(
  { core, windows, waiting, replayed, lineage }: CoreSnapshot,
  assigner: WindowAssigner,
): CoreSnapshot {
  const starts = new Map<string, { offset: number; watermarkMs: number | null }>();
  const ledger = { ...core.ledger };
  for (const window of windows) {
    ledger.events -= window.aggregated + window.filtered;
    ledger.aggregated -= window.aggregated;
    ledger.filtered -= window.filtered;
    for (const { extent, watermarkBeforeMs } of window.extents) {
      const [name, offset] = extent;
      if (offset < (starts.get(name)?.offset ?? Infinity)) starts.set(name, { offset, watermarkMs: watermarkBeforeMs });
    }
  }
  // Replayed events are not in the input, so they wait to be placed again.
  const kept = [...replayed, ...waiting.filter((event) => event.replay !== undefined)];
  ledger.aggregated -= replayed.length;
  ledger.events -= ledger.pending + replayed.length - kept.length;
  ledger.pending = kept.length;

  const partitions = core.partitions.map((partition): PartitionState => {
    const start = starts.get(partitionName(partition));
    if (start === undefined) return partition;
    const rereadUntil = partition.rereadUntil ?? partition.nextOffset;
    return { ...partition, nextOffset: start.offset, watermarkMs: start.watermarkMs, moved: undefined, rereadUntil };
  });
  const firstOpen = Math.max(
    assigner.firstEndingAfter(fromStoredTime(core.closedMs)),
    assigner.firstStartingFrom(fromStoredTime(core.wholeFromMs)),
  );
  const rereadFromMs = toStoredTime(assigner.start(firstOpen));
  return { core: { ...core, partitions, ledger, rereadFromMs }, windows: [], waiting: kept, replayed: [], lineage };
}

/**
 * Keeps the open windows that a partition has passed shut to the same records when it is read again. Its events alone
 * would not always do that: a shard may have closed a window on an idle time-out, while the job's other shards had not.
 */
export function floorsOf(
  partition: PartitionState,
  { core, windows, waiting }: CoreSnapshot,
  assigner: WindowAssigner,
): Floor[] {
  const name = partitionName(partition);
  const passedMs = fromStoredTime(partition.watermarkMs);
  let floors: Floor[] = [];
  // The last event that the windows so far have taken. It begins before the first record.
  let [offset, index] = [-1, 0];
  for (const { startMs, extents } of windows) {
    const extent = extents.find(({ extent: [other] }) => other === name)?.extent;
    const endMs = endOfWindowAt(assigner, startMs);
    if (extent === undefined || endMs > passedMs) continue;
    // A watermark just short of this window's end shuts every earlier one, and leaves this one open.
    floors.push([offset, index, endMs - 1]);
    const [, , lastOffset, lastIndex] = extent;
    if (isAfter(lastOffset, lastIndex, offset, index)) [offset, index] = [lastOffset, lastIndex];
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
