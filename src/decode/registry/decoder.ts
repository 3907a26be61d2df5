import assert from "node:assert";
import { type Path, Rejection, type Value } from "../../event.js";
import type { RecordBatch, SourceRecord } from "../../record.js";
import type { Decoder, EventVisitor } from "../decoder.js";
import { CONFLUENT_HEADER_BYTES, jsonDecoder } from "../json.js";
import { RECORD_BYTES_MAX, TOO_LARGE } from "../limits.js";
import { SliceRow } from "../row.js";
import { OPEN_BRACE, skipBom, skipSpace } from "../text.js";
import type { Registry, Schema } from "./client.js";

/** Reads what follows a record's header. */
export type BodyReader = (body: Buffer) => Value | Rejection;

export interface SchemaLanguage {
  /** The registry's name for it. */
  readonly type: string;
  /** An error says why the schema cannot be used. */
  compile(schema: Schema): BodyReader | Error;
}

/** Beyond this, the schemas that were not needed for longest are dropped, though never the present batch's. */
const CACHED_SCHEMAS_MAX = 1000;

const NO_HEADER = new Rejection(
  "decode",
  "the record does not begin with a zero byte and a schema's id; write it with a schema registry's serializer",
);

/** Reads each record by the schema that it was written with, so schemas may evolve freely. */
export class RegistryDecoder implements Decoder {
  readonly #language: SchemaLanguage;
  readonly #registry: Registry;
  readonly #row: SliceRow;
  /** For dead letters that were corrected as text. */
  readonly #json: Decoder;
  /** In the order of their last use. */
  readonly #readers = new Map<number, BodyReader | Rejection>();

  constructor(language: SchemaLanguage, registry: Registry, paths: readonly Path[]) {
    this.#language = language;
    this.#registry = registry;
    this.#row = new SliceRow(paths);
    this.#json = jsonDecoder(paths);
  }

  async prepare(batch: RecordBatch, signal: AbortSignal): Promise<void> {
    const ids = new Set<number>();
    for (const record = batch(); record.next();) {
      const id = schemaId(record);
      if (id !== undefined) ids.add(id);
    }
    for (const id of ids) {
      let reader = this.#readers.get(id);
      // What the registry did not have, it may have by now.
      if (reader === undefined || reader instanceof Rejection) {
        const schema = await this.#registry.schema(id, signal);
        reader = schema instanceof Rejection ? schema : this.#compile(id, schema);
      }
      this.#readers.delete(id);
      this.#readers.set(id, reader);
    }
    for (const id of this.#readers.keys()) {
      if (this.#readers.size <= ids.size + CACHED_SCHEMAS_MAX) break;
      this.#readers.delete(id);
    }
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    const { bytes, valueStart, valueEnd } = record;
    const row = this.#row.whole(record);
    if (valueEnd - valueStart > RECORD_BYTES_MAX) return visitor.fault(row, TOO_LARGE);
    const id = schemaId(record);
    if (id === undefined) {
      const start = skipSpace(bytes, skipBom(bytes, valueStart, valueEnd), valueEnd);
      const isJson = start < valueEnd && bytes[start] === OPEN_BRACE;
      return isJson ? this.#json.decode(record, visitor) : visitor.fault(row, NO_HEADER);
    }
    const reader = this.#readers.get(id);
    assert(reader !== undefined, "a batch is prepared just before it is decoded");
    if (reader instanceof Rejection) return visitor.fault(row, reader);
    row.tell(visitor, reader(bytes.subarray(valueStart + CONFLUENT_HEADER_BYTES, valueEnd)));
  }

  #compile(id: number, schema: Schema): BodyReader {
    if (schema.type !== this.#language.type) {
      const remedy = `set INPUT_FORMAT to ${schema.type.toLowerCase()}`;
      const other = new Rejection("decode", `schema ${id} is ${schema.type}, not ${this.#language.type}; ${remedy}`);
      return () => other;
    }
    const reader = this.#language.compile(schema);
    if (!(reader instanceof Error)) return reader;
    const unusable = new Rejection("decode", `schema ${id} cannot be used: ${reader.message.slice(0, 200)}`, reader);
    return () => unusable;
  }
}

function schemaId({ bytes, valueStart, valueEnd }: SourceRecord): number | undefined {
  const isFramed = valueStart >= 0 && valueEnd - valueStart >= CONFLUENT_HEADER_BYTES && bytes[valueStart] === 0;
  return isFramed ? bytes.readUInt32BE(valueStart + 1) : undefined;
}
