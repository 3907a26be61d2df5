/** To a session query an event is late once its partition's watermark has passed it, though its pane may be open. */
import { Rejection } from "../../base/event.js";
import { formatTime } from "../../base/format.js";
import type { Partition } from "../watermarks/partition.js";
import { GRACE_ADVISED_MAX_MS, moverOf } from "./lateness.js";

/** Nothing where the watermark is not the cause, or is so far ahead that the event's clock may be wrong. */
export function beforeWatermark(timeMs: number, partition: Partition, graceMs: number): Rejection | undefined {
  const { watermarkMs, foundAfterMs } = partition;
  if (watermarkMs <= timeMs || watermarkMs - timeMs > GRACE_ADVISED_MAX_MS || timeMs < foundAfterMs) return undefined;
  return new Rejection(
    "late",
    `Its time, ${formatTime(timeMs)}, is too early for a session: ${moverOf(partition)} had moved the watermark to ` +
      `${formatTime(watermarkMs)}. WINDOW_GRACE=${Math.ceil((watermarkMs + graceMs - timeMs) / 1000)}s would have taken it.`,
  );
}
