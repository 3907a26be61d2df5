import { exactSum, growFloats, NO_FLOATS } from "./cells.js";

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

export const BLOCK_VALUES = 64;

/** A series' values, which `sort` puts in the order that `first` and `last` go by. */
export class Timeline {
  size = 0;
  readonly #sources: PartitionNumbers;
  #cells = NO_FLOATS;
  /** The values before this cell have been dropped. */
  #head = 0;
  #dropped = 0;
  /** So many at the front are known to be in order, and so many of those to expire in that order. */
  #sorted = 0;
  #expiringInOrder = 0;
  /** For each block, counted with the dropped values. */
  readonly #summaries: unknown[] | undefined;

  /** With `slides`, it is read for one window after another. */
  constructor(sources: PartitionNumbers, { slides = false } = {}) {
    this.#sources = sources;
    this.#summaries = slides ? [] : undefined;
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

  /** Whether the value is less than the one before it. */
  fallsAt(at: number): boolean {
    const cells = this.#cells;
    const own = this.#head + WIDTH * at;
    const step = (cells[own + NUMBER] as number) - (cells[own - WIDTH + NUMBER] as number);
    return step < 0 || (step === 0 && (cells[own + REMAINDER] as number) < (cells[own - WIDTH + REMAINDER] as number));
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

  /**
   * Where it slides and a block of values begins here and ends by `end`: what `summarize` makes of that block. This is
   * remembered, so that the windows which share a block need not each go through it.
   */
  summaryAt<Summary>(
    at: number,
    end: number,
    summarize: (values: Timeline, at: number) => Summary,
  ): Summary | undefined {
    const place = this.#dropped + at;
    if (this.#summaries === undefined || place % BLOCK_VALUES !== 0 || at + BLOCK_VALUES > end) return undefined;
    return (this.#summaries[place / BLOCK_VALUES] ??= summarize(this, at)) as Summary;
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
    const first = this.countBefore(earliestMs, this.#sorted);
    this.#forgetFrom(first);
    const from = this.#head + WIDTH * first;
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
    const lastWindowAt = (at: number): number => this.#cells[this.#head + WIDTH * at + LAST_WINDOW] as number;
    let count = Math.min(this.size, Math.max(1, this.#expiringInOrder));
    while (count < this.size && lastWindowAt(count - 1) <= lastWindowAt(count)) count++;
    let expired = 0;
    if (count === this.size) while (expired < count && lastWindowAt(expired) < window) expired++;
    else {
      // A late event counts in one window at a time, so it may expire among others that stay.
      for (let at = this.size - 1; at >= 0; at--) {
        const from = this.#head + WIDTH * at;
        if (lastWindowAt(at) < window) expired++;
        else if (expired > 0) this.#cells.copyWithin(from + WIDTH * expired, from, from + WIDTH);
      }
      this.#forgetFrom((count = 0));
    }
    this.#head += WIDTH * expired;
    this.#dropped += expired;
    this.#sorted = this.size -= expired;
    this.#expiringInOrder = Math.max(0, count - expired);
  }

  /** It then has room for so many values. */
  clear(room: number): void {
    if (this.#cells.length < WIDTH * room) this.#cells = new Float64Array(WIDTH * room);
    this.size = this.#head = this.#sorted = 0;
  }

  /** The values from this one on are about to move. */
  #forgetFrom(at: number): void {
    this.#expiringInOrder = Math.min(this.#expiringInOrder, at);
    this.#summaries?.splice(Math.floor((this.#dropped + at) / BLOCK_VALUES));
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
