import type { ChunkReader } from "./chunk.js";
import type { Column, Input, Sample } from "./column.js";
import { FixedColumn } from "./moments.js";

const [SEEN, FIRST, LAST, WIDTH] = [0, 1, 2, 3];

/** The times of a group's earliest and latest event. Its value is the seconds between them. */
export class TimeSpanColumn extends FixedColumn implements Column {
  constructor() {
    super(WIDTH);
  }

  add(group: number, _input: Input, { timeMs }: Sample): void {
    this.#widen(WIDTH * group, timeMs, timeMs);
  }

  mergePart(group: number, chunk: ChunkReader): void {
    chunk.count();
    this.#widen(WIDTH * group, chunk.float(), chunk.float());
  }

  value(group: number): number | null {
    return this.cells[WIDTH * group + SEEN] === 0 ? null : (this.lastMs(group) - this.firstMs(group)) / 1000;
  }

  firstMs(group: number): number {
    return this.cells[WIDTH * group + FIRST] as number;
  }

  lastMs(group: number): number {
    return this.cells[WIDTH * group + LAST] as number;
  }

  #widen(at: number, firstMs: number, lastMs: number): void {
    const cells = this.cells;
    const isEmpty = cells[at + SEEN] === 0;
    cells[at + SEEN] = 1;
    if (isEmpty || firstMs < (cells[at + FIRST] as number)) cells[at + FIRST] = firstMs;
    if (isEmpty || lastMs > (cells[at + LAST] as number)) cells[at + LAST] = lastMs;
  }
}
