/**
 * Avro is read here, since avsc trusts the counts in a record (a few damaged bytes can fill the memory), lets invalid
 * UTF-8 through, and refuses integers beyond 2^53 and names that a registry takes, such as `my-server.orders`.
 */
import { pick, type Value } from "../../base/event.js";
import { AvroBytes, deeper, Unreadable } from "./avro-bytes.js";
import { avroScan, type AvroType, type Read } from "./avro-scanner.js";
import { dashed, decimal, float32, isoTime, isRefusal } from "./values.js";
import type { BodyReader, RegisteredSchema } from "./registry.js";

/** Keeps the walk over a schema far from the stack's end. */
const SCHEMA_DEPTH_MAX = 1000;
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

export function compile({ text, references }: RegisteredSchema): BodyReader | Error {
  const compiler = new Compiler();
  let read: Read;
  try {
    for (const reference of references) compiler.reader(JSON.parse(reference.text) as Value, "", 0);
    const schema = JSON.parse(text) as Value;
    // Confluent's serializers write bytes that stand alone with no length.
    if (schema === "bytes" || pick(schema, ["type"]) === "bytes") {
      return (body) => bytesValue(body, textAt(schema, "logicalType"), scaleOf(schema));
    }
    read = compiler.reader(schema, "", 0);
  } catch (error) {
    if (!isRefusal(error, SyntaxError)) throw error;
    return error;
  }
  const readBody: BodyReader = (body, integerOf) => {
    const input = new AvroBytes(body, integerOf);
    try {
      const event = read(input, 0);
      if (input.bytesLeft > 0) throw new Unreadable("bytes are left over");
      return event;
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      return error.rejection;
    }
  };
  readBody.scanFor = (row) => avroScan(read, row);
  return readBody;
}

/** Turns schemas into readers. It checks only what reading needs: any name will do, and defaults are never used. */
class Compiler {
  /** By their full names. */
  readonly #named = new Map<string, Read>();

  /** `namespace` is that of the nearest named type around `schema`. */
  reader(schema: Value, namespace: string, level: number): Read {
    if (level > SCHEMA_DEPTH_MAX) throw new Error(`it is nested more than ${SCHEMA_DEPTH_MAX} levels deep`);
    const inner = (part: Value): Read => this.reader(part, namespace, level + 1);
    if (Array.isArray(schema)) {
      const branches = (schema as Value[]).map(inner);
      return described((input, depth) => input.oneOf(branches)(input, depth), { branches });
    }
    const type = typeof schema === "string" ? schema : pick(schema, ["type"]);
    if (type === null) throw new Error("a type is missing");
    if (typeof type !== "string") return inner(type);
    const logicalType = textAt(schema, "logicalType");
    const scale = scaleOf(schema);
    switch (type) {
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
        return described((input) => input.string(), { isString: true });
      case "bytes":
        return (input) => bytesValue(input.bytes(), logicalType, scale);
      case "fixed": {
        const size = pick(schema, ["size"]);
        if (typeof size !== "number" || !Number.isInteger(size)) throw new Error("a fixed type has no size");
        return this.#define(schema, namespace, (input) => bytesValue(input.fixed(size), logicalType, scale));
      }
      case "enum": {
        const symbols = listAt(schema, "symbols");
        return this.#define(schema, namespace, (input) => input.oneOf(symbols));
      }
      case "array": {
        const item = inner(pick(schema, ["items"]));
        return (input, depth) => input.items(() => item(input, deeper(depth)));
      }
      case "map": {
        const item = inner(pick(schema, ["values"]));
        return (input, depth) =>
          Object.fromEntries(input.items(() => [input.string(), item(input, deeper(depth))] as const));
      }
      case "record":
      case "error":
        return this.#recordReader(schema, namespace, level);
      default: {
        const read = this.#named.get(qualified(type, namespace)) ?? this.#named.get(type);
        if (read === undefined) throw new Error(`it does not define the type ${type}`);
        return read;
      }
    }
  }

  #recordReader(schema: Value, namespace: string, level: number): Read {
    const fields: (readonly [string, Read])[] = [];
    // It is known before its fields are, which may be of its own type.
    const read = this.#define(schema, namespace, (input, depth) => {
      const record = Object.create(null) as Record<string, Value>;
      for (const [name, readField] of fields) record[name] = readField(input, deeper(depth));
      return record;
    });
    const own = fullNameOf(schema, namespace).split(".").slice(0, -1).join(".");
    for (const field of listAt(schema, "fields")) {
      fields.push([textAt(field, "name") ?? "", this.reader(pick(field, ["type"]), own, level + 1)]);
    }
    return described(read, { fields });
  }

  #define(schema: Value, namespace: string, read: Read): Read {
    this.#named.set(fullNameOf(schema, namespace), read);
    return read;
  }
}

function described(read: Read, kind: Pick<AvroType, keyof AvroType>): AvroType {
  return Object.assign(read, kind);
}

function fullNameOf(schema: Value, namespace: string): string {
  return qualified(textAt(schema, "name") ?? "", textAt(schema, "namespace") ?? namespace);
}

function qualified(name: string, namespace: string): string {
  return (name.includes(".") ? name : `${namespace}.${name}`).replace(/^\./, "");
}

function textAt(schema: Value, name: string): string | undefined {
  const value = pick(schema, [name]);
  return typeof value === "string" ? value : undefined;
}

function listAt(schema: Value, name: string): readonly Value[] {
  const value = pick(schema, [name]);
  if (!Array.isArray(value)) throw new Error(`a type has no ${name}`);
  return value as Value[];
}

function scaleOf(schema: Value): number {
  const scale = pick(schema, ["scale"]);
  return typeof scale === "number" || typeof scale === "string" ? Number(scale) : 0;
}

function integerReader(logicalType: string | undefined): Read {
  const time = TIMES.get(logicalType);
  if (time !== undefined) return described((input) => isoTime(BigInt(input.long()) * time[0], time[1]), { time });
  if (logicalType !== "date") return (input) => input.integerOf?.(input.long()) ?? input.long();
  return (input) => {
    const midnight = isoTime(BigInt(input.long()) * DAY_NS, "");
    return typeof midnight === "string" ? midnight.slice(0, midnight.indexOf("T")) : midnight;
  };
}

function bytesValue(bytes: Buffer, logicalType: string | undefined, scale: number): Value {
  if (logicalType === "decimal") return decimal(bytes, scale);
  if (logicalType === "uuid") return dashed(bytes.toString("hex"));
  return bytes.toString("base64");
}
