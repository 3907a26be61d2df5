/** A prime, so that no round of so many sensors keeps step with the runs. */
const RUN_ITEMS = 61;
const RUN_BYTES = 64 * 1024;

interface Run<Item> {
  readonly number: number;
  readonly items: Item[];
  bytes: number;
}

/** Keeps short runs of neighbours from all over a sequence of unknown length, or all of it where that fits the limits. */
export class SpreadSample<Item> {
  /** How many items were offered. */
  seen = 0;
  readonly #itemsMax: number;
  readonly #bytesMax: number;
  #runs: Run<Item>[] = [];
  #kept = { items: 0, bytes: 0 };
  #present = { number: 0, items: 0, bytes: 0 };
  /** One of so many runs is kept. */
  #stride = 1;

  constructor(itemsMax: number, bytesMax: number) {
    this.#itemsMax = itemsMax;
    this.#bytesMax = bytesMax;
  }

  /** In the order in which they came. */
  get items(): Item[] {
    return this.#runs.flatMap(({ items }) => items);
  }

  /** `make` is called only for an item that is kept. */
  offer(bytes: number, make: () => Item): void {
    this.seen++;
    if (this.#present.items === RUN_ITEMS || this.#present.bytes >= RUN_BYTES) {
      this.#present = { number: this.#present.number + 1, items: 0, bytes: 0 };
    }
    this.#present.items++;
    this.#present.bytes += bytes;
    const { number } = this.#present;
    if (number % this.#stride !== 0) return;
    if (this.#runs.at(-1)?.number !== number) this.#runs.push({ number, items: [], bytes: 0 });
    const run = this.#runs.at(-1) as Run<Item>;
    run.items.push(make());
    run.bytes += bytes;
    this.#kept.items++;
    this.#kept.bytes += bytes;
    while (this.#runs.length > 1 && (this.#kept.items > this.#itemsMax || this.#kept.bytes > this.#bytesMax)) {
      this.#halve();
    }
  }

  #halve(): void {
    this.#stride *= 2;
    this.#runs = this.#runs.filter(({ number }) => number % this.#stride === 0);
    this.#kept = {
      items: this.#runs.reduce((sum, run) => sum + run.items.length, 0),
      bytes: this.#runs.reduce((sum, run) => sum + run.bytes, 0),
    };
  }
}
