import type { Row } from "../../base/event.js";
import { InputBuffer } from "../../query/aggregates/input-buffer.js";
import { takesKeys } from "../../query/aggregates/kinds.js";
import type { Query } from "../../query/query.js";
import type { BarePath } from "./bare-paths.js";

interface Reading {
  readonly column: number;
  readonly buffer: InputBuffer;
}

/** A filter, by one column that has it, and the flags of all that have it and a bare input. */
interface Filter {
  readonly column: number;
  readonly flags: Uint8Array[];
}

/** The inputs of a batch's events, for each column of a lane. A path or a filter that several have is read once. */
export class LaneInputs {
  readonly buffers: readonly InputBuffer[];
  /** What `BarePaths` is to read. */
  readonly barePaths: BarePath<InputBuffer>[] = [];
  readonly #all: Reading[] = [];
  /** Those that are no bare paths. */
  readonly #computed: Reading[] = [];
  readonly #filters: Filter[] = [];

  constructor(query: Query, capacity: number) {
    this.buffers = query.columns.map((kind, column) => this.#bufferOf(query, column, takesKeys(kind), capacity));
  }

  /** Whether `BarePaths` leaves nothing to do. */
  get areAllBare(): boolean {
    return this.#computed.length + this.#filters.length === 0;
  }

  /** With `hasBare`, `BarePaths` has read the event. Says whether it could be used, and fitted. */
  read(query: Query, row: Row, event: number, hasBare: boolean): boolean {
    const readings = hasBare ? this.#computed : this.#all;
    for (let at = 0; at < readings.length; at++) {
      const { column, buffer } = readings[at] as Reading;
      const input = query.input(row, column);
      if (input === undefined || !buffer.set(event, input)) return false;
    }
    for (let at = 0; hasBare && at < this.#filters.length; at++) {
      const { column, flags } = this.#filters[at] as Filter;
      const passes = query.passes(row, column);
      if (passes === undefined) return false;
      for (let each = 0; each < flags.length; each++) (flags[each] as Uint8Array)[event] = passes ? 1 : 0;
    }
    return true;
  }

  clear(): void {
    for (const { keys } of this.buffers) keys.clear();
  }

  #bufferOf({ slots }: Query, column: number, ofKeys: boolean, capacity: number): InputBuffer {
    const [slot, filter] = [slots.inputs[column], slots.filters[column]];
    const source = typeof slot === "number" ? this.#sourceAt(slot, ofKeys, capacity) : undefined;
    const buffer = (filter === undefined ? source : undefined) ?? new InputBuffer(capacity, ofKeys, source);
    if (slot === undefined) this.#computed.push({ column, buffer });
    else if (filter !== undefined) this.#filterAt(filter).flags.push(buffer.present);
    if (slot === "always" && filter === undefined) buffer.present.fill(1);
    else if (!this.#all.some((it) => it.buffer === buffer)) this.#all.push({ column, buffer });
    return buffer;
  }

  #sourceAt(slot: number, ofKeys: boolean, capacity: number): InputBuffer {
    const known = this.barePaths.find((it) => it.slot === slot && it.target.takesKeys === ofKeys);
    if (known !== undefined) return known.target;
    const target = new InputBuffer(capacity, ofKeys);
    this.barePaths.push({ slot, target });
    return target;
  }

  #filterAt(column: number): Filter {
    const known = this.#filters.find((it) => it.column === column);
    if (known !== undefined) return known;
    const filter: Filter = { column, flags: [] };
    this.#filters.push(filter);
    return filter;
  }
}
