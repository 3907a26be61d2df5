/** A checkpoint to and from bytes that need no others: a savepoint. `log-writer.ts` writes the other kind. */
import assert from "node:assert/strict";
import type { Clock } from "../../base/clock.js";
import { GroupTable } from "../../query/aggregates/table.js";
import type { StoredCheckpoint } from "../ports/ports.js";
import { type Checkpoint, shardIn } from "./checkpoint.js";
import { formatOf, pack, type Section } from "./container.js";
import { checkpointOf, headerOf, listsOf } from "./lists.js";
import { LogReader, type LogSize, readHeader } from "./log-reader.js";
import { itemSections, jsonSection, KIND, type LogState, NEXT_QUERY, tableSections } from "./sections.js";

export { readHeader as decodeHeader };

/** A checkpoint that was read, with what it takes to write the next one after it. */
export interface ReadCheckpoint {
  readonly checkpoint: Checkpoint;
  readonly log: LogState | undefined;
  readonly size: LogSize;
  /** By their ids, each with how much of the log it takes. */
  readonly tables: ReadonlyMap<number, { readonly table: GroupTable; readonly bytes: number }>;
}

function* sectionsOf(checkpoint: Checkpoint): Iterable<Section> {
  yield jsonSection(KIND.header, headerOf(checkpoint));
  const tables: GroupTable[] = [];
  for (const lists of listsOf(checkpoint, (table) => tables.push(table) - 1)) {
    for (const list of lists) yield* itemSections(list.kind, list.items, (item) => list.store(item));
    yield NEXT_QUERY;
  }
  for (const [id, table] of tables.entries()) yield* tableSections(id, table.encode());
}

export async function encodeCheckpoint(checkpoint: Checkpoint, clock: Clock): Promise<StoredCheckpoint> {
  const { sequence } = checkpoint;
  const stamp = { version: formatOf(shardIn(checkpoint)), sequence };
  return { sequence, bytes: await pack(stamp, sectionsOf(checkpoint), () => clock.yieldToEventLoop()) };
}

/** Each chunk goes straight into its table, so this takes little more memory than the job that wrote it had. */
export async function readCheckpoint(
  stored: Pick<StoredCheckpoint, "bytes" | "earlier">,
  clock: Clock,
  { withTables = true } = {},
): Promise<ReadCheckpoint> {
  const { log, ...header } = await readHeader(stored.bytes, clock);
  const reader = new LogReader(stored, log, clock);
  reader.withIds = withTables;
  const tables = new Map<number, { readonly table: GroupTable; bytes: number }>();
  for await (const [id, chunk] of reader.read()) {
    if (!withTables) continue;
    const read = tables.get(id) ?? { table: GroupTable.forChunk(chunk), bytes: 0 };
    read.table.absorb(chunk);
    read.bytes += chunk.length;
    tables.set(id, read);
  }
  const tableOf = (id: number): GroupTable | undefined =>
    withTables ? (tables.get(id)?.table ?? assert.fail("a whole checkpoint lacks a window's table")) : undefined;
  const checkpoint = checkpointOf(header, reader.lists, tableOf);
  return { checkpoint, log, size: reader.size, tables };
}

export async function decodeCheckpoint(bytes: Buffer, clock: Clock): Promise<Checkpoint> {
  return (await readCheckpoint({ bytes }, clock)).checkpoint;
}

/** The checkpoint with all that it needs of earlier ones. No table is built for it, as a running job may do this too. */
export async function asSavepoint(stored: StoredCheckpoint, clock: Clock): Promise<StoredCheckpoint> {
  const { log, ...header } = await readHeader(stored.bytes, clock);
  if (log === undefined) return stored;
  const reader = new LogReader(stored, log, clock);
  async function* sections(): AsyncIterable<Section> {
    yield jsonSection(KIND.header, header);
    for await (const [id, chunk] of reader.read()) yield* tableSections(id, [chunk]);
    for (const lists of reader.lists) {
      for (const [kind, items] of lists) yield* itemSections(kind, items, (item) => item);
      yield NEXT_QUERY;
    }
  }
  const { sequence } = header;
  const stamp = { version: formatOf(shardIn(header)), sequence };
  return { sequence, bytes: await pack(stamp, sections(), () => clock.yieldToEventLoop()) };
}
