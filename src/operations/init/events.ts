/** Decodes a sample with the job's own decoders. */
import { systemClock } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import type { Path, Rejection, Row, Value } from "../../base/event.js";
import { batchOf, type StoredRecord, viewOf } from "../../base/record.js";
import { SpreadSample } from "../../base/spread-sample.js";
import type { Settings } from "../../config/settings.js";
import { registryOf } from "../../connectors/wiring/clients.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import { type DecodeContext, type EventVisitor, spellingSlot } from "../../formats/decoder/decoder.js";
import { withKeys } from "../../formats/keys/key-decoder.js";
import { type DecodeOptions, openDecoder } from "../../formats/open.js";
import type { SchemaRegistry } from "../../formats/schemas/registry.js";
import { sentence } from "../../runtime/status/words.js";

/** Of a sample whose records hold many events each, or large ones, no more are kept whole. */
export const EVENTS_MAX = 20_000;
const EVENT_BYTES_MAX = 16 * 1024 * 1024;

/** A sample, and how to read it. */
export interface Records {
  readonly records: readonly StoredRecord[];
  readonly decode: DecodeOptions;
}

export interface WholeEvent {
  readonly id: string;
  readonly topic: string;
  readonly value: Value;
  /** Its record's timestamp; negative where it has none. */
  readonly arrivalMs: number;
  /** For CSV, each cell as it reads where a number is needed. */
  readonly numbers?: Readonly<Record<string, Value | Rejection>>;
}

export interface Decoded {
  readonly events: readonly WholeEvent[];
  /** How many were decoded, of which `events` may be a part. */
  readonly count: number;
  /** How many were not, and why the first was not. */
  readonly faults: number;
  readonly firstFault: Rejection | undefined;
}

/** A job waits out a registry for ever. This ends at its first failure. */
export function withRegistry<T>(
  settings: Settings,
  work: (registry: SchemaRegistry | undefined, signal: AbortSignal, context: DecodeContext) => Promise<T>,
): Promise<T> {
  const outage = new AbortController();
  const context: DecodeContext = {
    clock: systemClock,
    problem: (it) => it && outage.abort(new HaltError(`${sentence(it.message)} ${it.remedy}`)),
  };
  return work(registryOf(settings)?.(context), outage.signal, context);
}

/** What is to be read of each event. A compiled query will do. */
export interface Wanted extends Pick<DecodeContext, "needsNumber"> {
  readonly paths: readonly Path[];
  readonly keyPaths?: readonly Path[];
}

export function decodeAll(
  { records, decode }: Records,
  settings: Settings,
  { paths, needsNumber, keyPaths = [] }: Wanted,
  visitor: EventVisitor,
): Promise<void> {
  return withRegistry(settings, async (registry, signal, context) => {
    let decoder = await openDecoder(decode, paths, { ...context, needsNumber }, registry);
    if (keyPaths.length > 0 && registry !== undefined) decoder = withKeys(decoder, registry, paths.length);
    await decoder.prepare?.(batchOf(records), signal);
    for (const record of records) decoder.decode(viewOf(record), visitor);
  });
}

export async function decodeWhole(sample: Records, settings: Settings): Promise<Decoded> {
  const kept = new SpreadSample<WholeEvent>(EVENTS_MAX, EVENT_BYTES_MAX);
  const columns = sample.decode.format === "csv" ? readableColumns(sample.decode) : undefined;
  const wanted: Wanted = columns
    ? { paths: columns.map((name) => [name]), needsNumber: columns.map(() => "for some") }
    : { paths: [[]] };
  const contentOf = ({ values }: Row): Pick<WholeEvent, "value" | "numbers"> => {
    if (columns === undefined) return { value: values[0] ?? null };
    const cells = (slotOf: (at: number) => number): Record<string, Value> =>
      Object.fromEntries(columns.map((name, at) => [name, values[slotOf(at)] ?? null]));
    return { value: cells((at) => spellingSlot(columns.length, at)), numbers: cells((at) => at) };
  };
  let faults = 0;
  let firstFault: Rejection | undefined;
  await decodeAll(sample, settings, wanted, {
    event(row) {
      const { record, index } = row;
      const { topic, timestampMs: arrivalMs } = record;
      kept.offer(row.bytes().length, () => ({ id: eventId(record, index), topic, arrivalMs, ...contentOf(row) }));
    },
    fault(_, rejection) {
      faults++;
      firstFault ??= rejection;
    },
  });
  return { events: kept.items, count: kept.seen, faults, firstFault };
}

/** No path reads a column that has no name, or shares it. */
export function readableColumns({ csvColumns = [] }: DecodeOptions): string[] {
  return csvColumns.filter((name) => name !== "" && csvColumns.indexOf(name) === csvColumns.lastIndexOf(name));
}
