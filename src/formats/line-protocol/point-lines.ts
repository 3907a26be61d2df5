import { stampOf } from "./encode.js";

/** Lines of line protocol in order, each with its time. Two arrays cost 8 bytes more a line; objects would cost 56. */
export class PointLines {
  readonly texts: string[];
  readonly timesMs: number[];

  constructor(texts: string[] = [], timesMs: number[] = []) {
    this.texts = texts;
    this.timesMs = timesMs;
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

  push(text: string, timeMs: number): void {
    this.texts.push(text);
    this.timesMs.push(timeMs);
  }

  append({ texts, timesMs }: PointLines): void {
    texts.forEach((text, at) => this.push(text, timesMs[at] as number));
  }

  slice(from?: number, to?: number): PointLines {
    return new PointLines(this.texts.slice(from, to), this.timesMs.slice(from, to));
  }

  filterByTime(keeps: (timeMs: number) => boolean): PointLines {
    const texts = this.texts.filter((_, at) => keeps(this.timesMs[at] as number));
    return new PointLines(texts, this.timesMs.filter(keeps));
  }
}
