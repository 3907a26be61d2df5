/** How far event time has come in some of a job's partitions. */
export interface WatermarkSummary {
  /** The lowest watermark among those that are not idle; `Infinity` where none holds time back. */
  readonly slowestMs: number;
  /** The lowest cutoff among them, where ALLOWED_LATENESS makes that another. */
  readonly cutoffMs?: number;
  /** The highest watermark, and when it last moved. */
  readonly newest: { readonly watermarkMs: number; readonly movedAtMs: number } | undefined;
  /** Whether any is still being read, and whether any has ended. */
  readonly anyLive: boolean;
  readonly anyEnded: boolean;
  /** The end of the last window that is closed, and of the last that is open and has data. */
  readonly closedMs: number;
  readonly dataEndMs: number;
  /** Where that lies as far as a stage owes points only while the input goes on: what holds once it has ended. */
  readonly finalDataEndMs?: number;
}

/** The summary of no partitions. */
export const NO_WATERMARKS: WatermarkSummary = {
  ...{ slowestMs: Infinity, newest: undefined, anyLive: false, anyEnded: false },
  ...{ closedMs: -Infinity, dataEndMs: -Infinity },
};

export function joinWatermarks(a: WatermarkSummary, b: WatermarkSummary): WatermarkSummary {
  return {
    slowestMs: Math.min(a.slowestMs, b.slowestMs),
    cutoffMs: Math.min(cutoffIn(a), cutoffIn(b)),
    newest: newerOf(a.newest, b.newest),
    anyLive: a.anyLive || b.anyLive,
    anyEnded: a.anyEnded || b.anyEnded,
    closedMs: Math.max(a.closedMs, b.closedMs),
    dataEndMs: Math.max(a.dataEndMs, b.dataEndMs),
    finalDataEndMs: Math.max(finalDataEndIn(a), finalDataEndIn(b)),
  };
}

export function cutoffIn({ slowestMs, cutoffMs = slowestMs }: WatermarkSummary): number {
  // A shard that has fallen silent stands anywhere, whatever it last said.
  return Math.min(slowestMs, cutoffMs);
}

export function finalDataEndIn({ dataEndMs, finalDataEndMs = dataEndMs }: WatermarkSummary): number {
  return finalDataEndMs;
}

export function newerOf(a: WatermarkSummary["newest"], b: WatermarkSummary["newest"]): WatermarkSummary["newest"] {
  return a === undefined || (b !== undefined && b.watermarkMs > a.watermarkMs) ? b : a;
}
