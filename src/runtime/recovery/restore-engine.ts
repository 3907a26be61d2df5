import { inSteps } from "../../base/clock.js";
import { batchOf } from "../../base/record.js";
import type { Engine } from "../../engine/engine.js";
import { eventId, offsetOfEvent, partitionOfEvent } from "../../engine/ledger/dead-letter.js";
import { fromStoredTime } from "../../engine/state/state.js";
import { mapSome, nameOf } from "../../query/plan/definition.js";
import { alone, type Checkpoint, nameIn, type QueryState } from "../checkpoint/checkpoint.js";
import { cutoversIn } from "../checkpoint/definition-versions.js";
import { type EarlierDecoder, prepareEngine, preparing, type ReadingJob } from "../repair/prepare-engine.js";
import { engineOf, type Pipeline } from "../source/pipeline.js";

/** The checkpoint with its queries in the order of the pipeline's, which has the same ones. */
export function inOrderOf({ queries }: Pipeline, state: Checkpoint): Checkpoint {
  const byName = new Map(state.queries.map((query) => [nameIn(query), query]));
  return { ...state, queries: mapSome(queries, ({ definition }) => byName.get(nameOf(definition)) as QueryState) };
}

/** An engine in the checkpoint's state, built in small steps so that heartbeats and health checks go on. */
export async function restoreEngine(
  job: ReadingJob,
  state: Checkpoint,
  signal: AbortSignal,
): Promise<{ engine: Engine; pipeline: Pipeline }> {
  const { clock } = job.reading;
  const engine = engineOf(job.pipeline, job.settings, state.queries, clock.now(), state.ledger);
  const earlier: EarlierDecoder[] = [];
  const waiting = new Map<string, (id: string) => boolean>();
  for (const deduplicator of engine.deduplicators) await inSteps(deduplicator.restore(), clock, signal);
  for (const [at, query] of engine.queries.entries()) {
    const stored = alone(state, state.queries[at] as QueryState);
    const { aliases, core, eras, control, deadLetters: unpublished } = stored;
    const history = { aliases, partitions: core.partitions, cutovers: cutoversIn(eras), control, unpublished };
    earlier.push(...(await prepareEngine(job, query, history, signal)).earlier);
    await job.pipeline.decoder.prepare?.(batchOf(stored.waiting.map((event) => event.record)), signal);
    const closedMs = fromStoredTime((stored.shard ?? core).closedMs);
    await inSteps(query.restore(stored, closedMs), clock, signal);
    query.fillStopsWithInput = job.journal === undefined;
    // A file or a stream cannot be read again.
    if (query.chain.isCold && job.journal === undefined) query.restartStages(closedMs);
    const ids = new Set(Array.from(query.input.waiting, ({ record, index }) => eventId(record, index)));
    const isUnread = (id: string): boolean =>
      offsetOfEvent(id) >= (query.watermarks.get(partitionOfEvent(id))?.nextOffset ?? Infinity);
    waiting.set(query.name, (id) => ids.has(id) || isUnread(id));
  }
  engine.ledger.restore((query, id) => waiting.get(query)?.(id) === true);
  return { engine, pipeline: preparing(job.pipeline, earlier) };
}
