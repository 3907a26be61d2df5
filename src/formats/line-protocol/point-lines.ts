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
    const all = new PointLines();
    for (const part of parts) all.append(part);
    return all;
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

  filterByTime(keeps: (timeMs: number) => boolean): PointLines {
    const kept = new PointLines();
    this.deal((_, timeMs) => (keeps(timeMs) ? kept : undefined));
    return kept;
  }
}
