import { isUtf8 } from "node:buffer";
import protobuf, { type Field, type Long, type Namespace, type Type } from "protobufjs";
import { Rejection, type Value } from "../../base/event.js";
import { exactInteger } from "../text/text.js";
import type { MessageSchema } from "./proto-file.js";
import { builtInSource } from "./protobuf-imports.js";
import { decimal, float32, isoTime, isRefusal, misfit } from "./values.js";
import type { BodyReader, IntegerOf, RegisteredSchema } from "./registry.js";
import { parseNumber } from "../text/number.js";
import { WrittenValue } from "../decoder/typed.js";

type Message = Readonly<Record<string, unknown>>;
type MapEntry = { readonly key: WrittenValue | string | number | bigint | boolean | null; readonly value: Value };

/** The well-known types that stand for their one member. */
const WRAPPER = /^\.google\.protobuf\.(?:(?:Double|Float|U?Int\d\d|Bool|String|Bytes|List)?Value|Struct)$/;

/** Those whose members are only the parts of one value. */
const COMPUTED = /^\.(?:google\.protobuf\.(?:Timestamp|Duration)|confluent\.type\.Decimal|google\.type\.Date)$/;

const APICURIO_REF = new Rejection(
  "decode",
  "the record names its message by Apicurio's Ref, which Weir does not support; " +
    "use Confluent's serializer with Apicurio's ccompat API",
);

export function compile(schema: RegisteredSchema): BodyReader | Error {
  let messages: Type[];
  try {
    messages = load(schema);
  } catch (error) {
    if (!isRefusal(error, TypeError)) throw error;
    return error;
  }
  return (body, integerOf) => {
    const event = readMessage(body, (reader) => indexedType(reader, messages), integerOf);
    return event instanceof Rejection && beginsWithRef(body) ? APICURIO_REF : event;
  };
}

/** For records that hold the message alone. `schema` is what `protoSchema` gave. */
export function compileMessage(schema: string): BodyReader {
  const { message, types } = JSON.parse(schema) as MessageSchema;
  const type = protobuf.Root.fromJSON(types).lookupType(message);
  const typeOf = (): Type => type;
  return (body, integerOf) => readMessage(body, typeOf, integerOf);
}

function readMessage(
  body: Buffer,
  typeOf: (reader: protobuf.Reader) => Type | undefined,
  integerOf?: IntegerOf,
): Value | Rejection {
  const reader = new StrictReader(body);
  let type: Type | undefined, message: Message;
  try {
    type = typeOf(reader);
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
  return messageValue(type, message, integerOf);
}

/** In place of the indexes, Apicurio writes a length and then a message whose first field is the type's name. */
function beginsWithRef(body: Buffer): boolean {
  const [length = 0, tag, nameLength] = body;
  return tag === 0x0a && nameLength === length - 2 && /^[\w.]+$/.test(body.toString("latin1", 3, length + 1));
}

/** The messages that the schema's own file declares, in its order. */
function load({ text, references }: RegisteredSchema): Type[] {
  const root = new protobuf.Root();
  const sources = new Map(references.map((reference) => [reference.name, reference.text]));
  const imports = new Set<string>();
  const add = (source: string): Type[] => {
    const file = protobuf.parse(source, root, { keepCase: true });
    for (const name of file.imports ?? []) imports.add(name);
    return typesIn(file.package === undefined ? root : root.define(file.package));
  };

  let messages = add(text);
  // A file that only passes one import on stands for that one.
  const passedOn = messages.length === 0 && imports.size === 1 ? [...imports][0] : undefined;
  for (const name of sources.keys()) imports.add(name);
  // The set grows on the way, by what the imports import.
  for (const name of imports) {
    const common = sources.has(name) ? undefined : protobuf.common.get(name)?.nested;
    const source = sources.get(name) ?? builtInSource(name);
    if (common !== undefined) root.addJSON(common);
    const declared = source === undefined ? [] : add(source);
    if (name === passedOn) messages = declared;
  }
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

function messageValue(type: Type, message: Message, given?: IntegerOf): Value {
  const integerOf = given && COMPUTED.test(type.fullName) ? undefined : given;
  const members = Object.create(null) as Record<string, Value>;
  for (const field of type.fieldsArray) members[field.name] = fieldValue(field, message, integerOf);

  const { fullName } = type;
  if (fullName === ".google.protobuf.Timestamp" || fullName === ".google.protobuf.Duration") {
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

function fieldValue(field: Field, message: Message, integerOf?: IntegerOf): Value {
  const value = message[field.name];
  if (field instanceof protobuf.MapField) {
    const isLong = field.keyType.endsWith("64");
    const keyOf = (key: string): string =>
      isLong ? String(longValue(protobuf.util.longFromHash(key, /^[uf]/.test(field.keyType)))) : key;
    return Object.fromEntries(
      Object.entries(value as Message).map(([key, item]) => [keyOf(key), itemValue(field, item, integerOf)]),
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

function itemValue(
  { type, resolvedType }: Pick<Field, "type" | "resolvedType">,
  value: unknown,
  integerOf?: IntegerOf,
): Value {
  if (resolvedType instanceof protobuf.Type) return messageValue(resolvedType, value as Message, integerOf);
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
