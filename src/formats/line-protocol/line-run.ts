import { copyText, dataViewOf } from "../../base/text-span.js";

const LF = 0x0a;

/** The unit of the time at a line's end. */
export type LinePrecision = "ms" | "ns";

/** A line's time as a float, and where the next line starts. */
export const INDEX_BYTES = 12;

/**
 * Lines in UTF-8, each with a line feed after it. Their index grows towards them from the block's end, so none of it lies
 * on V8's heap. A block only gains lines, so any number of lists may share it.
 */
export class LineBlock {
  readonly bytes: Buffer;
  count = 0;
  readonly #view: DataView;
  readonly #capacity: number;
  #used = 0;

  constructor(capacity: number) {
    this.bytes = Buffer.allocUnsafe(capacity);
    this.#view = dataViewOf(this.bytes);
    this.#capacity = capacity;
  }

  /** Where a line starts, and so where the one before it ends. */
  startOf(line: number): number {
    return line === 0 ? 0 : this.#view.getInt32(this.#indexOf(line - 1) + 8, true);
  }

  timeOf(line: number): number {
    return this.#view.getFloat64(this.#indexOf(line), true);
  }

  /** Whether it has room for a line of this many bytes. */
  fits(length: number): boolean {
    return this.#used + length < this.#indexOf(this.count);
  }

  addText(text: string, timeMs: number): void {
    this.#endLine(this.#used + this.bytes.write(text, this.#used), timeMs);
  }

  addBytes(from: DataView, start: number, end: number, timeMs: number): void {
    this.#endLine(copyText(from, start, end, this.#view, this.#used), timeMs);
  }

  /** Adds one line of another block. */
  addFrom(other: LineBlock, line: number): void {
    this.addBytes(other.#view, other.startOf(line), other.startOf(line + 1) - 1, other.timeOf(line));
  }

  #endLine(end: number, timeMs: number): void {
    const index = this.#indexOf(this.count++);
    this.#view.setUint8(end, LF);
    this.#view.setFloat64(index, timeMs, true);
    this.#view.setInt32(index + 8, (this.#used = end + 1), true);
  }

  #indexOf(line: number): number {
    return this.#capacity - INDEX_BYTES * (line + 1);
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
    return Array.from({ length: this.length }, (_, at) => this.timeAt(at));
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
    return this.block.timeOf(this.from + at);
  }

  slice(from: number, to = this.length): LineRun {
    return to - from === this.length ? this : new LineRun(this.block, this.from + from, this.from + to, this);
  }

  ownedBy(owner: number): LineRun {
    const { block, from, to, precision, isRewrite } = this;
    return owner === this.owner ? this : new LineRun(block, from, to, { owner, precision, isRewrite });
  }

  #startOf(at: number): number {
    return this.block.startOf(this.from + at);
  }
}
