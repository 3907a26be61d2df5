import { type Path, Rejection, type Value } from "../../base/event.js";
import type { SourceRecord } from "../../base/record.js";
import type { DecodeContext, Decoder, EventVisitor } from "../decoder/decoder.js";
import { gunzipValue, GZIP_FIRST_BYTE, isGzip } from "../decoder/gzip.js";
import { CONFLUENT_HEADER_BYTES, RECORD_BYTES_MAX, TOO_LARGE } from "../decoder/limits.js";
import { SliceRow } from "../decoder/row.js";
import { type Scan, ScannedRow } from "../decoder/scanned-row.js";
import { jsonDecoder } from "../json/decoder.js";
import { compile } from "./avro.js";
import { beginsAsJsonObject, glueFault, isJsonObject } from "./frame.js";
import type { BodyReader } from "./registry.js";
import { MISFIT_REMEDY } from "./values.js";
import { fillTyped, typedInteger } from "../decoder/typed.js";

/** `schema` is what the settings have made of SCHEMA_FILE, and found sound. */
export async function schemaFileDecoder(
  format: "avro" | "protobuf",
  schema: string,
  paths: readonly Path[],
  context: DecodeContext,
): Promise<Decoder> {
  if (format === "protobuf")
    return new SchemaFileDecoder((await import("./protobuf.js")).compileMessage(schema), paths, context);
  const read = compile({ type: "AVRO", text: schema, references: [] });
  if (read instanceof Error) throw read;
  return new SchemaFileDecoder(read, paths, context);
}

/** Makes one event of each record's value, which names no schema. */
class SchemaFileDecoder implements Decoder {
  readonly #read: BodyReader;
  readonly #scan: Scan | undefined;
  readonly #row: SliceRow;
  readonly #paths: readonly Path[];
  readonly #typed: readonly number[];
  /** For dead letters that were corrected as text. */
  readonly #json: Decoder;

  constructor(read: BodyReader, paths: readonly Path[], context: DecodeContext) {
    [this.#paths, this.#typed] = [paths, context.typed ?? []];
    this.#read = read;
    this.#row = new SliceRow(paths);
    this.#json = jsonDecoder(paths);
    const scanned = ScannedRow.of(paths, this.#row.values, context);
    this.#scan = scanned && read.scanFor?.(scanned);
  }

  decode(record: SourceRecord, visitor: EventVisitor): void {
    const row = this.#row.whole(record);
    const { bytes: all, valueStart: start, valueEnd: end } = record;
    if (end - start > RECORD_BYTES_MAX) return visitor.fault(row, TOO_LARGE);
    if (beginsAsJsonObject(all, start, end) && isJsonObject(row.bytes())) return this.#json.decode(record, visitor);
    if (all[start] === GZIP_FIRST_BYTE && isGzip(row.bytes())) return row.tell(visitor, this.#unpacked(row.bytes()));
    if (this.#scan?.(all, start, end) === true) visitor.event(row);
    else row.tell(visitor, this.#eventIn(row.bytes()));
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
    return glueFault("value", bytes) ?? event.with({ message });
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
