import { isUtf8 } from "node:buffer";
import protobuf, { type Field, type Long, type Namespace, type Type } from "protobufjs";
import { Rejection, type Value } from "../../event.js";
import { exactInteger } from "../text.js";
import type { Schema } from "./client.js";
import type { BodyReader, SchemaLanguage } from "./decoder.js";
import { decimal, float32, isoTime, isRefusal, misfit } from "./values.js";

type Message = Readonly<Record<string, unknown>>;

/** Types that a registry has built in, and so does not list among a schema's references. */
const BUILT_IN: Readonly<Record<string, string>> = {
  "confluent/type/decimal.proto":
    "package confluent.type; message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }",
  "google/type/date.proto": "package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }",
  "google/type/timeofday.proto":
    "package google.type; message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }",
  "google/type/latlng.proto": "package google.type; message LatLng { double latitude = 1; double longitude = 2; }",
  "google/type/money.proto":
    "package google.type; message Money { string currency_code = 1; int64 units = 2; int32 nanos = 3; }",
};

/** The well-known types that stand for their one member. */
const WRAPPER = /^\.google\.protobuf\.(?:\w*Value|Struct)$/;

export const language: SchemaLanguage = { type: "PROTOBUF", compile };

function compile(schema: Schema): BodyReader | Error {
  let messages: Type[];
  try {
    messages = load(schema);
  } catch (error) {
    if (!isRefusal(error, TypeError)) throw error;
    return error;
  }
  return (body) => {
    const reader = new StrictReader(body);
    let type: Type | undefined, message: Message;
    try {
      type = indexedType(reader, messages);
      if (type === undefined) return misfit("it names a message that the schema does not have");
      message = type.decode(reader);
    } catch (error) {
      if (!isRefusal(error, RangeError, protobuf.util.ProtocolError as unknown as new () => Error)) throw error;
      if (error.message !== "max depth exceeded") return misfit(error.message, error);
      return new Rejection(
        "limit",
        `the event is nested more than ${protobuf.Reader.recursionLimit} levels deep; flatten it`,
      );
    }
    return messageValue(type, message);
  };
}

/** The messages that the schema's own file declares, in its order. Nothing is ever read from a disk. */
function load({ text, references }: Schema): Type[] {
  const root = new protobuf.Root();
  const loaded = new Set(references.map(({ name }) => name));
  const add = (source: string): string | undefined => protobuf.parse(source, root, { keepCase: true }).package;
  const importBuiltIns = (source: string): void => {
    for (const name of protobuf.parse(source, { keepCase: true }).imports ?? []) {
      if (loaded.has(name)) continue;
      loaded.add(name);
      const common = protobuf.common.get(name);
      if (common?.nested !== undefined) root.addJSON(common.nested);
      else if (Object.hasOwn(BUILT_IN, name)) add(`syntax = "proto3"; ${BUILT_IN[name]}`);
    }
  };

  const packageName = add(text);
  const scope = packageName === undefined ? root : root.define(packageName);
  const messages = typesIn(scope);
  for (const reference of references) add(reference.text);
  for (const source of [text, ...references.map((reference) => reference.text)]) importBuiltIns(source);
  return messages;
}

function typesIn(scope: Namespace): Type[] {
  return scope.nestedArray.filter((member) => member instanceof protobuf.Type);
}

/** A record names its message by a list of indexes, each among the messages inside the last. No list is `[0]`. */
function indexedType(reader: protobuf.Reader, messages: readonly Type[]): Type | undefined {
  const count = reader.sint32();
  if (count < 0) return undefined;
  let type = messages[count === 0 ? 0 : reader.sint32()];
  for (let at = 1; at < count && type !== undefined; at++) type = typesIn(type)[reader.sint32()];
  return type;
}

/** Refuses invalid UTF-8 in proto2 as well, where it would merge keys that differ. */
class StrictReader extends protobuf.Reader {
  override string(): string {
    const bytes = this.bytes() as Buffer;
    if (!isUtf8(bytes)) throw new RangeError("a string is not UTF-8");
    return bytes.toString();
  }

  override stringVerify(): string {
    return this.string();
  }
}

function messageValue(type: Type, message: Message): Value {
  const members = Object.create(null) as Record<string, Value>;
  for (const field of type.fieldsArray) members[field.name] = fieldValue(field, message);

  const { fullName } = type;
  if (fullName === ".google.protobuf.Timestamp" || fullName === ".google.protobuf.Duration") {
    const nanos = BigInt(members.seconds as number) * 1_000_000_000n + BigInt(members.nanos as number);
    return type.name === "Timestamp" ? isoTime(nanos, "Z") : Number(`${nanos}e-9`);
  }
  if (fullName === ".confluent.type.Decimal") {
    return decimal(Buffer.from(members.value as string, "base64"), members.scale as number);
  }
  if (fullName === ".google.type.Date") {
    return [members.year, members.month, members.day].map((part) => String(Number(part)).padStart(2, "0")).join("-");
  }
  if (!WRAPPER.test(fullName)) return members;
  return Object.values(members).find((member) => member !== null) ?? null;
}

function fieldValue(field: Field, message: Message): Value {
  const value = message[field.name];
  if (field instanceof protobuf.MapField) {
    const isLong = field.keyType.endsWith("64");
    const keyOf = (key: string): string =>
      isLong ? String(longValue(protobuf.util.longFromHash(key, /^[uf]/.test(field.keyType)))) : key;
    return Object.fromEntries(
      Object.entries(value as Message).map(([key, item]) => [keyOf(key), itemValue(field, item)]),
    );
  }
  if (field.repeated) return (value as unknown[]).map((item) => itemValue(field, item));
  if (Object.hasOwn(message, field.name)) return itemValue(field, value);
  // proto3 leaves a zero out, so there an absent number is 0. A field that can tell absence from zero is missing.
  const isMissing =
    field.resolvedType instanceof protobuf.Type || (field.hasPresence && field.options?.default === undefined);
  return isMissing ? null : itemValue(field, field.typeDefault);
}

function itemValue({ type, resolvedType }: Pick<Field, "type" | "resolvedType">, value: unknown): Value {
  if (resolvedType instanceof protobuf.Type) return messageValue(resolvedType, value as Message);
  if (resolvedType instanceof protobuf.Enum) {
    return resolvedType.name === "NullValue" ? null : (resolvedType.valuesById[value as number] ?? (value as number));
  }
  if (type === "bytes") return Buffer.from(value as Uint8Array).toString("base64");
  if (type === "float") return float32(value as number);
  return type.endsWith("64") ? longValue(value as Long | number) : (value as Value);
}

function longValue(value: Long | number): number | bigint {
  if (typeof value === "number") return value;
  const high = value.unsigned ? value.high >>> 0 : value.high;
  const near = high * 2 ** 32 + (value.low >>> 0);
  return Number.isSafeInteger(near) ? near : exactInteger((BigInt(high) << 32n) + BigInt(value.low >>> 0));
}
