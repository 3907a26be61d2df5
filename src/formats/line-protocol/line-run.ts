import { copyBytes, dataViewOf } from "../../base/text-span.js";

const LF = 0x0a;

/** The unit of the time at a line's end. */
export type LinePrecision = "ms" | "ns";

/** Lines in UTF-8, each with a line feed after it. It only grows, so any number of lists may share it. */
export class LineBlock {
  readonly bytes: Buffer;
  /** Where each line starts, and last where the next one will. */
  readonly starts: number[] = [0];
  readonly timesMs: number[] = [];
  readonly #view: DataView;
  #used = 0;

  constructor(capacity: number) {
    this.bytes = Buffer.allocUnsafe(capacity);
    this.#view = dataViewOf(this.bytes);
  }

  /** Whether it has room for a line of this many bytes. */
  fits(length: number): boolean {
    return this.#used + length < this.bytes.length;
  }

  addText(text: string, timeMs: number): void {
    this.#endLine(this.#used + this.bytes.write(text, this.#used), timeMs);
  }

  addBytes(from: DataView, start: number, end: number, timeMs: number): void {
    this.#endLine(copyBytes(from, start, end, this.#view, this.#used), timeMs);
  }

  /** Adds one line of another block. */
  addFrom(other: LineBlock, line: number): void {
    const [start, next] = [other.starts[line] as number, other.starts[line + 1] as number];
    this.addBytes(other.#view, start, next - 1, other.timesMs[line] as number);
  }

  #endLine(end: number, timeMs: number): void {
    this.bytes[end] = LF;
    this.starts.push((this.#used = end + 1));
    this.timesMs.push(timeMs);
  }
}

/** What the lines of one run have in common. */
export interface LineKind {
  /** Where the lines of several queries are mixed, a number for their query. */
  readonly owner: number;
  readonly precision: LinePrecision;
  /** See `rewrite.ts`. */
  readonly isRewrite: boolean;
}

/** The lines `[from, to)` of a block, which are of one kind. It never changes. */
export class LineRun implements LineKind {
  readonly block: LineBlock;
  readonly from: number;
  readonly to: number;
  readonly owner: number;
  readonly precision: LinePrecision;
  readonly isRewrite: boolean;

  constructor(block: LineBlock, from: number, to: number, { owner, precision, isRewrite }: LineKind) {
    this.block = block;
    this.from = from;
    this.to = to;
    this.owner = owner;
    this.precision = precision;
    this.isRewrite = isRewrite;
  }

  get length(): number {
    return this.to - this.from;
  }

  /** With each line's line feed. */
  get bytes(): Buffer {
    return this.block.bytes.subarray(this.#startOf(0), this.#startOf(this.length));
  }

  get texts(): string[] {
    return Array.from({ length: this.length }, (_, at) => this.textAt(at));
  }

  get timesMs(): number[] {
    return this.block.timesMs.slice(this.from, this.to);
  }

  /** Whether a line has a line feed within it, as a rewrite does and a text field may. */
  get hasInnerLineFeed(): boolean {
    const { bytes } = this.block;
    for (let at = 0; at < this.length; at++) {
      if (bytes.indexOf(LF, this.#startOf(at)) < this.#startOf(at + 1) - 1) return true;
    }
    return false;
  }

  /** What its first `count` lines take, with their line feeds. */
  sizeOf(count = this.length): number {
    return this.#startOf(count) - this.#startOf(0);
  }

  textAt(at: number): string {
    return this.block.bytes.toString("utf8", this.#startOf(at), this.#startOf(at + 1) - 1);
  }

  startsWith(at: number, prefix: Uint8Array): boolean {
    const [{ bytes }, start] = [this.block, this.#startOf(at)];
    // Series mostly differ at their end.
    let last = prefix.length - 1;
    if (start + last >= this.#startOf(at + 1)) return false;
    while (last >= 0 && bytes[start + last] === prefix[last]) last--;
    return last < 0;
  }

  timeAt(at: number): number {
    return this.block.timesMs[this.from + at] as number;
  }

  slice(from: number, to = this.length): LineRun {
    return to - from === this.length ? this : new LineRun(this.block, this.from + from, this.from + to, this);
  }

  ownedBy(owner: number): LineRun {
    const { block, from, to, precision, isRewrite } = this;
    return owner === this.owner ? this : new LineRun(block, from, to, { owner, precision, isRewrite });
  }

  #startOf(at: number): number {
    return this.block.starts[this.from + at] as number;
  }
}
