import { partitionName } from "../../base/record.js";
import type { WindowAssigner } from "../windows/assigner.js";
import { type CoreSnapshot, type Floor, fromStoredTime, type PartitionState } from "../state/state.js";

/**
 * Keeps the open windows that a partition has passed shut to the same records when it is read again. Its events alone
 * would not always do that: a shard may have closed a window on an idle time-out, while the job's other shards had not.
 */
export function floorsOf(partition: PartitionState, { core, windows, waiting }: CoreSnapshot, assigner: WindowAssigner): Floor[] {
  const name = partitionName(partition);
  const passedMs = fromStoredTime(partition.watermarkMs);
  let floors: Floor[] = [];
  // The last event that the windows so far have taken. It begins before the first record.
  let [offset, index] = [-1, 0];
  for (const { startMs, extents } of windows) {
    const extent = extents.find(({ extent: [other] }) => other === name)?.extent;
    const endMs = startMs + assigner.sizeMs;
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

export function isAfter(offset: number, index: number, otherOffset: number, otherIndex: number): boolean {
  return offset > otherOffset || (offset === otherOffset && index > otherIndex);
}
