import { type Path, Rejection } from "../../base/event.js";
import type { RecordBatch, SourceRecord } from "../../base/record.js";
import type { DecodeContext, Decoder, EventVisitor } from "../decoder/decoder.js";
import { jsonDecoder } from "../json/decoder.js";
import { RECORD_BYTES_MAX, TOO_LARGE } from "../decoder/limits.js";
import { SliceRow } from "../decoder/row.js";
import { ScannedRow } from "../decoder/scanned-row.js";
import { beginsAsJsonObject, glueFault } from "./frame.js";
import { Schemas } from "./schemas.js";
import type { SchemaRegistry } from "./registry.js";
import { fillTyped, typedInteger } from "../decoder/typed.js";

const NO_SCHEMA = new Rejection(
  "decode",
  "the record has neither a zero byte and a schema's id at its start nor the header __value_schema_id; " +
    "write it with a schema registry's serializer, or give its schema as SCHEMA_FILE",
);

/** Makes one event of each record's value. */
export class RegistryDecoder implements Decoder {
  readonly #schemas: Schemas;
  readonly #row: SliceRow;
  readonly #scanned: ScannedRow | undefined;
  readonly #paths: readonly Path[];
  readonly #typed: readonly number[];
  /** For dead letters that were corrected as text. */
  readonly #json: Decoder;

  /** `language` is the registry's name for the format. */
  constructor(language: string, registry: SchemaRegistry, paths: readonly Path[], context: DecodeContext) {
    [this.#paths, this.#typed] = [paths, context.typed ?? []];
    this.#schemas = new Schemas("value", registry, language);
    this.#row = new SliceRow(paths);
    this.#scanned = ScannedRow.of(paths, this.#row.values, context);
    this.#json = jsonDecoder(paths);
  }

  prepare(batch: RecordBatch, signal: AbortSignal): Promise<void> {
    return this.#schemas.prepare(batch, signal);
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    const row = this.#row.whole(record);
    if (record.valueEnd - record.valueStart > RECORD_BYTES_MAX) return visitor.fault(row, TOO_LARGE);
    if (this.#scanned !== undefined && this.#schemas.scan(record, this.#scanned)) return visitor.event(row);
    const event = this.#schemas.read(record);
    if (this.#typed.length > 0)
      fillTyped(row.values, this.#schemas.read(record, typedInteger), this.#paths, this.#typed);
    if (event !== undefined) return row.tell(visitor, event);
    if (beginsAsJsonObject(row.bytes())) return this.#json.decode(record, visitor);
    visitor.fault(row, glueFault("value", row.bytes()) ?? NO_SCHEMA);
  }
}
