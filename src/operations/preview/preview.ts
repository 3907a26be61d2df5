import { Notifier } from "../../base/clock.js";
import { formatCount } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import { type ClosedWindow, Engine } from "../../engine/engine.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { EventLedger } from "../../engine/state/ledger.js";
import { type EngineState, emptySnapshot } from "../../engine/state/state.js";
import type { Query } from "../../query/query.js";
import type { Source } from "../../runtime/ports/ports.js";
import type { Reading } from "../../runtime/ports/world.js";
import { Driver } from "../../runtime/source/driver.js";
import { PartitionDiscovery } from "../../runtime/source/partition-discovery.js";
import { PathCheck } from "../../runtime/source/path-check.js";
import { openPipeline } from "../../runtime/source/pipeline.js";
import { type Beginning, findStart } from "../../runtime/source/start.js";

/** Of Kafka, a preview reads about this many of the newest records. */
const SAMPLE_RECORDS = 100_000;

export interface PreviewListener {
  window(window: ClosedWindow, query: Query): void | Promise<void>;
  deadLetters(letters: readonly DeadLetter[]): void;
  progress?(ledger: EventLedger, source: Source): void;
}

/** Runs a job's engine over its input to the present end, and closes every window. It stores and writes nothing. */
export async function preview(
  reading: Reading,
  settings: Settings,
  definition: Query["definition"],
  listener: PreviewListener,
  signal: AbortSignal,
): Promise<EventLedger> {
  const { clock } = reading;
  const notifier = new Notifier(clock);
  const pipeline = await openPipeline(reading, settings, definition, notifier.notify);
  const source = reading.source(notifier.notify);
  try {
    const start = await findSample({ reading, settings, source, pipeline }, signal);
    const engine = new Engine(pipeline, settings, emptySnapshot(start), clock.now());
    const discovery = new PartitionDiscovery(reading, settings, source, engine, "close-windows");
    const paths = new PathCheck(reading, pipeline);
    engine.frontEnd.onEvent = paths.see;
    await discovery.discoverIfDue(signal);
    const afterIntake = (): void => {
      discovery.markEnded();
      listener.deadLetters(engine.outcomes.letters.splice(0));
      listener.progress?.(engine.outcomes.ledger, source);
    };
    const driver = new Driver({ engine, source, pipeline, settings, clock });
    for await (const window of driver.run(afterIntake, signal, notifier)) {
      await listener.window(window, pipeline.query);
    }
    await paths.report(signal);
    return engine.outcomes.ledger;
  } finally {
    pipeline.close();
    await source.close();
  }
}

async function findSample(job: Beginning, signal: AbortSignal): Promise<Partial<EngineState>> {
  const spans = await job.source.listPartitions(signal);
  const records = spans.reduce((sum, span) => sum + span.endOffset - span.firstOffset, 0);
  const { kafkaStartFrom } = job.settings;
  if (records === Infinity) return findStart(job, "earliest", signal);
  if (records <= SAMPLE_RECORDS)
    return findStart(job, typeof kafkaStartFrom === "number" ? kafkaStartFrom : "earliest", signal);

  const sample = `the newest ${formatCount(SAMPLE_RECORDS, "record")} of ${formatCount(records, "record")}`;
  job.reading.report({ kind: "notice", message: `This is a sample, ${sample}: its first windows are incomplete.` });
  const partitions = spans.map((span) => {
    const share = Math.ceil(((span.endOffset - span.firstOffset) * SAMPLE_RECORDS) / records);
    return { ...span, nextOffset: span.endOffset - share, watermarkMs: null };
  });
  return { partitions };
}
