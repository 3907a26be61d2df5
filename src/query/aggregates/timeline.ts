import { growFloats, NO_FLOATS } from "./cells.js";
import { exactSum } from "./moments.js";

/** One value of a series, and the place of its event. */
export interface TimedValue {
  timeMs: number;
  number: number;
  remainder: number;
  /** Its partition, as `PartitionNumbers` knows it. */
  source: number;
  offset: number;
  index: number;
}

/** Numbers the partitions that a table's events came from. It is bounded by the job's partitions. */
export class PartitionNumbers {
  readonly topics: string[] = [];
  readonly partitions: number[] = [];
  readonly #byTopic = new Map<string, Map<number, number>>();
  #last = 0;

  numberOf(topic: string, partition: number): number {
    if (this.partitions[this.#last] === partition && this.topics[this.#last] === topic) return this.#last;
    let numbers = this.#byTopic.get(topic);
    if (numbers === undefined) this.#byTopic.set(topic, (numbers = new Map<number, number>()));
    if (!numbers.has(partition)) {
      numbers.set(partition, this.topics.push(topic) - 1);
      this.partitions.push(partition);
    }
    return (this.#last = numbers.get(partition) as number);
  }

  compare(a: number, b: number): number {
    const [one, other] = [this.topics[a] as string, this.topics[b] as string];
    if (one !== other) return one < other ? -1 : 1;
    return (this.partitions[a] as number) - (this.partitions[b] as number);
  }
}

// A value's cells. It counts up to its LAST_WINDOW.
const [TIME, NUMBER, REMAINDER, SOURCE, OFFSET, INDEX, LAST_WINDOW, WIDTH] = [0, 1, 2, 3, 4, 5, 6, 7];

/** A series' values, which `sort` puts in the order that `first` and `last` go by. */
export class Timeline {
  size = 0;
  readonly #sources: PartitionNumbers;
  #cells = NO_FLOATS;
  /** The values before this cell have been dropped. */
  #head = 0;
  /** So many at the front are known to be in order. */
  #sorted = 0;

  constructor(sources = new PartitionNumbers()) {
    this.#sources = sources;
  }

  get sizeBytes(): number {
    return this.#cells.byteLength;
  }

  timeAt(at: number): number {
    return this.#cells[this.#head + WIDTH * at + TIME] as number;
  }

  /** The nearest float. */
  numberAt(at: number): number {
    return this.#cells[this.#head + WIDTH * at + NUMBER] as number;
  }

  exactAt(at: number): number | bigint {
    return exactSum(this.numberAt(at), this.#cells[this.#head + WIDTH * at + REMAINDER] as number);
  }

  /** How many values come before this time. */
  countBefore(timeMs: number, among = this.size): number {
    let low = 0;
    for (let high = among; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.timeAt(middle) < timeMs) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  push(value: TimedValue, lastWindow = Infinity): void {
    if (this.#head + WIDTH * this.size === this.#cells.length) {
      this.#cells = growFloats(this.#cells.subarray(this.#head), WIDTH * Math.max(2, 2 * this.size));
      this.#head = 0;
    }
    const cells = this.#cells;
    const at = this.#head + WIDTH * this.size;
    cells[at + TIME] = value.timeMs;
    cells[at + NUMBER] = value.number;
    cells[at + REMAINDER] = value.remainder;
    cells[at + SOURCE] = value.source;
    cells[at + OFFSET] = value.offset;
    cells[at + INDEX] = value.index;
    cells[at + LAST_WINDOW] = lastWindow;
    if (this.#sorted === this.size && (this.size === 0 || this.#compare(at - WIDTH, at) <= 0)) this.#sorted++;
    this.size++;
  }

  /** It leaves alone the values that come before all those that were pushed out of order. */
  sort(): void {
    if (this.#sorted === this.size) return;
    let earliestMs = Infinity;
    for (let at = this.#sorted; at < this.size; at++) earliestMs = Math.min(earliestMs, this.timeAt(at));
    const cells = this.#cells;
    const from = this.#head + WIDTH * this.countBefore(earliestMs, this.#sorted);
    const end = this.#head + WIDTH * this.size;
    const order: number[] = [];
    for (let at = from; at < end; at += WIDTH) order.push(at);
    order.sort((a, b) => this.#compare(a, b));
    const before = cells.slice(from, end);
    order.forEach((source, place) => {
      for (let cell = 0; cell < WIDTH; cell++)
        cells[from + WIDTH * place + cell] = before[source - from + cell] as number;
    });
    this.#sorted = this.size;
  }

  /** Drops the values that no longer count in this window. All must be in order. */
  dropExpired(window: number): void {
    const cells = this.#cells;
    const head = this.#head;
    let kept = head + WIDTH * this.size;
    for (let at = kept - WIDTH; at >= head; at -= WIDTH) {
      if ((cells[at + LAST_WINDOW] as number) < window) continue;
      kept -= WIDTH;
      if (kept !== at) cells.copyWithin(kept, at, at + WIDTH);
    }
    this.#head = kept;
    this.#sorted = this.size -= (kept - head) / WIDTH;
  }

  clear(): void {
    this.size = this.#head = this.#sorted = 0;
  }

  /** Of the values that begin at these cells. The value settles a tie, so the order of arrival never matters. */
  #compare(a: number, b: number): number {
    const cells = this.#cells;
    return (
      (cells[a + TIME] as number) - (cells[b + TIME] as number) ||
      this.#sources.compare(cells[a + SOURCE] as number, cells[b + SOURCE] as number) ||
      (cells[a + OFFSET] as number) - (cells[b + OFFSET] as number) ||
      (cells[a + INDEX] as number) - (cells[b + INDEX] as number) ||
      (cells[a + NUMBER] as number) - (cells[b + NUMBER] as number) ||
      (cells[a + REMAINDER] as number) - (cells[b + REMAINDER] as number)
    );
  }
}
