import { stampOf } from "./encode.js";

/** Lines of line protocol in order, each with its time. Arrays cost 16 bytes more a line; objects would cost 64. */
export class PointLines {
  readonly texts: string[];
  readonly timesMs: number[];
  /** Where the lines of several queries are mixed, a number for the query of each. */
  readonly owners: number[];

  constructor(texts: string[] = [], timesMs: number[] = [], owners = texts.map(() => 0)) {
    this.texts = texts;
    this.timesMs = timesMs;
    this.owners = owners;
  }

  /** For lines that come in as text: from a stored checkpoint, a sink's snapshot or a dead letter. */
  static parse(texts: readonly string[]): PointLines {
    return new PointLines([...texts], texts.map(stampOf));
  }

  static concat(parts: readonly PointLines[]): PointLines {
    const all = <T>(listOf: (part: PointLines) => T[]): T[] => ([] as T[]).concat(...parts.map(listOf));
    return new PointLines(
      all(({ texts }) => texts),
      all(({ timesMs }) => timesMs),
      all(({ owners }) => owners),
    );
  }

  /** As `concat`, for parts that nobody else has. Where just one has lines, it is not copied. */
  static join(parts: readonly PointLines[]): PointLines {
    const filled = parts.filter(({ length }) => length > 0);
    return filled.length === 1 ? (filled[0] as PointLines) : PointLines.concat(filled);
  }

  get length(): number {
    return this.texts.length;
  }

  push(text: string, timeMs: number, owner = 0): void {
    this.texts.push(text);
    this.timesMs.push(timeMs);
    this.owners.push(owner);
  }

  /** With an `owner`, they become that one's. */
  append({ texts, timesMs, owners }: PointLines, owner?: number): void {
    texts.forEach((text, at) => this.push(text, timesMs[at] as number, owner ?? owners[at]));
  }

  slice(from?: number, to?: number): PointLines {
    return new PointLines(this.texts.slice(from, to), this.timesMs.slice(from, to), this.owners.slice(from, to));
  }

  /** Adds each line to the list that `into` gives for it, if it gives one. */
  deal(into: (owner: number, timeMs: number) => PointLines | undefined): void {
    this.texts.forEach((text, at) => {
      const [owner, timeMs] = [this.owners[at] as number, this.timesMs[at] as number];
      into(owner, timeMs)?.push(text, timeMs, owner);
    });
  }

  /** The lines of each of `count` owners. Where one has all of them, it gets this very list. */
  byOwner(count: number): PointLines[] {
    const { texts, timesMs, owners } = this;
    const sizes = new Int32Array(count);
    for (let at = 0; at < owners.length; at++) (sizes[owners[at] as number] as number)++;
    const all = Array.from(sizes, (size, owner) => {
      if (size === owners.length && size > 0) return this;
      return new PointLines(Array<string>(size), Array<number>(size), Array<number>(size).fill(owner));
    });
    if (all.includes(this)) return all;
    for (let at = owners.length - 1; at >= 0; at--) {
      const owner = owners[at] as number;
      const own = all[owner] as PointLines;
      const place = --(sizes[owner] as number);
      own.texts[place] = texts[at] as string;
      own.timesMs[place] = timesMs[at] as number;
    }
    return all;
  }

  filterByTime(keeps: (timeMs: number) => boolean): PointLines {
    const kept = new PointLines();
    this.deal((_, timeMs) => (keeps(timeMs) ? kept : undefined));
    return kept;
  }
}
