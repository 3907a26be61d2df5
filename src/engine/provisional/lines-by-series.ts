import { textBytes } from "../../base/size.js";
import { seriesIn } from "../../formats/line-protocol/encode.js";

/** Some lines of one time. In JSON it is an item of a checkpoint. */
export interface LineBucket {
  readonly timeMs: number;
  /** InfluxDB may hold other values, so each is written again. */
  readonly isDoubtful?: true;
  readonly lines: readonly string[];
}

const LINES_PER_BUCKET = 16;
/** What a bucket takes beyond its text, with its places in the lists of checkpoints. */
const BUCKET_BYTES = 64;

/**
 * The lines of one time, by their series. They are kept as the text that checkpoints store, a few to a bucket, so they
 * take little more than their characters, and a change of one costs as much however many there are.
 */
export class LinesBySeries {
  readonly timeMs: number;
  /** These two are as of the last `flush`. */
  buckets: string[] = [];
  sizeBytes = 0;
  #size = 0;
  #isDoubtful = false;
  /** The buckets that have been read since, by their place. */
  readonly #open = new Map<number, Map<string, string>>();
  readonly #changed = new Set<number>();

  constructor(timeMs: number) {
    this.timeMs = timeMs;
  }

  get isDoubtful(): boolean {
    return this.#isDoubtful;
  }

  set isDoubtful(isDoubtful: boolean) {
    if (isDoubtful !== this.#isDoubtful) for (const place of this.buckets.keys()) this.#changed.add(place);
    this.#isDoubtful = isDoubtful;
  }

  /** Gives the line that the series had. With no `line` it has none from now on. */
  replace(series: string, line: string | undefined): string | undefined {
    const place = placeOf(series, this.buckets.length);
    const bucket = this.#bucketAt(place);
    const earlier = bucket.get(series);
    if (earlier === line) return earlier;
    if (line === undefined) bucket.delete(series);
    else bucket.set(series, line);
    this.#size += Number(line !== undefined) - Number(earlier !== undefined);
    this.#changed.add(place);
    return earlier;
  }

  *entries(): Iterable<readonly [series: string, line: string]> {
    for (let place = 0; place < Math.max(1, this.buckets.length); place++) yield* this.#bucketAt(place);
  }

  flush(): void {
    if (this.buckets.length === 0 || this.#size > 4 * LINES_PER_BUCKET * this.buckets.length) this.#spread();
    else for (const place of this.#changed) this.#store(place, [...this.#bucketAt(place).values()]);
    this.#open.clear();
    this.#changed.clear();
  }

  /** A power of two, so that a restore mostly comes to the same buckets, which need not be stored again. */
  #spread(): void {
    const count = 2 ** Math.ceil(Math.log2(Math.max(1, this.#size / (2 * LINES_PER_BUCKET))));
    const all = Array.from({ length: count }, (): string[] => []);
    for (const [series, line] of this.entries()) all[placeOf(series, count)]?.push(line);
    [this.buckets, this.sizeBytes] = [[], 0];
    all.forEach((lines, place) => this.#store(place, lines));
  }

  #store(place: number, lines: readonly string[]): void {
    const bucket: LineBucket = { timeMs: this.timeMs, ...(this.isDoubtful && { isDoubtful: true }), lines };
    const [before, text] = [this.buckets[place], JSON.stringify(bucket)];
    this.sizeBytes += textBytes(text) + (before === undefined ? BUCKET_BYTES : -textBytes(before));
    this.buckets[place] = text;
  }

  #bucketAt(place: number): Map<string, string> {
    let bucket = this.#open.get(place);
    if (bucket === undefined) {
      const text = this.buckets[place];
      this.#open.set(place, (bucket = new Map<string, string>()));
      for (const line of text === undefined ? [] : bucketIn(text).lines) bucket.set(seriesIn(line), line);
    }
    return bucket;
  }
}

export function bucketIn(text: string): LineBucket {
  return JSON.parse(text) as LineBucket;
}

/** By FNV-1a. No stored state depends on it. */
function placeOf(series: string, count: number): number {
  if (count <= 1) return 0;
  let hash = 0x811c9dc5;
  for (let at = 0; at < series.length; at++) hash = Math.imul(hash ^ series.charCodeAt(at), 0x01000193);
  return (hash >>> 8) % count;
}
