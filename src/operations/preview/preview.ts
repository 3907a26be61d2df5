import { Notifier } from "../../base/clock.js";
import { formatCount } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { EventLedger } from "../../engine/state/ledger.js";
import { emptySnapshot, type EngineState } from "../../engine/state/state.js";
import type { Definition, Some } from "../../query/plan/definition.js";
import { PathCheck } from "../../runtime/health/path-check.js";
import { ValueWatch } from "../../runtime/health/values.js";
import type { Source } from "../../runtime/ports/ports.js";
import type { Reading } from "../../runtime/ports/world.js";
import { Driver } from "../../runtime/source/driver.js";
import { PartitionDiscovery } from "../../runtime/source/partition-discovery.js";
import { definitionsIn, engineOf, openPipeline } from "../../runtime/source/pipeline.js";
import { spansOf } from "../../runtime/source/routing.js";
import { type Beginning, findStarts } from "../../runtime/source/start.js";
import { DisorderWatch, type Lateness } from "../disorder/watch.js";
import { QueryWatch } from "./query-watch.js";

/** Of Kafka, a preview reads about this many of the newest records. */
const SAMPLE_RECORDS = 100_000;

export interface PreviewListener {
  window(window: ClosedWindow): void | Promise<void>;
  deadLetters(letters: readonly DeadLetter[]): void;
  progress?(ledger: EventLedger, source: Source): void;
}

export interface PreviewLedgers {
  /** The job's. */
  readonly ledger: EventLedger;
  /** How many of the filtered events `DEDUPLICATE_BY` has dropped, if it is set. */
  readonly duplicates?: number;
  readonly queries: readonly { readonly name: string; readonly ledger: EventLedger }[];
}

export interface Previewed extends PreviewLedgers {
  /** What the order of the events does to each query that has windows, or would do on a topic. */
  readonly lateness: readonly Lateness[];
}

/** Runs a job's engine over its input to the present end, and closes every window. It stores and writes nothing. */
export async function preview(
  reading: Reading,
  settings: Settings,
  definitions: Some<Definition>,
  listener: PreviewListener,
  signal: AbortSignal,
): Promise<Previewed> {
  const { clock } = reading;
  const notifier = new Notifier(clock);
  const pipeline = await openPipeline(reading, settings, definitions, notifier.notify);
  const source = reading.source(notifier.notify);
  try {
    const starts = await findSample({ reading, settings, source, pipeline }, signal);
    const engine = engineOf(pipeline, settings, starts.map(emptySnapshot), clock.now());
    const discovery = new PartitionDiscovery(reading, settings, source, engine, "close-windows");
    const paths = new PathCheck(reading, pipeline, new ValueWatch(reading, pipeline, engine.queries), "command");
    const watch = new QueryWatch(pipeline, reading, settings);
    const disorder = new DisorderWatch(engine, pipeline);
    engine.frontEnd.onEvent = (row) => {
      disorder.see(row);
      paths.see(row);
      watch.seeEvent(row, (place) => engine.queries[place]?.watermarks.get(row.record) !== undefined);
    };
    await discovery.discoverIfDue(signal);
    const afterIntake = (): void => {
      discovery.markEnded();
      listener.deadLetters(engine.ledger.takeLetters());
      listener.progress?.(engine.ledger.events, source);
    };
    const driver = new Driver({ engine, source, pipeline, settings, clock });

    for await (const window of driver.run(afterIntake, signal, notifier)) {
      watch.seeWindow(window);
      await listener.window(window);
    }

    await paths.report(signal);
    for (const notice of watch.notices) reading.report({ kind: "notice", ...notice });
    const queries = engine.queries.map(({ name, outcomes }) => ({ name, ledger: outcomes.ledger }));
    return {
      ledger: engine.ledger.events,
      duplicates: engine.duplicates,
      queries,
      lateness: disorder.judge(settings, clock.now()),
    };
  } finally {
    pipeline.close();
    await source.close();
  }
}

/** Where each query begins. */
async function findSample(job: Beginning, signal: AbortSignal): Promise<readonly Partial<EngineState>[]> {
  const spans = await job.source.listPartitions(signal);
  const spansByQuery = definitionsIn(job.pipeline).map((definition) => spansOf(definition, spans));
  const records = [...new Set(spansByQuery.flat())].reduce((sum, span) => sum + span.endOffset - span.firstOffset, 0);
  const { kafkaStartFrom } = job.settings;
  if (records === Infinity) return findStarts(job, "earliest", signal);
  if (records <= SAMPLE_RECORDS)
    return findStarts(job, typeof kafkaStartFrom === "number" ? kafkaStartFrom : "earliest", signal);

  const sample = `the newest ${formatCount(SAMPLE_RECORDS, "record")} of ${formatCount(records, "record")}`;
  job.reading.report({ kind: "notice", message: `This is a sample, ${sample}: its first windows are incomplete.` });
  return spansByQuery.map((own) => ({
    partitions: own.map((span) => {
      const share = Math.ceil(((span.endOffset - span.firstOffset) * SAMPLE_RECORDS) / records);
      return { ...span, nextOffset: span.endOffset - share, watermarkMs: null };
    }),
  }));
}
