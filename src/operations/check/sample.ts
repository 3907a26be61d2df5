/** Takes a sample of the input and runs the engine over it. It calls no look-up service. */
import { setMaxListeners } from "node:events";
import { Notifier } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import type { Row } from "../../base/event.js";
import { batchOf, type Delivery, type Position, type StoredRecord, viewOf } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { frameOf } from "../../formats/schemas/frame.js";
import { type Definition, nameOf, readsTopic } from "../../query/plan/definition.js";
import { PathCheck } from "../../runtime/health/path-check.js";
import { ValueWatch } from "../../runtime/health/values.js";
import type { Reading } from "../../runtime/ports/world.js";
import { Driver } from "../../runtime/source/driver.js";
import { openPipeline } from "../../runtime/source/pipeline.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import type { JobEvent } from "../../runtime/status/events.js";
import { sentence } from "../../runtime/status/words.js";
import { adviseOnLateness, givenWait } from "../disorder/advice.js";
import type { Lateness } from "../disorder/watch.js";
import { QueryWatch } from "../preview/query-watch.js";
import { mapInBatches, merged } from "./by-query.js";
import { FieldTypes } from "./field-types.js";
import { type CheckFinding, fault, ok, warning } from "./finding.js";
import { type RecordSample, SAMPLE_RECORDS, takeSample } from "./records.js";
import { goodTimes, SampleFindings } from "./sample-findings.js";
import { type TimeSpan, unionOf } from "./time-span.js";

/** With many queries there are fewer, so that no more than this many are tried in all. */
const TRIALS_MAX = 16 * SAMPLE_RECORDS;
/** Each has a decoder of its own, which may wait for the schema registry. */
const QUERIES_AT_ONCE = 32;

/** Stands in where no record names a schema, so that the registry is asked all the same. */
const NAMES_A_SCHEMA: StoredRecord = {
  topic: "",
  partition: 0,
  offset: 0,
  timestampMs: -1,
  key: null,
  headers: [],
  value: Buffer.of(0, 0, 0, 0, 1),
};

export interface Sampled {
  /** The query's. */
  readonly name: string;
  readonly findings: CheckFinding[];
  /** Of the events that a new job would read first and last. */
  readonly span?: TimeSpan;
  /** Of the newest events alone. */
  readonly recent?: TimeSpan;
  /** Unless the query has no window. */
  readonly lateness?: Lateness;
  readonly fieldTypes?: FieldTypes;
}

/** The sample is read once. Each query is tried on its part as a job by itself, so that every finding is that query's own. */
export async function checkSample(
  reading: Reading,
  settings: Settings,
  definitions: readonly Definition[],
  signal: AbortSignal,
  isAnyOrder = false,
): Promise<Sampled[]> {
  const spans = await listPartitionsOnce((wake) => reading.source(wake), signal);
  const topics = [...new Set(spans.map(({ topic }) => topic))];
  const read = new Set(topics.filter((topic) => definitions.some((it) => readsTopic(it, topic))));
  const recordsMax = Math.min(SAMPLE_RECORDS, TRIALS_MAX / definitions.length);
  const wanted = spans.filter(({ topic }) => read.has(topic));
  const { newest, oldest } = await takeSample(reading, wanted, recordsMax, signal);
  setMaxListeners(0, signal);
  let unanswered: CheckFinding[] | undefined;
  const all = await mapInBatches(definitions, QUERIES_AT_ONCE, async (definition): Promise<Sampled> => {
    const name = nameOf(definition);
    if (unanswered !== undefined) return { name, findings: unanswered };
    const own = new Set(topics.filter((topic) => readsTopic(definition, topic)));
    const sample = {
      newest: newest.filter((it) => own.has(it.topic)),
      oldest: oldest.filter((it) => own.has(it.topic)),
    };
    try {
      return { name, ...(await tryQuery(reading, settings, definition, sample, signal)) };
    } catch (error) {
      if (!(error instanceof RegistryDown)) throw error;
      return { name, findings: (unanswered ??= [fault("registry", error.message)]) };
    }
  });
  return withLateness(withOneSpan(all), settings, isAnyOrder);
}

export function findingsOfSample(all: readonly Sampled[], queryCount: number): CheckFinding[] {
  return merged(
    all.map(({ name, findings }) => ({ names: [name], findings })),
    queryCount,
  );
}

/** It takes all the queries to pick the job's one grace. */
function withLateness(all: Sampled[], settings: Settings, isAnyOrder: boolean): Sampled[] {
  const byQuery = adviseOnLateness(
    all.flatMap(({ lateness }) => lateness ?? []),
    settings,
  );
  const noneLate = isAnyOrder
    ? "With no WINDOW_GRACE, a file may be in any order."
    : `None would be late with ${givenWait(settings)}.`;
  const findingsOf = ({ name, span }: Sampled): CheckFinding[] => {
    if (span === undefined) return [];
    const advice = byQuery.get(name)?.filter((it) => !isAnyOrder || it.holdsInAnyOrder);
    if (advice === undefined) return [ok("lateness", "With no window, no event is late.")];
    if (advice.length === 0) return [ok("lateness", noneLate)];
    return advice.map(({ isGrave, message, remedy }) => (isGrave ? fault : warning)("lateness", message, remedy));
  };
  return all.map((each) => ({ ...each, findings: [...each.findings, ...findingsOf(each)] }));
}

/** Queries keep different events. Where nothing is wrong with their times, that is no reason for a finding each. */
function withOneSpan(all: Sampled[]): Sampled[] {
  const isGood = ({ check, status }: CheckFinding): boolean => check === "time" && status === "ok";
  const span = unionOf(all.flatMap(({ findings, recent }) => (findings.some(isGood) && recent ? [recent] : [])));
  if (span === undefined) return all;
  return all.map((each) => ({ ...each, findings: each.findings.map((it) => (isGood(it) ? goodTimes(span) : it)) }));
}

async function tryQuery(
  connected: Reading,
  settings: Settings,
  definition: Definition,
  sample: RecordSample,
  signal: AbortSignal,
): Promise<Omit<Sampled, "name">> {
  const pathFindings: CheckFinding[] = [];
  // A job waits out a registry for ever. A check ends at its first failure.
  const outage = new AbortController();
  const report = (event: JobEvent): void => {
    if (event.kind === "notice") {
      const found = event.remedy?.startsWith("Did you mean") ? fault : warning;
      pathFindings.push(found("paths", event.message, event.remedy));
    }
    if (event.kind === "problem") {
      outage.abort(new RegistryDown(`${sentence(event.problem.message)} ${event.problem.remedy}`));
    }
  };
  const reading: Reading = { ...connected, report };
  const { clock } = reading;
  const notifier = new Notifier(clock);
  const pipeline = await openPipeline(reading, settings, [definition], notifier.notify);
  const untilOutage = AbortSignal.any([signal, outage.signal]);
  const usesRegistry =
    settings.schema === undefined && (settings.inputFormat === "avro" || settings.inputFormat === "protobuf");

  const examine = async (
    sampled: SampleFindings,
    records: readonly StoredRecord[],
    onWindow?: (window: ClosedWindow) => void,
  ): Promise<void> => {
    const namesSchema = records.some((record) => frameOf(viewOf(record), "value") !== undefined);
    if (!namesSchema) await pipeline.decoder.prepare?.(batchOf([NAMES_A_SCHEMA]), untilOutage);
    if (records.length === 0) return;
    const { engine, query, takeLetters } = sampled;
    for (const { topic, partition, offset } of records) {
      const state = { topic, partition, nextOffset: offset, watermarkMs: null };
      if (query.watermarks.get(state) === undefined) query.watermarks.add(state, clock.now());
    }
    const poll = (wanted: readonly Position[]): Promise<Delivery[]> =>
      Promise.resolve(wanted.map((from) => restOf(records, from, clock.now())));
    const driver = new Driver({ engine, source: { poll }, pipeline, settings, clock });
    for await (const window of driver.run(takeLetters, untilOutage, notifier)) {
      onWindow?.(window);
      window.table.release();
    }
  };

  try {
    const watch = new QueryWatch(pipeline, reading, settings);
    const fieldTypes = new FieldTypes(definition);
    const onEvent = (row: Row): void => {
      paths.see(row);
      watch.seeEvent(row);
    };
    const newest = new SampleFindings(settings, pipeline, clock.now(), onEvent);
    const paths = new PathCheck(reading, pipeline, new ValueWatch(reading, pipeline, [newest.query]), "command");
    await examine(newest, sample.newest, (window) => {
      watch.seeWindow(window);
      fieldTypes.see(window);
    });
    const notices = watch.notices.map(({ message, remedy }) => warning("events", message, remedy));
    await paths.report(untilOutage);
    if (pathFindings.length === 0 && newest.decoded > 0) pathFindings.push(ok("paths", "The events have every path."));
    const oldest = new SampleFindings(settings, pipeline, clock.now());
    await examine(oldest, sample.oldest);
    const registry = usesRegistry ? [ok("registry", "The schema registry answers.")] : [];
    const span = { oldestMs: Math.min(oldest.oldestMs, newest.oldestMs), newestMs: newest.newestMs };
    return {
      findings: [...registry, ...newest.eventFindings(), ...notices, ...pathFindings, ...newest.timeFindings()],
      span: Number.isFinite(span.newestMs) ? span : undefined,
      recent: { oldestMs: newest.oldestMs, newestMs: newest.newestMs },
      lateness: newest.disorder.judge(settings, clock.now())[0],
      fieldTypes,
    };
  } finally {
    pipeline.close();
  }
}

class RegistryDown extends HaltError {}

/** All that the sample has of a partition, from this position on. */
function restOf(sample: readonly StoredRecord[], { topic, partition, offset }: Position, askedAtMs: number): Delivery {
  const rest = sample.filter((it) => it.partition === partition && it.offset >= offset && it.topic === topic);
  const endOffset = (rest.at(-1)?.offset ?? offset - 1) + 1;
  return { topic, partition, records: batchOf(rest), nextOffset: endOffset, endOffset, askedAtMs, final: true };
}
