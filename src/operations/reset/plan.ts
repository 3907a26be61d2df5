/** The checkpoint that `weir reset` puts in the place of a job's last one. */
import { HaltError } from "../../base/errors.js";
import { formatCount } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { journalOf } from "../../connectors/wiring/wiring.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { mapSome } from "../../query/plan/definition.js";
import { type Checkpoint, definitionIn } from "../../runtime/checkpoint/checkpoint.js";
import { eventsIn, pointsIn, unwrittenIn } from "../../runtime/checkpoint/sums.js";
import { commandsEnd } from "../../runtime/commands/command-reader.js";
import { pointLedger } from "../../runtime/output/accounts.js";
import { findRecoveredState, type RecoveredState } from "../../runtime/recovery/recovered-state.js";
import { reset } from "../../runtime/recovery/reset.js";
import { definitionsIn, engineOf } from "../../runtime/source/pipeline.js";
import { type Beginning, findStarts } from "../../runtime/source/start.js";
import { countsOf, partitionStatuses, queryStatus } from "../../runtime/status/engine-status.js";
import { type TaskStatus, windowsOf } from "../../runtime/status/status.js";
import { checkpointingOf } from "../../runtime/task/control.js";

export interface ResetRequest extends Beginning {
  readonly kafka: KafkaClient;
  readonly to: Exclude<Settings["kafkaStartFrom"], "committed">;
  readonly rewrite: boolean;
}

export interface ResetPlan {
  readonly recovered: RecoveredState;
  readonly state: Checkpoint;
}

/** `read` gives the job's last checkpoint. Nothing is stored. */
export async function planReset(
  job: ResetRequest,
  read: () => Promise<Checkpoint | undefined>,
  signal: AbortSignal,
): Promise<ResetPlan> {
  const { reading, settings, source, kafka } = job;
  const definitions = definitionsIn(job.pipeline);
  const world = { offsets: kafka.offsets() };
  const recovered = await findRecoveredState({ world, source, definitions }, read, signal);
  const unwritten = unwrittenIn(recovered.state);
  if (unwritten > 0) {
    throw new HaltError(
      `The checkpoint holds ${formatCount(unwritten, "unwritten point")}, which a reset would lose. ` +
        "Run the job until InfluxDB has them, as `weir run --drain` does.",
    );
  }
  const starts = await findStarts(job, job.to, signal);
  if (starts.every(({ partitions }) => partitions.length === 0))
    throw new HaltError("Kafka has none of the job's topics. Check KAFKA_TOPICS, or FROM in its queries.");
  // No setting names a library's functions, so the job keeps those that it has. Its `decode` stands for a format.
  const { functions, input: stored } = definitionIn(recovered.state.queries[0]);
  const [definition] = definitions;
  const input = functions?.includes("decode")
    ? stored && definition.input && { ...definition.input, inputFormat: stored.inputFormat }
    : definition.input;
  const begun = reset(recovered, {
    starts,
    definitions: mapSome(definitions, (it) => ({ ...it, functions, input })),
    rewrite: job.rewrite,
    groupId: settings.kafkaGroupId,
    nowMs: reading.clock.now(),
    commandsEnd: await commandsEnd(journalOf(settings, kafka), signal),
  });
  const stamp = { sequence: recovered.sequence + 1, takenAtMs: reading.clock.now() };
  const shards = settings.shards > 1 ? settings.shards : undefined;
  const state = { ...begun, ...stamp, control: { ...begun.control, shards } };
  return { recovered, state: { ...state, status: statusOf(job, state) } };
}

/** What `weir status` shows until the job runs again. */
function statusOf({ pipeline, settings }: ResetRequest, state: Checkpoint): TaskStatus {
  const { takenAtMs } = state;
  const engine = engineOf(pipeline, settings, state.queries, takenAtMs, state.ledger);
  const queries = state.queries.map(({ counts, control, core }, at) => {
    const points = pointLedger(counts);
    const status = queryStatus(engine.queries[at] as QueryEngine, points, control.repairs.length, takenAtMs);
    return { ...status, ...countsOf(core.ledger, core.deadLetters, points) };
  });
  const { retries, nonFiniteFields } = pointsIn(state);
  return {
    ...windowsOf(queries),
    queries,
    partitions: partitionStatuses(engine, takenAtMs),
    ...countsOf(eventsIn(state), engine.ledger.letterCounts, pointLedger(pointsIn(state))),
    retries,
    nonFiniteFields,
    paused: false,
    problems: [],
    pendingRepairs: queries.reduce((sum, query) => sum + query.pendingRepairs, 0),
    checkpointing: state.control.checkpointing?.set ?? checkpointingOf(settings),
  };
}
