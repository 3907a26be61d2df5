import { ConfigError } from "../../src/base/errors.js";
import { pick, Rejection, type Row } from "../../src/base/event.js";
import type { EventVisitor } from "../../src/formats/decoder/decoder.js";
import { type DecodeOptions, openDecoder } from "../../src/formats/open.js";
import type { Definition } from "../../src/query/plan/definition.js";
import { compileQuery, type GroupTable, type Query, type Sample } from "../../src/query/query.js";
import { type StoredRecord, viewOf } from "../../src/base/record.js";

export function definitionWith(definition: Partial<Definition>): Definition {
  return {
    timeField: "ts",
    groupBy: "none",
    aggregates: "count()",
    where: undefined,
    measurement: "m",
    tags: undefined,
    windowSizeMs: 60_000,
    windowSlideMs: 60_000,
    windowTimestamp: "start",
    ...definition,
  };
}

export function queryOf(definition: Partial<Definition>) {
  return compileQuery(definitionWith(definition));
}

export function faultsOf(definition: Partial<Definition>) {
  try {
    queryOf(definition);
    return [];
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return error.faults;
  }
}

export type Place = Partial<StoredRecord> & { index?: number };

function recordAt(place: Partial<StoredRecord>): StoredRecord {
  return { topic: "t", partition: 0, offset: 0, timestampMs: -1, key: null, value: null, headers: [], ...place };
}

/** Shows the visitor what each text decodes to, for queries that were compiled together. Its place is its offset. */
export async function decodeAll(
  options: DecodeOptions,
  { paths, needsNumber }: Query,
  texts: readonly string[],
  visitor: EventVisitor,
  leavesTextInPlace = false,
) {
  const context = { clock: undefined as never, needsNumber, leavesTextInPlace, problem: () => {} };
  const decoder = await openDecoder(options, paths, context);
  for (const [offset, text] of texts.entries())
    decoder.decode(viewOf(recordAt({ offset, timestampMs: 0, value: Buffer.from(text) })), visitor);
}

export function rowOf(query: Query, event: unknown, { index = 0, ...place }: Place = {}): Row {
  const record = recordAt(place);
  return {
    values: query.paths.map((path) => pick(event, path)),
    record: viewOf(record),
    index,
    bytes: () => record.value ?? Buffer.alloc(0),
  };
}

export function sampleOf(query: Query, event: object, place?: Place): Sample {
  const sample = query.measure(rowOf(query, event, place), (event as { ts?: number }).ts ?? 0);
  if (sample instanceof Rejection) throw new Error(sample.message);
  return sample;
}

/** Each event has its place in the list as its offset, unless it has one of its own as `place`. */
export function tableOf(query: Query, events: Iterable<object>): GroupTable {
  const table = query.newTable({ maxGroups: Infinity });
  let offset = 0;
  for (const event of events) table.add(sampleOf(query, event, { offset: offset++, ...(event as any).place }));
  return table;
}

export function merged(query: Query, chunks: Iterable<Uint8Array>): GroupTable {
  const table = query.newTable({ maxGroups: Infinity });
  for (const chunk of chunks) table.absorb(chunk);
  return table;
}

export function linesOf(query: Query, table: GroupTable) {
  return Array.from(query.points({ table, stampMs: 0 }), (point) => (point.hasFields ? point.line : undefined)).sort();
}

/** The fields of the one group that these values of `v` make. */
export function fieldsOf(aggregates: string, values: readonly unknown[]) {
  const events = values.map((v) => ({ v }));
  return [...tableOf(queryOf({ aggregates }), events).results()][0]!.fields;
}

export function* generate<T>(count: number, make: (at: number) => T) {
  for (let at = 0; at < count; at++) yield make(at);
}
