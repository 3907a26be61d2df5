import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { keyOfLine, removesFields, superseding } from "../../formats/line-protocol/rewrite.js";

/** Each takes a few requests, and the job's new points wait behind them. */
const REMOVALS_PER_BATCH = 20;

interface Waiting {
  line: string;
  readonly timeMs: number;
  readonly owner: number;
  /** How many lines the sink's queue had been given when this one came. */
  readonly after: number;
}

/** Rewrites that wait until no older value of their point can follow them. It keeps the newest of each point. */
export class Rewrites {
  /** By series and time, oldest first. */
  readonly #waiting = new Map<string, Waiting>();

  get size(): number {
    return this.#waiting.size;
  }

  lines(): PointLines {
    const lines = new PointLines();
    for (const { line, timeMs, owner } of this.#waiting.values()) lines.push(line, timeMs, owner);
    return lines;
  }

  /** Takes the rewrites among these, and gives those that they supersede. */
  add(lines: PointLines, after: number): PointLines {
    const superseded = new PointLines();
    for (const { text, timeMs, owner } of new PointLines(lines.runs.filter((run) => run.isRewrite))) {
      const key = keyOfLine(text);
      const older = this.#waiting.get(key);
      if (older !== undefined) superseded.push(older.line, older.timeMs, older.owner);
      const line = older === undefined ? text : superseding(older.line, text);
      this.#waiting.delete(key);
      this.#waiting.set(key, { line, timeMs, owner, after });
    }
    return superseded;
  }

  /** Those of these lines that no rewrite supersedes. One that does takes over their removals. */
  notSuperseded(lines: PointLines): PointLines {
    if (this.size === 0) return lines;
    return lines.mapTexts((line) => {
      const newer = this.#waiting.get(keyOfLine(line));
      if (newer !== undefined) newer.line = superseding(line, newer.line);
      return newer === undefined ? line : undefined;
    });
  }

  /** Gives up to a batch of those that are not held, and that came before the queue's line number `gone`. */
  take(batchSize: number, gone: number, isHeld: (key: string, timeMs: number) => boolean): PointLines {
    const taken = new PointLines();
    let removals = 0;
    for (const [key, { line, timeMs, owner, after }] of this.#waiting) {
      if (after > gone || taken.length === batchSize || removals === REMOVALS_PER_BATCH) break;
      if (isHeld(key, timeMs)) continue;
      this.#waiting.delete(key);
      taken.push(line, timeMs, owner);
      if (removesFields(line)) removals++;
    }
    return taken;
  }
}
