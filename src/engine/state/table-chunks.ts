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
