import assert from "node:assert";
import { type Clock, sleep } from "../../base/clock.js";
import { Rejection, type Value } from "../../base/event.js";
import type { RecordBatch, SourceRecord } from "../../base/record.js";
import { CONFLUENT_HEADER_BYTES } from "../decoder/limits.js";
import type { Scan, ScannedRow } from "../decoder/scanned-row.js";
import { parseJson } from "../json/parse.js";
import { readText } from "../text/text.js";
import { frameOf, prefixedId, type RecordPart, type SchemaId } from "./frame.js";
import type { BodyReader, IntegerOf, RegisteredSchema, SchemaRegistry } from "./registry.js";

/** An error says why the schema cannot be used. */
type Compile = (schema: RegisteredSchema) => BodyReader | Error;

/** The schema languages, by the registry's names for them. Each is loaded when its first schema comes. */
const LANGUAGES = new Map<string, () => Promise<Compile>>([
  ["AVRO", async () => (await import("./avro.js")).compile],
  ["PROTOBUF", async () => (await import("./protobuf.js")).compile],
  ["JSON", () => Promise.resolve(() => readJson)],
]);

/** Beyond this, the schemas that were not needed for longest are dropped, though never the present batch's. */
const CACHED_SCHEMAS_MAX = 1000;
/** A new schema may not have reached every node of the registry, so one that is missing is asked for after each. */
const RETRY_PAUSES_MS = [200, 800];
/** For so long it is then taken to be missing, which spares the registry a request for each bad record. */
const MISSING_FOR_MS = 10_000;

interface Use {
  readonly topic: string;
  readonly id: SchemaId;
}

interface Cached {
  readonly read: BodyReader;
  readonly untilMs: number;
  scan?: Scan;
}

/** Reads the keys or the values of records, each by the schema that it names, so schemas may evolve freely. */
export class Schemas {
  readonly #part: RecordPart;
  readonly #registry: SchemaRegistry;
  readonly #clock: Clock;
  readonly #onlyType: string | undefined;
  /** In the order of their last use. */
  readonly #cache = new Map<string, Cached>();
  #last = { topic: "", id: "" as SchemaId, name: "" };

  constructor(part: RecordPart, registry: SchemaRegistry, onlyType?: string) {
    this.#part = part;
    this.#registry = registry;
    this.#clock = registry.clock;
    this.#onlyType = onlyType;
  }

  async prepare(batch: RecordBatch, signal: AbortSignal): Promise<void> {
    const uses = new Map<string, Use>();
    for (const record = batch(); record.next();) {
      const id = record.valueStart < 0 ? undefined : this.#idOf(record);
      if (id === undefined) continue;
      const name = this.#nameOf(record.topic, id);
      if (!uses.has(name)) uses.set(name, { topic: record.topic, id });
    }

    const nowMs = this.#clock.now();
    const found = new Map<string, Cached>();
    for (const name of uses.keys()) {
      const cached = this.#cache.get(name);
      if (cached !== undefined && cached.untilMs > nowMs) found.set(name, cached);
    }
    // All that are missing share each pause, so a batch of junk pauses no longer than one record.
    let wanted = [...uses].filter(([name]) => !found.has(name));
    for (const pauseMs of [0, ...RETRY_PAUSES_MS]) {
      if (wanted.length === 0) break;
      if (pauseMs > 0) await sleep(this.#clock, pauseMs, signal);
      for (const [name, use] of wanted) found.set(name, await this.#fetch(use, signal));
      wanted = wanted.filter(([name]) => found.get(name)?.untilMs !== Infinity);
    }

    for (const [name, cached] of found) {
      this.#cache.delete(name);
      this.#cache.set(name, cached);
    }
    for (const name of this.#cache.keys()) {
      if (this.#cache.size <= uses.size + CACHED_SCHEMAS_MAX) break;
      this.#cache.delete(name);
    }
  }

  /** Undefined where the record names no schema. */
  read(record: SourceRecord, integerOf?: IntegerOf): Value | Rejection | undefined {
    const frame = frameOf(record, this.#part);
    if (frame === undefined || frame instanceof Rejection) return frame;
    return this.#cached(record.topic, frame.id).read(frame.body, integerOf);
  }

  /** Says whether it could scan the record's value into the row, which must always be the same. */
  scan(record: SourceRecord, row: ScannedRow): boolean {
    const id = prefixedId(record);
    if (id === undefined) return false;
    const cached = this.#cached(record.topic, id);
    cached.scan ??= cached.read.scanFor?.(row);
    return cached.scan?.(record.bytes, record.valueStart + CONFLUENT_HEADER_BYTES, record.valueEnd) === true;
  }

  #cached(topic: string, id: SchemaId): Cached {
    const cached = this.#cache.get(this.#nameOf(topic, id));
    assert(cached !== undefined, "a batch is prepared just before it is decoded");
    return cached;
  }

  #idOf(record: SourceRecord): SchemaId | undefined {
    const id = this.#part === "value" ? prefixedId(record) : undefined;
    const frame = id === undefined ? frameOf(record, this.#part) : undefined;
    return id ?? (frame instanceof Rejection ? undefined : frame?.id);
  }

  /** One id may stand for another schema in each topic, since each context of a registry counts by itself. */
  #nameOf(topic: string, id: SchemaId): string {
    if (this.#last.id !== id || this.#last.topic !== topic) this.#last = { topic, id, name: `${id} ${topic}` };
    return this.#last.name;
  }

  async #fetch({ topic, id }: Use, signal: AbortSignal): Promise<Cached> {
    // A registry answers such an id as it does a wrong address, which would be waited out for ever.
    if (typeof id === "number" && id < 0) {
      return refusing(
        `the ${this.#part} begins with a zero byte, but no schema has the id ${id}; look for what wrote it`,
      );
    }
    const schema = await this.#registry.schema(id, topic === "" ? undefined : `${topic}-${this.#part}`, signal);
    if (schema instanceof Rejection) return { read: () => schema, untilMs: this.#clock.now() + MISSING_FOR_MS };

    const load = LANGUAGES.get(schema.type);
    if (load === undefined) return refusing(`schema ${id} is ${schema.type}, which Weir does not support`);
    if (this.#onlyType !== undefined && schema.type !== this.#onlyType) {
      const remedy = `set INPUT_FORMAT to ${schema.type.toLowerCase()}`;
      return refusing(`schema ${id} is ${schema.type}, not ${this.#onlyType}; ${remedy}`);
    }
    const read = (await load())(schema);
    if (read instanceof Error) return refusing(`schema ${id} cannot be used: ${read.message.slice(0, 200)}`, read);
    return { read, untilMs: Infinity };
  }
}

function refusing(message: string, cause?: Error): Cached {
  const rejection = new Rejection("decode", message, cause);
  return { read: () => rejection, untilMs: Infinity };
}

function readJson(body: Buffer): Value | Rejection {
  const text = readText(body, 0, body.length);
  return text instanceof Rejection ? text : parseJson(text);
}
