import { isInNanos, stampOf } from "./encode.js";
import { INDEX_BYTES, LineBlock, type LineKind, LineRun, type LinePrecision } from "./line-run.js";
import { isRewrite } from "./rewrite.js";

/** Each block of a list is twice as large as the last, within these bounds. A long line has a block to itself. */
const [BLOCK_BYTES_MIN, BLOCK_BYTES_MAX] = [512, 32 * 1024];
const LONG_LINE_BYTES = 4 * 1024;

const NO_BLOCK = new LineBlock(0);

export interface PointLine {
  readonly text: string;
  readonly timeMs: number;
  readonly owner: number;
}

/**
 * Lines of line protocol in order, each with its time. They are kept as bytes, in runs that lists share, so on the way
 * from a query to InfluxDB a line costs no string and no object. Only what gives texts makes any.
 */
export class PointLines {
  #runs: LineRun[];
  #length: number;
  /** New lines go here. Those from `#openFrom` on are of `#openKind`, and in no run yet. */
  #block = NO_BLOCK;
  #openFrom = 0;
  #openKind: LineKind = { owner: 0, precision: "ms", isRewrite: false };

  constructor(runs: LineRun[] = []) {
    this.#runs = runs;
    this.#length = runs.reduce((sum, { length }) => sum + length, 0);
  }

  /** For lines that come in as text: from a stored checkpoint, a sink's snapshot or a dead letter. */
  static parse(texts: readonly string[], owner = 0): PointLines {
    const lines = new PointLines();
    for (const text of texts) lines.push(text, stampOf(text), owner);
    return lines;
  }

  static concat(parts: readonly PointLines[]): PointLines {
    return new PointLines(parts.flatMap(({ runs }) => runs));
  }

  get length(): number {
    return this.#length;
  }

  get runs(): readonly LineRun[] {
    this.#closeRun();
    return this.#runs;
  }

  get texts(): string[] {
    return this.runs.flatMap(({ texts }) => texts);
  }

  get timesMs(): number[] {
    return this.runs.flatMap(({ timesMs }) => timesMs);
  }

  get hasRewrites(): boolean {
    return this.runs.some((run) => run.isRewrite);
  }

  *[Symbol.iterator](): Generator<PointLine, void> {
    for (const run of this.runs) {
      for (let at = 0; at < run.length; at++) yield { text: run.textAt(at), timeMs: run.timeAt(at), owner: run.owner };
    }
  }

  push(text: string, timeMs: number, owner = 0): void {
    const precision = isInNanos(text) ? "ns" : "ms";
    this.#blockFor(Buffer.byteLength(text), owner, precision, isRewrite(text)).addText(text, timeMs);
  }

  /** Copies a line that is no rewrite, and whose time is in nanoseconds. */
  pushBytes(from: DataView, start: number, end: number, timeMs: number, owner: number): void {
    this.#blockFor(end - start, owner, "ns", false).addBytes(from, start, end, timeMs);
  }

  /**
   * For a list that keeps lines for a while. It copies short runs, which would keep whole blocks in memory. With an
   * `owner`, the lines become that one's.
   */
  append({ runs }: PointLines, owner?: number): void {
    for (const given of runs) {
      const run = given.ownedBy(owner ?? given.owner);
      if (run.sizeOf() < Math.max(LONG_LINE_BYTES, run.block.bytes.length / 2)) {
        this.#copy(run);
        continue;
      }
      this.#closeRun();
      this.#runs.push(run);
      this.#length += run.length;
    }
  }

  /** Removes the first `count` lines, and gives them. */
  shift(count: number): PointLines {
    const [head, rest] = this.split(count);
    [this.#runs, this.#length] = [rest.#runs, rest.#length];
    return head;
  }

  /** The first `count` lines, and the others. */
  split(count: number): [PointLines, PointLines] {
    const { runs } = this;
    let [whole, left] = [0, count];
    while (whole < runs.length && left >= (runs[whole] as LineRun).length) left -= (runs[whole++] as LineRun).length;
    const [head, rest] = [runs.slice(0, whole), runs.slice(whole)];
    if (left > 0 && rest[0] !== undefined) {
      head.push(rest[0].slice(0, left));
      rest[0] = rest[0].slice(left);
    }
    return [new PointLines(head), new PointLines(rest)];
  }

  /** The lines by the key that `keyOf` gives their owner. */
  groupBy<Key>(keyOf: (owner: number) => Key): Map<Key, PointLines> {
    const groups = new Map<Key, LineRun[]>();
    for (const run of this.runs) {
      const key = keyOf(run.owner);
      if (groups.get(key)?.push(run) === undefined) groups.set(key, [run]);
    }
    return new Map(Array.from(groups, ([key, runs]) => [key, new PointLines(runs)]));
  }

  /** Each line with the text that `change` gives it, and without those for which it gives none. */
  mapTexts(change: (text: string, timeMs: number) => string | undefined): PointLines {
    const changed = new PointLines();
    for (const { text, timeMs, owner } of this) {
      const own = change(text, timeMs);
      if (own !== undefined) changed.push(own, timeMs, owner);
    }
    return changed;
  }

  #copy({ block, from, to, owner, precision, isRewrite }: LineRun): void {
    for (let line = from; line < to; line++) {
      const length = block.startOf(line + 1) - block.startOf(line) - 1;
      this.#blockFor(length, owner, precision, isRewrite).addFrom(block, line);
    }
  }

  /** Counts a new line of so many bytes, and gives the block that it must be added to. */
  #blockFor(length: number, owner: number, precision: LinePrecision, isRewrite: boolean): LineBlock {
    const open = this.#openKind;
    if (owner !== open.owner || precision !== open.precision || isRewrite !== open.isRewrite) {
      this.#closeRun();
      this.#openKind = { owner, precision, isRewrite };
    }
    if (!this.#block.fits(length)) this.#beginBlock(length);
    this.#length++;
    return this.#block;
  }

  #beginBlock(length: number): void {
    this.#closeRun();
    const needed = length + 1 + INDEX_BYTES;
    const doubled = Math.min(Math.max(BLOCK_BYTES_MIN, 2 * this.#block.bytes.length, needed), BLOCK_BYTES_MAX);
    this.#block = new LineBlock(length < LONG_LINE_BYTES ? doubled : needed);
    this.#openFrom = 0;
  }

  #closeRun(): void {
    const to = this.#block.count;
    if (to > this.#openFrom) this.#runs.push(new LineRun(this.#block, this.#openFrom, to, this.#openKind));
    this.#openFrom = to;
  }
}
