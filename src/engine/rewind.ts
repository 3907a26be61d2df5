import { partitionName } from "../base/record.js";
import type { WindowAssigner } from "./windows/assigner.js";
import { type CoreSnapshot, fromStoredTime, type PartitionState, toStoredTime } from "./state/state.js";

/**
 * The same state without its open windows, wound back to the offsets from which they can be built again. The closed
 * time stays, and so does the count of every event that will not be counted anew.
 */
export function rewind({ core, windows, waiting, replayed, lineage }: CoreSnapshot, assigner: WindowAssigner): CoreSnapshot {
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
