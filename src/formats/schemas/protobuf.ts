import { isUtf8 } from "node:buffer";
import protobuf, { type Namespace, type Type } from "protobufjs";
import { Rejection, type Value } from "../../base/event.js";
import type { MessageSchema } from "./proto-file.js";
import { builtInSource } from "./protobuf-imports.js";
import { protobufScan } from "./protobuf-scanner.js";
import { type DecodedMessage, messageValue } from "./protobuf-values.js";
import { isRefusal, misfit } from "./values.js";
import type { BodyReader, IntegerOf, RegisteredSchema } from "./registry.js";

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
  const typeOf = (reader: protobuf.Reader): Type | undefined => indexedType(reader, messages);
  const read: BodyReader = (body, integerOf) => {
    const event = readMessage(body, typeOf, integerOf);
    return event instanceof Rejection && beginsWithRef(body) ? APICURIO_REF : event;
  };
  read.scanFor = (row) => protobufScan(typeOf, row);
  return read;
}

/** For records that hold the message alone. `schema` is what `protoSchema` gave. */
export function compileMessage(schema: string): BodyReader {
  const { message, types } = JSON.parse(schema) as MessageSchema;
  const type = protobuf.Root.fromJSON(types).lookupType(message);
  const typeOf = (): Type => type;
  const read: BodyReader = (body, integerOf) => readMessage(body, typeOf, integerOf);
  read.scanFor = (row) => protobufScan(typeOf, row);
  return read;
}

function readMessage(
  body: Buffer,
  typeOf: (reader: protobuf.Reader) => Type | undefined,
  integerOf?: IntegerOf,
): Value | Rejection {
  const reader = new StrictReader(body);
  let type: Type | undefined, message: DecodedMessage;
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
