/**
 * avsc makes sense of schemas. Values are read here, since its reader trusts the counts in a record (a few damaged
 * bytes can fill the memory), refuses integers beyond 2^53 and lets invalid UTF-8 through.
 */
import avsc, { type Schema as AvroSchema, type Type, type types } from "avsc";
import type { Value } from "../../event.js";
import { DEPTH_MAX, TOO_DEEP } from "../limits.js";
import { AvroBytes, Unreadable } from "./avro-bytes.js";
import type { Schema } from "./client.js";
import type { BodyReader, SchemaLanguage } from "./decoder.js";
import { decimal, float32, isoTime, isRefusal } from "./values.js";

type Read = (input: AvroBytes, depth: number) => Value;

interface Annotations {
  readonly logicalType?: string;
  readonly scale?: number;
}

const DAY_NS = 86_400_000_000_000n;
/** The nanoseconds in one unit of each type of time, and whether it is in UTC or on a wall clock. */
const TIMES = new Map<string | undefined, readonly [unitNs: bigint, suffix: "Z" | ""]>([
  ["timestamp-millis", [1_000_000n, "Z"]],
  ["timestamp-micros", [1000n, "Z"]],
  ["timestamp-nanos", [1n, "Z"]],
  ["local-timestamp-millis", [1_000_000n, ""]],
  ["local-timestamp-micros", [1000n, ""]],
  ["local-timestamp-nanos", [1n, ""]],
]);

export const language: SchemaLanguage = { type: "AVRO", compile };

function compile({ text, references }: Schema): BodyReader | Error {
  const compiler = new Compiler();
  let type: Type;
  try {
    for (const reference of references) compiler.parse(reference.text);
    type = compiler.parse(text);
  } catch (error) {
    if (!isRefusal(error, SyntaxError)) throw error;
    return error;
  }
  const read = compiler.reader(type);
  return (body) => {
    const input = new AvroBytes(body);
    try {
      const event = read(input, 0);
      if (input.bytesLeft > 0) throw new Unreadable("bytes are left over");
      return event;
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      return error.rejection;
    }
  };
}

class Compiler {
  readonly #named: Record<string, Type> = Object.create(null) as Record<string, Type>;
  readonly #annotations = new Map<Type, Annotations>();
  readonly #records = new Map<Type, Read>();

  parse(text: string): Type {
    // A writer's defaults are never used, and Java accepts some that avsc would refuse.
    const schema = JSON.parse(text, (key, value: unknown) => (key === "default" ? undefined : value)) as AvroSchema;
    const noted = new Set<unknown>();
    return avsc.Type.forSchema(schema, {
      registry: this.#named,
      wrapUnions: true,
      // avsc drops the annotations that it has no class for, so they are noted on the way.
      typeHook: (part, options) => {
        if (typeof part !== "object" || !("logicalType" in part) || noted.has(part)) return undefined;
        noted.add(part);
        const type = avsc.Type.forSchema(part, options);
        this.#annotations.set(type, part);
        return type;
      },
    });
  }

  reader(type: Type): Read {
    const { logicalType, scale = 0 } = this.#annotations.get(type) ?? {};
    switch (type.typeName) {
      case "null":
        return () => null;
      case "boolean":
        return (input) => input.byte() !== 0;
      case "int":
      case "long":
        return integerReader(logicalType);
      case "float":
        return (input) => float32(input.float());
      case "double":
        return (input) => input.double();
      case "string":
        return (input) => input.string();
      case "bytes":
        return (input) => bytesValue(input.bytes(), logicalType, scale);
      case "fixed":
        return (input) => bytesValue(input.fixed((type as types.FixedType).size), logicalType, scale);
      case "enum":
        return (input) => input.oneOf((type as types.EnumType).symbols);
      case "array": {
        const item = this.reader((type as types.ArrayType).itemsType);
        return (input, depth) => input.items(() => item(input, deeper(depth)));
      }
      case "map": {
        const item = this.reader((type as types.MapType).valuesType as Type);
        return (input, depth) =>
          Object.fromEntries(input.items(() => [input.string(), item(input, deeper(depth))] as const));
      }
      case "union:wrapped": {
        const branches = (type as types.WrappedUnionType).types.map((branch) => this.reader(branch));
        return (input, depth) => input.oneOf(branches)(input, depth);
      }
      default:
        return this.#records.get(type) ?? this.#recordReader(type as types.RecordType);
    }
  }

  #recordReader(type: types.RecordType): Read {
    const fields: (readonly [string, Read])[] = [];
    const read: Read = (input, depth) => {
      const record = Object.create(null) as Record<string, Value>;
      for (const [name, readField] of fields) record[name] = readField(input, deeper(depth));
      return record;
    };
    // It is known before its fields are, which may be of its own type.
    this.#records.set(type, read);
    for (const field of type.fields) fields.push([field.name, this.reader(field.type)]);
    return read;
  }
}

function deeper(depth: number): number {
  if (depth === DEPTH_MAX) throw new Unreadable(TOO_DEEP);
  return depth + 1;
}

function integerReader(logicalType: string | undefined): Read {
  const time = TIMES.get(logicalType);
  if (time !== undefined) return (input) => isoTime(BigInt(input.long()) * time[0], time[1]);
  if (logicalType !== "date") return (input) => input.long();
  return (input) => {
    const midnight = isoTime(BigInt(input.long()) * DAY_NS, "");
    return typeof midnight === "string" ? midnight.slice(0, midnight.indexOf("T")) : midnight;
  };
}

function bytesValue(bytes: Buffer, logicalType: string | undefined, scale: number): Value {
  if (logicalType === "decimal") return decimal(bytes, scale);
  if (logicalType === "uuid") return bytes.toString("hex").replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
  return bytes.toString("base64");
}
