/** The words for events whose time is wrong. */
import { Rejection } from "../../base/event.js";
import { formatSpan, formatTime } from "../../base/format.js";
import type { Partition } from "../watermarks/partition.js";

/** No message advises a longer grace. An event that would need one is taken for that of a wrong clock. */
export const GRACE_ADVISED_MAX_MS = 7 * 86_400_000;

/** The class of such an event's `late` dead letter. A replay would write a point at that time, so it takes a file. */
export const STRAY_TIME = "StrayTime";

export function unlessFuture(timeMs: number | Rejection, arrivalMs: number, maxFutureMs: number): number | Rejection {
  if (typeof timeMs !== "number" || timeMs <= arrivalMs + maxFutureMs) return timeMs;
  return new Rejection(
    "future",
    `Its time, ${formatTime(timeMs)}, is ${formatSpan(timeMs - arrivalMs)} after it arrived. ` +
      "Check the producer's clock and TIME_UNIT, or raise MAX_FUTURE.",
  );
}

export function movedEvent(timeMs: number): Rejection {
  const message = `A change of the job has moved its time to ${formatTime(timeMs)}, in a window that was closed by then.`;
  return new Rejection("late", message);
}

export const MOVED_TO_CLOSED = "The job now reads its time as one in a window that was closed. Replay it again.";

export const NOT_MISSED = new Rejection(
  "late",
  "Its time falls in none of the windows that it missed, and the later ones have it as it came. Keep its first time.",
);

/** `late` speaks of the first window that it missed. */
export function partlyLateMessage(late: Rejection, countedFromMs: number): string {
  return `${late.message} It counts in the windows from ${formatTime(countedFromMs)} on.`;
}

/** The record that moved the partition's watermark last. */
export function moverOf({ movedByOffset, name }: Partition): string {
  return `${movedByOffset < 0 ? "an earlier record" : `offset ${movedByOffset}`} of ${name}`;
}

/** `endMs` is the end of the first window that the event missed, and `closedMs` that of the query's last closed one. */
export function lateEvent(
  timeMs: number,
  endMs: number,
  partition: Partition,
  graceMs: number,
  closedMs: number,
  whose = "Its",
): Rejection {
  const window = `${whose} time, ${formatTime(timeMs)}, falls in a window that ended at ${formatTime(endMs)}`;
  const setting = partition.latenessMs > 0 ? "ALLOWED_LATENESS" : "WINDOW_GRACE";
  if (endMs <= partition.foundAfterMs) {
    return new Rejection("late", `${window} and was closed before the job found ${partition.name}. A replay adds it.`);
  }
  const overdueMs = Math.max(partition.cutoffMs, closedMs) - endMs;
  if (overdueMs > GRACE_ADVISED_MAX_MS) {
    const message =
      `${window}, ${formatSpan(overdueMs)} behind the job, so its clock may be wrong. ` +
      "Export it, correct its time unless that is right, and replay the file.";
    return new Rejection("late", message).with({ errorClass: STRAY_TIME });
  }
  if (partition.cutoffMs < endMs) {
    return new Rejection(
      "late",
      `${window} and was closed while ${partition.name} was idle or at its end. ` +
        `A longer IDLE_TIMEOUT or ${setting} waits longer.`,
    );
  }
  const neededMs = partition.watermarkMs - endMs + (partition.latenessMs > 0 ? 0 : graceMs);
  return new Rejection(
    "late",
    `${window}, but ${moverOf(partition)} had moved the watermark to ${formatTime(partition.watermarkMs)}. ` +
      `${setting}=${Math.floor(neededMs / 1000) + 1}s would have taken it.`,
  );
}
