import { parseDuration } from "../../base/duration.js";

/** Each divides a day, so panes end where the usual windows do. */
const PANES = "1ms 2ms 5ms 10ms 20ms 50ms 100ms 200ms 500ms 1s 2s 5s 10s 15s 30s 1m 2m 5m 10m 15m 30m 1h 2h 6h 12h 1d";
const PANES_MS = PANES.split(" ").map((it) => parseDuration(it) as number);

/**
 * The length of the tumbling windows that take a session query's events. It is at most the gap, so a group's events in
 * one pane are of one session. A shorter pane has sessions written sooner, and uses up the lineage faster.
 */
export function paneOfGap(gapMs: number, dividesMs: readonly number[] = []): number {
  const longestMs = Math.max(gapMs / 10, Math.min(gapMs, 1000));
  return PANES_MS.findLast((paneMs) => paneMs <= longestMs && dividesMs.every((ms) => ms % paneMs === 0)) as number;
}
