import { formatCount, formatNumber } from "../../../base/format.js";
import type { TerminalLog } from "./logger.js";

export const REDRAW_MS = 250;
const BAR_CHARS = 20;

export interface Progress {
  /** From 0 to 1, where the end is known. */
  readonly fraction: number | undefined;
  readonly events: number;
  readonly note?: string;
}

export function progressBar(fraction: number): string {
  return `${"█".repeat(Math.floor(fraction * BAR_CHARS)).padEnd(BAR_CHARS, "░")} ${Math.floor(fraction * 100)}%`;
}

/** Keeps a line of progress on a terminal until the returned function is called. */
export function showProgress(log: TerminalLog, read: () => Progress | undefined): () => void {
  let first: { readonly atMs: number; readonly events: number } | undefined;
  const timer = setInterval(() => {
    const progress = read();
    if (progress === undefined) return;
    const { fraction, events, note } = progress;
    first ??= { atMs: Date.now(), events };
    const rate = ((events - first.events) * 1000) / (Date.now() - first.atMs);
    const parts = [
      fraction === undefined ? undefined : progressBar(fraction),
      formatCount(events, "event"),
      rate > 0 ? `${formatNumber(rate)}/s` : undefined,
      note,
    ];
    log.progress(parts.filter(Boolean).join("  "));
  }, REDRAW_MS);
  return () => {
    clearInterval(timer);
    log.progress(undefined);
  };
}
