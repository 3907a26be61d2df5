import { formatCount, formatNumber } from "../../../base/format.js";
import type { TerminalLog } from "./logger.js";
import { progressBar, REDRAW_MS } from "./progress.js";

const LOG_INTERVAL_MS = 10_000;

/** How many of some windows are done: as a bar on a terminal, and elsewhere as a line in the log now and then. */
export class WindowProgress {
  readonly #log: TerminalLog;
  readonly #timer: NodeJS.Timeout;
  #done = 0;

  constructor(log: TerminalLog, what: string, total: number) {
    const counts = (): string => `${formatNumber(this.#done)} of ${formatCount(total, "window")}`;
    const tell = (): void => log.info({ done: this.#done, windows: total }, `${what}: ${counts()}.`);
    const draw = (): void => log.progress(`${progressBar(this.#done / Math.max(1, total))}  ${counts()}  ${what}`);
    this.#log = log;
    this.#timer = process.stderr.isTTY ? setInterval(draw, REDRAW_MS) : setInterval(tell, LOG_INTERVAL_MS);
    if (!process.stderr.isTTY) tell();
  }

  readonly set = (done: number): void => {
    this.#done = done;
  };

  close(): void {
    clearInterval(this.#timer);
    this.#log.progress(undefined);
  }
}
