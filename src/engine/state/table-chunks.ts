import type { GroupTable } from "../../query/aggregates/table.js";

/** Some chunks, and then a table's. A checkpoint stores just the table's changes, and a restore gives it back as a table. */
export class TableChunks implements Iterable<Uint8Array> {
  readonly before: readonly Uint8Array[];
  readonly table: GroupTable;

  constructor(before: readonly Uint8Array[], table: GroupTable) {
    this.before = before;
    this.table = table;
  }

  *[Symbol.iterator](): Iterator<Uint8Array> {
    yield* this.before;
    yield* this.table.encode();
  }
}

export function splitChunks(chunks: Iterable<Uint8Array>): Pick<TableChunks, "before"> & Partial<TableChunks> {
  return chunks instanceof TableChunks ? chunks : { before: [...chunks] };
}

/** The state of a stage that has several tables. A checkpoint keeps the parts apart, and a restore gives them back so. */
export class StateParts implements Iterable<Uint8Array> {
  readonly parts: readonly Iterable<Uint8Array>[];

  /** The first part is `header`, as JSON. */
  static of(header: unknown, parts: readonly Iterable<Uint8Array>[]): StateParts {
    return new StateParts([[Buffer.from(JSON.stringify(header))], ...parts]);
  }

  /** The reverse of `of`. Nothing for a stage that had no state. */
  static read(state: Iterable<Uint8Array>): { header: unknown; parts: Iterable<Uint8Array>[] } | undefined {
    const [[header] = [], ...parts] = partsOf(state);
    return header && { header: JSON.parse(Buffer.from(header).toString()), parts };
  }

  constructor(parts: readonly Iterable<Uint8Array>[]) {
    this.parts = parts;
  }

  *[Symbol.iterator](): Iterator<Uint8Array> {
    for (const part of this.parts) yield* part;
  }
}

export function partsOf(state: Iterable<Uint8Array>): readonly Iterable<Uint8Array>[] {
  return state instanceof StateParts ? state.parts : [state];
}

/** The reverse of `partsOf`. */
export function joinParts(parts: readonly Iterable<Uint8Array>[]): Iterable<Uint8Array> {
  return parts.length === 1 ? (parts[0] as Iterable<Uint8Array>) : new StateParts(parts);
}
