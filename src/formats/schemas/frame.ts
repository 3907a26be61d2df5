/** How a record's key or value names its schema. */
import { Rejection } from "../../base/event.js";
import { type Header, type SourceRecord, valueOf } from "../../base/record.js";
import { parseJson } from "../json/parse.js";
import { OPEN_BRACE, skipBom, skipSpace } from "../text/text.js";
import { CONFLUENT_HEADER_BYTES } from "../decoder/limits.js";

export type RecordPart = "key" | "value";

/** A number, or a GUID as 32 hexadecimal digits. */
export type SchemaId = number | string;

export interface Frame {
  readonly id: SchemaId;
  /** For Protobuf, the message's indexes come first. */
  readonly body: Buffer;
}

const ID_HEADERS = { key: "__key_schema_id", value: "__value_schema_id" } as const;
const NAMING_HEADERS = {
  key: [ID_HEADERS.key, "apicurio.key.globalId", "apicurio.key.contentId"],
  value: [ID_HEADERS.value, "apicurio.value.globalId", "apicurio.value.contentId"],
};
/** A byte of 1 and a GUID. */
const GUID_BYTES = 17;
/** A byte of 3, one for the compression, and a UUID. */
const GLUE_HEADER_BYTES = 18;

/** As in Confluent's readers, the header counts before a prefix. Undefined where neither names a schema. */
export function frameOf(
  record: SourceRecord,
  part: RecordPart,
  bytes = part === "key" ? record.key() : valueOf(record),
): Frame | Rejection | undefined {
  if (bytes === null) return undefined;
  const naming = namingHeader(record, part);
  const header = naming?.value ?? null;
  if (header === null) return numbered(bytes);
  // A dead letter that was corrected as text still has its headers.
  if (isJsonObject(bytes)) return undefined;
  if (naming?.key !== ID_HEADERS[part]) return apicurioFault(part);
  const named =
    header[0] === 1 && header.length >= GUID_BYTES
      ? { id: header.toString("hex", 1, GUID_BYTES), body: header.subarray(GUID_BYTES) }
      : numbered(header);
  if (named === undefined) {
    return new Rejection("decode", `the header ${ID_HEADERS[part]} holds no schema's id; look for what wrote it`);
  }
  return { id: named.id, body: named.body.length === 0 ? bytes : Buffer.concat([named.body, bytes]) };
}

/** The id in the first five bytes of a value, where no header could name another. It allocates less than `frameOf`. */
export function prefixedId(record: SourceRecord): number | undefined {
  const { bytes, valueStart, valueEnd } = record;
  if (valueEnd - valueStart < CONFLUENT_HEADER_BYTES || bytes[valueStart] !== 0) return undefined;
  return namingHeader(record, "value") === undefined ? bytes.readInt32BE(valueStart + 1) : undefined;
}

function namingHeader(record: SourceRecord, part: RecordPart): Header | undefined {
  return record.headers().findLast(({ key }) => NAMING_HEADERS[part].includes(key));
}

function numbered(bytes: Buffer): Frame | undefined {
  if (bytes.length < CONFLUENT_HEADER_BYTES || bytes[0] !== 0) return undefined;
  return { id: bytes.readInt32BE(1), body: bytes.subarray(CONFLUENT_HEADER_BYTES) };
}

export function beginsAsJsonObject(bytes: Buffer, start = 0, end = bytes.length): boolean {
  const first = skipSpace(bytes, skipBom(bytes, start, end), end);
  return first < end && bytes[first] === OPEN_BRACE;
}

/** One with a member, since the two bytes of `{}` could well be Avro. */
export function isJsonObject(bytes: Buffer): boolean {
  return beginsAsJsonObject(bytes) && bytes.includes('"') && !(parseJson(bytes.toString().trim()) instanceof Rejection);
}

/** Says so where `bytes` begin as AWS Glue's serializers have it. */
export function glueFault(part: RecordPart, bytes: Buffer): Rejection | undefined {
  if (bytes.length < GLUE_HEADER_BYTES || bytes[0] !== 3 || (bytes[1] !== 0 && bytes[1] !== 5)) return undefined;
  return new Rejection(
    "decode",
    `the ${part} begins with the byte 3 of AWS Glue's schema registry, which Weir does not support; ` +
      "use a registry with Confluent's API, and its serializer",
  );
}

function apicurioFault(part: RecordPart): Rejection {
  return new Rejection(
    "decode",
    `the ${part} names its schema in Apicurio's headers, which Weir does not support; ` +
      "use Confluent's serializer with Apicurio's ccompat API",
  );
}
