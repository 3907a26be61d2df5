/** What protobufjs has decoded, as the values that a query reads. */
import protobuf, { type Field, type Long, type Type } from "protobufjs";
import type { Value } from "../../base/event.js";
import { WrittenValue } from "../decoder/typed.js";
import { parseNumber } from "../text/number.js";
import { exactInteger } from "../text/text.js";
import type { IntegerOf } from "./registry.js";
import { decimal, float32, isoTime } from "./values.js";

export type DecodedMessage = Readonly<Record<string, unknown>>;
type MapEntry = { readonly key: WrittenValue | string | number | bigint | boolean | null; readonly value: Value };

/** The well-known types that stand for their one member. */
const WRAPPER = /^\.google\.protobuf\.(?:(?:Double|Float|U?Int\d\d|Bool|String|Bytes|List)?Value|Struct)$/;

/** Those whose members are only the parts of one value. */
const COMPUTED = /^\.(?:google\.protobuf\.(?:Timestamp|Duration)|confluent\.type\.Decimal|google\.type\.Date)$/;

export const TIMESTAMP = ".google.protobuf.Timestamp";

/** Whether its value is the object of its members. */
export function isPlainMessage({ fullName }: Type): boolean {
  return !WRAPPER.test(fullName) && !COMPUTED.test(fullName) && fullName !== ".google.type.Decimal";
}

export function messageValue(type: Type, message: DecodedMessage, given?: IntegerOf): Value {
  const integerOf = given && COMPUTED.test(type.fullName) ? undefined : given;
  const members = Object.create(null) as Record<string, Value>;
  for (const field of type.fieldsArray) members[field.name] = fieldValue(field, message, integerOf);

  const { fullName } = type;
  if (fullName === TIMESTAMP || fullName === ".google.protobuf.Duration") {
    const nanos = BigInt(members.seconds as number) * 1_000_000_000n + BigInt(members.nanos as number);
    return type.name === "Timestamp" ? isoTime(nanos, "Z") : Number(`${nanos}e-9`);
  }
  if (fullName === ".confluent.type.Decimal") {
    return decimal(Buffer.from(members.value as string, "base64"), members.scale as number);
  }
  if (fullName === ".google.type.Decimal") return parseNumber(members.value as string) ?? (members.value as string);
  if (fullName === ".google.type.Date") {
    return [members.year, members.month, members.day].map((part) => String(Number(part)).padStart(2, "0")).join("-");
  }
  if (!WRAPPER.test(fullName)) return members;
  return Object.values(members).find((member) => member !== null) ?? null;
}

function fieldValue(field: Field, message: DecodedMessage, integerOf?: IntegerOf): Value {
  const value = message[field.name];
  if (field instanceof protobuf.MapField) {
    const isLong = field.keyType.endsWith("64");
    const keyOf = (key: string): string =>
      isLong ? String(longValue(protobuf.util.longFromHash(key, /^[uf]/.test(field.keyType)))) : key;
    return Object.fromEntries(
      Object.entries(value as DecodedMessage).map(([key, item]) => [keyOf(key), itemValue(field, item, integerOf)]),
    );
  }
  if (field.repeated) {
    const items = (value as unknown[]).map((item) => itemValue(field, item, integerOf));
    // A registry spells a map as what it is on the wire: a list of entries, of which the last for a key counts.
    if (field.resolvedType?.options?.map_entry !== true) return items;
    return Object.fromEntries((items as MapEntry[]).map((entry) => [keyOfEntry(entry), entry.value]));
  }
  if (Object.hasOwn(message, field.name)) return itemValue(field, value, integerOf);
  // proto3 leaves a zero out, so there an absent number is 0. A field that can tell absence from zero is missing.
  const isMissing =
    field.resolvedType instanceof protobuf.Type || (field.hasPresence && field.options?.default === undefined);
  return isMissing ? null : itemValue(field, field.typeDefault, integerOf);
}

function keyOfEntry({ key }: MapEntry): string {
  return key instanceof WrittenValue ? key.text.slice(0, -1) : String(key ?? "");
}

export function itemValue(
  { type, resolvedType }: Pick<Field, "type" | "resolvedType">,
  value: unknown,
  integerOf?: IntegerOf,
): Value {
  if (resolvedType instanceof protobuf.Type) return messageValue(resolvedType, value as DecodedMessage, integerOf);
  if (resolvedType instanceof protobuf.Enum) {
    return resolvedType.name === "NullValue" ? null : (resolvedType.valuesById[value as number] ?? (value as number));
  }
  if (type === "bytes") return Buffer.from(value as Uint8Array).toString("base64");
  if (type === "float") return float32(value as number);
  const plain = type.endsWith("64") ? longValue(value as Long | number) : (value as Value);
  return integerOf !== undefined && /\d$/.test(type) ? integerOf(plain as number | bigint) : plain;
}

function longValue(value: Long | number): number | bigint {
  if (typeof value === "number") return value;
  const high = value.unsigned ? value.high >>> 0 : value.high;
  const near = high * 2 ** 32 + (value.low >>> 0);
  return Number.isSafeInteger(near) ? near : exactInteger((BigInt(high) << 32n) + BigInt(value.low >>> 0));
}
