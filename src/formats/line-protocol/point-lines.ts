import { stampOf } from "./encode.js";

const RUN_LINES_MIN = 10_000;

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
    const runs = Array.from({ length: count }, (): PointLines[] => []);
    // A window's lines lie together, so whole runs are copied at once.
    for (let from = 0, to = 0; from < owners.length; from = to) {
      const owner = owners[from] as number;
      while (to < owners.length && owners[to] === owner) to++;
      const own = runs[owner] as PointLines[];
      if (to - from >= RUN_LINES_MIN) {
        own.push(to - from === owners.length ? this : this.slice(from, to), new PointLines());
        continue;
      }
      if (own.length === 0) own.push(new PointLines());
      const last = own[own.length - 1] as PointLines;
      for (let at = from; at < to; at++) last.push(texts[at] as string, timesMs[at] as number, owner);
    }
    return runs.map((own) => PointLines.join(own));
  }

  filterByTime(keeps: (timeMs: number) => boolean): PointLines {
    const kept = new PointLines();
    this.deal((_, timeMs) => (keeps(timeMs) ? kept : undefined));
    return kept;
  }
}
