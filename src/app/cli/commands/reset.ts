import { parseTimeArgument } from "../../../base/duration.js";
import { HaltError } from "../../../base/errors.js";
import { formatCount, formatTime } from "../../../base/format.js";
import { definitionsOf } from "../../../config/definitions.js";
import type { Settings } from "../../../config/settings.js";
import type { KafkaClient } from "../../../connectors/kafka/client.js";
import { connectReading, journalOf, savepointsOf, storesOf } from "../../../connectors/wiring/wiring.js";
import type { QueryEngine } from "../../../engine/query-engine.js";
import { fromStoredTime } from "../../../engine/state/state.js";
import { mapSome } from "../../../query/plan/definition.js";
import { type Checkpoint, definitionIn, nameIn, type QueryState } from "../../../runtime/checkpoint/checkpoint.js";
import { offsetsAfter } from "../../../runtime/checkpoint/offset-metadata.js";
import { eventsIn, pointsIn, unwrittenIn } from "../../../runtime/checkpoint/sums.js";
import { commandsEnd } from "../../../runtime/commands/command-reader.js";
import { pointLedger } from "../../../runtime/output/accounts.js";
import { FencedCheckpointStore } from "../../../runtime/recovery/fenced-store.js";
import { refuseForeignGroup } from "../../../runtime/recovery/foreign-group.js";
import { saveBefore } from "../../../runtime/recovery/from-savepoint.js";
import { findRecoveredState, type RecoveredState } from "../../../runtime/recovery/recovered-state.js";
import { jobChanges } from "../../../runtime/recovery/query-list.js";
import { otherShards } from "../../../runtime/recovery/redefine.js";
import { reset } from "../../../runtime/recovery/reset.js";
import { Rescaler } from "../../../runtime/shard/rescaler.js";
import { hasCheckpoint, peekWhole } from "../../../runtime/shard/whole.js";
import { definitionsIn, engineOf, openPipeline } from "../../../runtime/source/pipeline.js";
import { type Beginning, findStarts } from "../../../runtime/source/start.js";
import { countsOf, partitionStatuses, queryStatus } from "../../../runtime/status/engine-status.js";
import { type TaskStatus, windowsOf } from "../../../runtime/status/status.js";
import { checkpointingOf } from "../../../runtime/task/control.js";
import { print } from "../terminal/output.js";
import { FOREVER, type Invocation, UsageError } from "./command.js";

interface Reset extends Beginning {
  readonly kafka: KafkaClient;
  readonly to: Exclude<Settings["kafkaStartFrom"], "committed">;
  readonly rewrite: boolean;
}

interface Plan {
  readonly recoveredState: RecoveredState;
  readonly state: Checkpoint;
}

export async function run({ settings, options, log }: Invocation): Promise<number> {
  const to = placeOf(options.to);
  const reading = await connectReading({
    settings,
    log,
    report: (it) => it.kind === "notice" && log.info({}, it.message),
  });
  const kafka = reading.kafka as KafkaClient;
  const savepoints = await savepointsOf(settings, kafka);
  const stores = storesOf(settings, kafka);
  const fencedStore = new FencedCheckpointStore(stores, undefined);
  const rescaler = new Rescaler(stores, fencedStore);
  try {
    const pipeline = await openPipeline(reading, settings, definitionsOf(settings), () => undefined);
    const source = reading.source(() => undefined);
    const job: Reset = { reading, settings, source, pipeline, kafka, to, rewrite: options.rewrite === true };
    await refuseIfRunning(job);
    const mayOverwrite = settings.kafkaStartFrom === "committed" && (await hasCheckpoint(stores, FOREVER));
    await refuseForeignGroup(kafka.offsets(), settings, mayOverwrite, FOREVER);
    const read = async (): Promise<Checkpoint | undefined> =>
      options.yes ? rescaler.whole(await fencedStore.read(true, FOREVER), FOREVER) : peekWhole(stores, FOREVER);
    const plan = await makePlan(job, read).finally(() => pipeline.close());
    if (!options.yes) {
      await print([...describe(job, plan), "Nothing has changed. Add --yes to do this."]);
      return 2;
    }
    await saveBefore("before-reset", plan.recoveredState, { ...reading, savepoints }, FOREVER);
    await fencedStore.commit(plan.state, [], FOREVER);
    await kafka.offsets().commit(offsetsAfter(plan.state), FOREVER);
    await print([
      ...describe(job, plan),
      `Done, in checkpoint ${plan.state.sequence}. \`weir run\` goes on from there.`,
    ]);
    return 0;
  } finally {
    await Promise.all([fencedStore.close(), rescaler.close(), savepoints?.close()]);
    await reading.close();
  }
}

function placeOf(to: unknown): Reset["to"] {
  if (to === "earliest" || to === "latest") return to;
  const timeMs = typeof to === "string" ? parseTimeArgument(to, Date.now()) : undefined;
  if (timeMs !== undefined) return timeMs;
  throw new UsageError("weir reset needs --to with earliest, latest, or a time such as 2026-03-10T08:00Z or 2h.");
}

async function refuseIfRunning({ kafka }: Reset): Promise<void> {
  const replicas = await kafka.owners(FOREVER);
  if (replicas === 0) return;
  throw new HaltError(
    `The job is running on ${formatCount(replicas, "replica")}. Stop it first; one that was killed counts for a few seconds more.`,
  );
}

async function makePlan(job: Reset, read: () => Promise<Checkpoint | undefined>): Promise<Plan> {
  const { reading, settings, source, kafka } = job;
  const definitions = definitionsIn(job.pipeline);
  const world = { offsets: kafka.offsets() };
  const recoveredState = await findRecoveredState({ world, source, definitions }, read, FOREVER);
  const unwritten = unwrittenIn(recoveredState.state);
  if (unwritten > 0) {
    throw new HaltError(
      `The checkpoint holds ${formatCount(unwritten, "unwritten point")}, which a reset would lose. ` +
        "Run the job until InfluxDB has them, as `weir run --drain` does.",
    );
  }
  const starts = await findStarts(job, job.to, FOREVER);
  if (starts.every(({ partitions }) => partitions.length === 0))
    throw new HaltError("Kafka has none of the job's topics. Check KAFKA_TOPICS, or FROM in its queries.");
  // No setting names a library's functions, so the job keeps those that it has. Its `decode` stands for a format.
  const { functions, input: stored } = definitionIn(recoveredState.state.queries[0]);
  const [definition] = definitions;
  const input = functions?.includes("decode")
    ? stored && definition.input && { ...definition.input, inputFormat: stored.inputFormat }
    : definition.input;
  const begun = reset(recoveredState, {
    starts,
    definitions: mapSome(definitions, (it) => ({ ...it, functions, input })),
    rewrite: job.rewrite,
    groupId: settings.kafkaGroupId,
    nowMs: reading.clock.now(),
    commandsEnd: await commandsEnd(journalOf(settings, kafka), FOREVER),
  });
  const stamp = { sequence: recoveredState.sequence + 1, takenAtMs: reading.clock.now() };
  const shards = settings.shards > 1 ? settings.shards : undefined;
  const state = { ...begun, ...stamp, control: { ...begun.control, shards } };
  return { recoveredState, state: { ...state, status: statusOf(job, state) } };
}

/** What `weir status` shows until the job runs again. */
function statusOf({ pipeline, settings }: Reset, state: Checkpoint): TaskStatus {
  const { takenAtMs } = state;
  const engine = engineOf(pipeline, settings, state.queries, takenAtMs, state.ledger);
  const queries = state.queries.map(({ counts, control, core }, at) => {
    const points = pointLedger(counts);
    const status = queryStatus(engine.queries[at] as QueryEngine, points, control.repairs.length, takenAtMs);
    return { ...status, ...countsOf(core.ledger, core.deadLetters, points) };
  });
  const { retries, nonFiniteFields } = pointsIn(state);
  return {
    ...{ ...windowsOf(queries), queries, partitions: partitionStatuses(engine, takenAtMs) },
    ...countsOf(eventsIn(state), engine.ledger.letterCounts, pointLedger(pointsIn(state))),
    ...{ retries, nonFiniteFields, paused: false, problems: [] },
    pendingRepairs: queries.reduce((sum, query) => sum + query.pendingRepairs, 0),
    checkpointing: state.control.checkpointing?.set ?? checkpointingOf(settings),
  };
}

function describe({ settings, to }: Reset, { recoveredState, state }: Plan): string[] {
  const { kafkaGroupId, restoreFrom } = settings;
  const place = typeof to === "number" ? formatTime(to) : `the ${to} offsets`;
  const open =
    recoveredState.kind === "checkpoint"
      ? formatCount(recoveredState.state.queries.flatMap(({ windows }) => windows).length, "open window")
      : "windows";
  const resharded = recoveredState.kind === "checkpoint" ? (otherShards(recoveredState.state, settings) ?? []) : [];
  const faults = jobChanges(recoveredState.state, settings, mapSome(state.queries, definitionIn)).concat(resharded);
  const changed = [...new Set(faults.map((fault) => fault.setting))];
  const isSole = state.queries.length === 1;
  const isRestoreDue = restoreFrom !== undefined && !state.control.restored?.some((it) => it.name === restoreFrom);
  return [
    `Job ${kafkaGroupId} forgets its ${open} and starts again from ${place}.`,
    recoveredState.kind === "lost" && "Its checkpoint is damaged, missing or behind, and is replaced.",
    recoveredState.kind === "new" && "Nothing is stored of this job. If it has run before, check KAFKA_GROUP_ID.",
    changed.length > 0 && `It takes ${changed.join(", ")} from the settings.`,
    ...state.queries.flatMap((query) =>
      describeQuery(query).map((line) => (isSole ? line : `${nameIn(query)}: ${line}`)),
    ),
    isRestoreDue && `RESTORE_FROM is set: unless you unset it, the next start restores ${restoreFrom} over this.`,
  ].filter((line) => line !== false);
}

function describeQuery({ core: { closedMs, wholeFromMs }, control }: QueryState): string[] {
  return [
    closedMs === null
      ? "Every window that it reads is written, over any points that are there. Only InfluxDB 1.x and 2.x promise " +
        "that the new point wins: elsewhere, write to another measurement."
      : `The windows through ${formatTime(closedMs)} stay as they are; --rewrite would write them again.`,
    closedMs === null &&
      control.keptReplays !== undefined &&
      "Events that were replayed count as they were corrected, and those that were given up stay out.",
    wholeFromMs !== null &&
      wholeFromMs > fromStoredTime(closedMs) &&
      `No window that begins before ${formatTime(wholeFromMs)} is written from now on.`,
  ].filter((line) => line !== false);
}
