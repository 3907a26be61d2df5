import { partitionName } from "../record.js";
import type { Grid } from "./grid.js";
import { type Floor, fromStoredTime, type PartitionState, type WindowState } from "./state.js";

/**
 * Keeps the open windows that a partition has passed shut to the same records when it is read again. Its events alone
 * would not always do that: a shard may have closed a window on an idle time-out, while the job's other shards had not.
 */
export function floorsOf(partition: PartitionState, windows: readonly WindowState[], grid: Grid): Floor[] {
  const name = partitionName(partition);
  const passedMs = fromStoredTime(partition.watermarkMs);
  const floors: Floor[] = [];
  // The last event that the windows so far have taken. It begins before the first record.
  let [offset, index] = [-1, 0];
  for (const { startMs, extents } of windows) {
    const extent = extents.find(({ extent: [other] }) => other === name)?.extent;
    const endMs = startMs + grid.sizeMs;
    if (extent === undefined || endMs > passedMs) continue;
    // A watermark just short of this window's end shuts every earlier one, and leaves this one open.
    floors.push([offset, index, endMs - 1]);
    const [, , lastOffset, lastIndex] = extent;
    if (isAfter(lastOffset, lastIndex, offset, index)) [offset, index] = [lastOffset, lastIndex];
  }
  if (passedMs > -Infinity) floors.push([offset, index, grid.end(grid.firstEndingAfter(passedMs) - 1)]);
  return [...floors, ...(partition.floors ?? [])];
}

export function isAfter(offset: number, index: number, otherOffset: number, otherIndex: number): boolean {
  return offset > otherOffset || (offset === otherOffset && index > otherIndex);
}
