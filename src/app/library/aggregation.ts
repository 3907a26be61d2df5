/** Feeds an engine with the items of an iterable, as the records of one partition. */
import { systemClock } from "../../base/clock.js";
import type { ConfigFault } from "../../base/errors.js";
import { type Rejection, type Row, rowAt, type Value } from "../../base/event.js";
import { batchOf, type Delivery, type StoredRecord, viewOf } from "../../base/record.js";
import { definitionsOf } from "../../config/definitions.js";
import type { JobSettings, Settings } from "../../config/settings.js";
import { budgetOf } from "../../connectors/machine/memory.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { Engine } from "../../engine/engine.js";
import { type DeadLetter, pointLetter } from "../../engine/ledger/dead-letter.js";
import { emptyEventLedger, type EventLedger } from "../../engine/state/ledger.js";
import { emptySnapshot } from "../../engine/state/state.js";
import type { Decoder } from "../../formats/decoder/decoder.js";
import { openDecoder } from "../../formats/open.js";
import { decodeOptionsOf, type Definition, nameOf, type Some } from "../../query/plan/definition.js";
import { ResultList } from "../../query/points/result-list.js";
import { compileQueries, type Query } from "../../query/query.js";
import { mention } from "../../runtime/dead-letters/mention.js";
import { Driver } from "../../runtime/source/driver.js";
import { engineOf, type EngineOptions, eventTimeReader } from "../../runtime/source/pipeline.js";
import type { AggregateOptions, AggregatePoint, Aggregation, RejectedEvent } from "./aggregate.js";
import { FunctionDecoder, userDecoder, WHOLE } from "./function-decoder.js";
import type { AnyEvent } from "./functions.js";
import { eitherFault, notFunctions, settingsWith } from "./options.js";
import { toTagged } from "./plain.js";
import type { QueryLedger } from "./reports.js";

type Items = Iterable<unknown> | AsyncIterable<unknown>;
type Functions = Pick<AggregateOptions<object>, "decode" | "transform" | "onRejected">;

const PARTITION = { topic: "events", partition: 0 };
const NO_BYTES = Buffer.alloc(0);
/** Only events move time on, so that the result does not depend on when they come. */
const RULES = { idleTimeoutMs: Infinity, maxSkewMs: Infinity, lateEvents: "dlq" } as const;

/**
 * Runs a job's engine over objects, or over lines as text or bytes, with no I/O and no timer. A window closes when an
 * event has passed its end by the grace, or when the events end. An array may be in any order, unless `windowGrace`
 * is given. Bad options throw a `ConfigError` at once.
 */
export function aggregate<Decoded extends object = AnyEvent, Event extends object = Decoded>(
  lines: Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>,
  options: AggregateOptions<Decoded, Event>,
): Aggregation;
export function aggregate<Decoded extends object, Event extends object = Decoded>(
  events: Iterable<Decoded | string | Uint8Array> | AsyncIterable<Decoded | string | Uint8Array>,
  options: AggregateOptions<Decoded, Event>,
): Aggregation;
export function aggregate(items: Items, options: AggregateOptions<object>): Aggregation {
  const { decode, transform, onRejected, ...given } = options;
  const functions = { decode, transform, onRejected };
  const faults = [
    ...notFunctions(functions),
    ...eitherFault("decode", decode, "inputFormat", given.inputFormat),
    ...needingNetwork(given),
    ...itemsFaults(items),
  ];
  if (given.inputFormat === "csv" && !given.csvColumns) {
    faults.push({ setting: "csvColumns", message: 'is not set, and no header is read; give them as in "time,host"' });
  }
  return new Run(items, settingsWith(faults, given, { definition: true }), functions);
}

function itemsFaults(items: unknown): ConfigFault[] {
  const holder = Object(items) as { readonly readableObjectMode?: boolean };
  // Its chunks would pass for records, and each line that two of them share would be lost.
  if (holder.readableObjectMode === false) {
    const message = "is a stream of chunks, not of lines; give readline's createInterface({ input })";
    return [{ setting: "events", message }];
  }
  const isOneItem = typeof items === "string" || items instanceof Uint8Array;
  if (!isOneItem && (Symbol.iterator in holder || Symbol.asyncIterator in holder)) return [];
  return [{ setting: "events", message: "is not an iterable of objects or lines; give an array or a generator" }];
}

/** A job's other settings do no harm here, so one set of options can serve both. */
function needingNetwork({ enrichUrl, inputFormat }: JobSettings): ConfigFault[] {
  const message = "needs the network, and aggregate does no I/O; use createJob";
  return [
    ...(enrichUrl ? [{ setting: "enrichUrl", message }] : []),
    ...(inputFormat === "avro" || inputFormat === "protobuf" ? [{ setting: "inputFormat", message }] : []),
  ];
}

/** An array of promises gives its items only as they come, like a stream. */
function isInMemory(items: Items): items is unknown[] {
  return Array.isArray(items) && !items.some((item) => item instanceof Promise);
}

function bytesOf(item: unknown): Buffer | undefined {
  if (typeof item === "string") return Buffer.from(item);
  return item instanceof Uint8Array ? Buffer.from(item.buffer, item.byteOffset, item.length) : undefined;
}

/** An error is apt to be logged, so only `rejected`, which loggers do not list, holds anything of the event. */
class RejectedEventError extends Error {
  override readonly name = "RejectedEventError";

  constructor(letter: DeadLetter, rejected: RejectedEvent) {
    super(
      `Rejected (${letter.reason}) ${mention({ ...letter, id: `the event at position ${rejected.position}` })}. ` +
        "This error's `rejected` has the event and the details. Give onRejected to go on without such events.",
    );
    Object.defineProperty(this, "rejected", { value: rejected });
  }
}

class Run implements Aggregation {
  readonly #items: Items;
  readonly #settings: Settings;
  readonly #definitions: Some<Definition>;
  readonly #functions: Functions;
  #engine: Engine | undefined;
  #wasIterated = false;
  /** The item that the engine is taking. An object is never turned into bytes and back. */
  #item: unknown;
  #position = 0;

  constructor(items: Items, settings: Settings, functions: Functions) {
    this.#items = items;
    this.#settings = settings;
    this.#definitions = definitionsOf(settings);
    this.#functions = functions;
  }

  get ledger(): EventLedger {
    return { ...(this.#engine?.ledger.events ?? emptyEventLedger()) };
  }

  get queries(): QueryLedger[] {
    return this.#definitions.map((definition, at) => ({
      name: nameOf(definition),
      ledger: { ...(this.#engine?.queries[at]?.outcomes.ledger ?? emptyEventLedger()) },
    }));
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<AggregatePoint, void> {
    if (this.#wasIterated) throw new Error("An aggregation is iterated once. To run it again, call aggregate again.");
    this.#wasIterated = true;
    const [options, settings, clock] = [await this.#open(), this.#settings, systemClock];
    const starts = options.queries.map(() =>
      emptySnapshot({ partitions: [{ ...PARTITION, nextOffset: 0, watermarkMs: null }] }),
    );
    const engine = (this.#engine = engineOf(
      { ...options, isUnbatched: true },
      { ...settings, ...RULES },
      starts,
      clock.now(),
    ));
    const { signal } = new AbortController();
    const deliveries = this.#deliveries(options);
    const source = { poll: async (): Promise<Delivery[]> => (await deliveries.next()).value ?? [] };
    const pipeline = { decoder: options.decoder, memory: budgetOf(settings), closed: signal, wake: (): void => {} };
    const driver = new Driver({ engine, source, pipeline, settings, clock });
    try {
      for await (const window of driver.run(() => this.#reject(engine.ledger.takeLetters()), signal)) {
        this.#rejectRows(window);
        yield* pointsOf(window);
      }
    } finally {
      await deliveries.return();
    }
  }

  /** One item for each poll, so that none is asked for before it is needed. */
  async *#deliveries(options: EngineOptions): AsyncGenerator<Delivery[], void> {
    const items = this.#items;
    const sorted = !this.#settings.hasWindowGrace && isInMemory(items) ? this.#sort(items, options) : undefined;
    const { topic, partition } = PARTITION;
    let offset = 0;
    for await (const item of sorted?.map((each) => each.item) ?? items) {
      const askedAtMs = systemClock.now();
      const { position = offset, earliestMs } = sorted?.[offset] ?? {};
      this.#position = position;
      const records = batchOf([this.#recordOf(item, offset, askedAtMs)]);
      yield [{ topic, partition, records, nextOffset: ++offset, endOffset: Infinity, askedAtMs, earliestMs }];
    }
    const end = { records: batchOf([]), nextOffset: offset, endOffset: offset, final: true };
    yield [{ topic, partition, ...end, askedAtMs: systemClock.now() }];
  }

  #reject(letters: readonly DeadLetter[]): void {
    for (const letter of letters) {
      const { reason, message, queries = this.#definitions.map(nameOf) } = letter;
      const rejected = { reason, message, queries, item: this.#item, position: this.#position };
      if (this.#functions.onRejected === undefined) throw new RejectedEventError(letter, rejected);
      this.#functions.onRejected(rejected);
    }
  }

  /** A row that an outer query has left out is told of with the item that closed its window. */
  #rejectRows({ query, table }: ClosedWindow): void {
    const source = { queries: [nameOf(query.definition)] };
    for (const { line, refusal } of table instanceof ResultList ? table.refused : []) {
      this.#reject([pointLetter(line, refusal as Rejection, systemClock.now(), 1, source)]);
    }
  }

  #recordOf(item: unknown, offset: number, timestampMs: number): StoredRecord {
    this.#item = item;
    const { topic, partition } = PARTITION;
    return { topic, partition, offset, timestampMs, key: null, headers: [], value: bytesOf(item) ?? NO_BYTES };
  }

  /** An array's items in the order of their earliest events. One with no time stays behind the one before it. */
  #sort(
    items: unknown[],
    { decoder, timeOf, queries: [{ rowTimes }] }: EngineOptions,
  ): { item: unknown; position: number; earliestMs: number }[] {
    const nowMs = systemClock.now();
    let earliestMs = -Infinity;
    const timed = Array.from(items, (item, position) => {
      let ownMs = Infinity;
      const event = (row: Row): void => {
        const timeMs = timeOf(row);
        if (typeof timeMs === "number") ownMs = Math.min(ownMs, timeMs, ...(rowTimes?.(row, "all") ?? []));
      };
      decoder.decode(viewOf(this.#recordOf(item, position, nowMs)), { event, fault: () => undefined });
      if (ownMs < Infinity) earliestMs = ownMs;
      return { item, position, earliestMs };
    });
    return timed.sort((a, b) => a.earliestMs - b.earliestMs);
  }

  async #open(): Promise<EngineOptions> {
    const settings = this.#settings;
    const queries = compileQueries(this.#definitions);
    // The paths and the time are the same in all of them.
    const [query] = queries;
    const decoder = await this.#openDecoder(query);
    return { queries, decoder, maxGroups: settings.maxGroups, timeOf: eventTimeReader(query, settings) };
  }

  async #openDecoder({ paths, needsNumber, needsLineProtocol, typed }: Query): Promise<Decoder> {
    const { decode, transform } = this.#functions;
    const { inputFormat, csvColumns } = this.#settings;
    const format = inputFormat ?? (csvColumns ? "csv" : "json");
    const open = async (encoding?: string): Promise<Decoder> => {
      const options = { ...decodeOptionsOf(this.#settings), format, encoding };
      const context = { clock: systemClock, problem: (): void => {} };
      if (!decode && !transform)
        return openDecoder(options, paths, { ...context, needsNumber, needsLineProtocol, typed });
      const first = decode ? userDecoder(decode) : await openDecoder(options, WHOLE, context);
      return new FunctionDecoder(first, transform, paths);
    };
    const [ofText, ofBytes] = [await open(), await open(this.#settings.inputEncoding)];
    const asText = (): Buffer => Buffer.from(JSON.stringify(toTagged(this.#item)));
    const asItIs: Decoder = {
      decode: (record, visitor) => visitor.event(rowAt(record, 0, [this.#item as Value], asText)),
    };
    const ofObjects = new FunctionDecoder(asItIs, transform, paths);
    const ofLine = (): Decoder => (typeof this.#item === "string" ? ofText : ofBytes);
    return { decode: (record, visitor) => (record.bytes === NO_BYTES ? ofObjects : ofLine()).decode(record, visitor) };
  }
}

/** As in a job, a group with no field gives no point. */
function* pointsOf(window: ClosedWindow): Generator<AggregatePoint, void> {
  const { destination } = window.query.definition;
  const into = destination === undefined ? {} : { destination };
  for (const { hasFields, measurement, tags, fields, timeMs } of window.query.points(window)) {
    if (hasFields) yield { measurement, ...into, tags, fields, time: new Date(timeMs) };
  }
}
