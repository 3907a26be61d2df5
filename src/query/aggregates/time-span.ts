import type { ChunkReader } from "./chunk.js";
import type { Column, Input, Sample } from "./column.js";
import { FixedColumn } from "./moments.js";

const [SEEN, FIRST, LAST, WIDTH] = [0, 1, 2, 3];
/** What a group has seen. */
const [NOTHING, EVENTS, REPLAYS] = [0, 1, 2];

/** The times of a group's earliest and latest event. Its value is the seconds between them. */
export class TimeSpanColumn extends FixedColumn implements Column {
  constructor() {
    super(WIDTH);
  }

  add(group: number, _input: Input, { timeMs, isReplayed }: Sample): void {
    this.#widen(WIDTH * group, isReplayed === true ? REPLAYS : EVENTS, timeMs, timeMs);
  }

  mergePart(group: number, chunk: ChunkReader): void {
    this.#widen(WIDTH * group, chunk.count(), chunk.float(), chunk.float());
  }

  value(group: number): number | null {
    return this.cells[WIDTH * group + SEEN] === NOTHING ? null : (this.lastMs(group) - this.firstMs(group)) / 1000;
  }

  firstMs(group: number): number {
    return this.cells[WIDTH * group + FIRST] as number;
  }

  lastMs(group: number): number {
    return this.cells[WIDTH * group + LAST] as number;
  }

  hasReplays(group: number): boolean {
    return this.cells[WIDTH * group + SEEN] === REPLAYS;
  }

  #widen(at: number, seen: number, firstMs: number, lastMs: number): void {
    const cells = this.cells;
    const isEmpty = cells[at + SEEN] === NOTHING;
    if (seen > (cells[at + SEEN] as number)) cells[at + SEEN] = seen;
    if (isEmpty || firstMs < (cells[at + FIRST] as number)) cells[at + FIRST] = firstMs;
    if (isEmpty || lastMs > (cells[at + LAST] as number)) cells[at + LAST] = lastMs;
  }
}

/** Has the column note that the sample's group holds a replayed event. */
export function asReplayed(sample: Sample): Sample {
  const rows = sample.rows?.map((row) => ({ ...row, isReplayed: true }));
  return { ...sample, isReplayed: true, rows };
}
