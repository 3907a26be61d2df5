import { formatCount, formatNumber } from "../../../base/format.js";
import type { TerminalLog } from "./logger.js";

const REDRAW_MS = 250;
const LOG_INTERVAL_MS = 10_000;
const BAR_CHARS = 20;

export interface Progress {
  /** From 0 to 1, where the end is known. */
  readonly fraction: number | undefined;
  readonly events: number;
  readonly note?: string;
}

function progressBar(fraction: number): string {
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

/** Shows how far `work` has come: as a bar on a terminal, and elsewhere as a line in the log now and then. */
export async function withProgress<T>(
  log: TerminalLog,
  what: string,
  total: number,
  work: (onProgress: (done: number) => void) => Promise<T>,
): Promise<T> {
  let fraction = 0;
  const tell = (): void => log.info({}, `${what}: ${Math.floor(fraction * 100)}%.`);
  const draw = (): void => log.progress(`${progressBar(fraction)}  ${what}`);
  const timer = process.stderr.isTTY ? setInterval(draw, REDRAW_MS) : setInterval(tell, LOG_INTERVAL_MS);
  if (!process.stderr.isTTY) tell();
  try {
    return await work((done) => (fraction = done / Math.max(1, total)));
  } finally {
    clearInterval(timer);
    log.progress(undefined);
  }
}
