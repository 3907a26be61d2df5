import { type Path, Rejection, type Value } from "../../base/event.js";
import type { SourceRecord } from "../../base/record.js";
import type { Decoder, EventVisitor } from "../decoder/decoder.js";
import { gunzipValue, isGzip } from "../decoder/gzip.js";
import { CONFLUENT_HEADER_BYTES, RECORD_BYTES_MAX, TOO_LARGE } from "../decoder/limits.js";
import { SliceRow } from "../decoder/row.js";
import { jsonDecoder } from "../json/decoder.js";
import { compile } from "./avro.js";
import { glueFault, isJsonObject } from "./frame.js";
import type { BodyReader } from "./registry.js";
import { MISFIT_REMEDY } from "./values.js";
import { fillTyped, typedInteger } from "../decoder/typed.js";

/** `schema` is what the settings have made of SCHEMA_FILE, and found sound. */
export async function schemaFileDecoder(
  format: "avro" | "protobuf",
  schema: string,
  paths: readonly Path[],
  typed: readonly number[] = [],
): Promise<Decoder> {
  if (format === "protobuf")
    return new SchemaFileDecoder((await import("./protobuf.js")).compileMessage(schema), paths, typed);
  const read = compile({ type: "AVRO", text: schema, references: [] });
  if (read instanceof Error) throw read;
  return new SchemaFileDecoder(read, paths, typed);
}

/** Makes one event of each record's value, which names no schema. */
class SchemaFileDecoder implements Decoder {
  readonly #read: BodyReader;
  readonly #row: SliceRow;
  readonly #paths: readonly Path[];
  readonly #typed: readonly number[];
  /** For dead letters that were corrected as text. */
  readonly #json: Decoder;

  constructor(read: BodyReader, paths: readonly Path[], typed: readonly number[]) {
    [this.#paths, this.#typed] = [paths, typed];
    this.#read = read;
    this.#row = new SliceRow(paths);
    this.#json = jsonDecoder(paths);
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    const row = this.#row.whole(record);
    const bytes = row.bytes();
    if (bytes.length > RECORD_BYTES_MAX) return visitor.fault(row, TOO_LARGE);
    if (isJsonObject(bytes)) return this.#json.decode(record, visitor);
    row.tell(visitor, isGzip(bytes) ? this.#unpacked(bytes) : this.#eventIn(bytes));
  }

  #unpacked(bytes: Buffer): Value | Rejection {
    const content = gunzipValue(bytes);
    if (!(content instanceof Rejection)) return this.#eventIn(content);
    // Avro can begin with any bytes.
    const event = this.#eventIn(bytes);
    return event instanceof Rejection ? content : event;
  }

  #eventIn(bytes: Buffer): Value | Rejection {
    const event = this.#read(bytes);
    if (this.#typed.length > 0) fillTyped(this.#row.values, this.#read(bytes, typedInteger), this.#paths, this.#typed);
    if (!(event instanceof Rejection)) return event;
    const message = event.message.replace(MISFIT_REMEDY, () => remedyFor(bytes));
    return glueFault("value", bytes) ?? new Rejection(event.reason, message, event.cause);
  }
}

function remedyFor(bytes: Buffer): string {
  if (bytes.length >= CONFLUENT_HEADER_BYTES && bytes[0] === 0 && bytes[1] === 0) {
    return "it seems to begin with a registry's id, so set SCHEMA_REGISTRY_URL in place of SCHEMA_FILE";
  }
  const head = bytes.toString("latin1", 0, 3);
  if (head === "Obj" || head.startsWith("\xc3\x01")) {
    return "it has the header of an Avro file or single object, which Weir does not support; send the bare record";
  }
  return "check that the producer writes with the schema in SCHEMA_FILE";
}
