import type { PointLines } from "../../formats/line-protocol/point-lines.js";

/** What became of one request. Judging a reply is the transport's job; pacing and bisecting are the sink's. */
export type Verdict =
  /** Every line is stored. */
  | { readonly kind: "written" }
  /** Some line can never be stored. The batch is bisected, and a lone line is refused. */
  | { readonly kind: "refused"; readonly message: string }
  /** Some line cannot be stored now, or the reason is unknown. The batch is bisected, and a lone line is parked. */
  | { readonly kind: "deferred"; readonly message: string; readonly remedy: string }
  /** The lines are not to blame. `remedy` is set where it takes a person to mend the fault. */
  | { readonly kind: "failed"; readonly message: string; readonly remedy?: string; readonly retryAfterMs?: number };

export interface PointTransport {
  /**
   * Sends lines, none of them a rewrite, to a query's destination or else to that of the settings.
   * Safe to repeat, and each destination may have a request under way. It throws only an abort or a bug.
   */
  write(lines: PointLines, signal: AbortSignal, destination?: string): Promise<Verdict>;
  close(): void;
}
