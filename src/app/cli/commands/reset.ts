import { parseTimeArgument } from "../../../base/duration.js";
import { HaltError } from "../../../base/errors.js";
import { formatCount, formatTime } from "../../../base/format.js";
import { definitionsOf } from "../../../config/definitions.js";
import type { KafkaClient } from "../../../connectors/kafka/client.js";
import { connectReading, savepointsOf, storesOf } from "../../../connectors/wiring/wiring.js";
import { fromStoredTime } from "../../../engine/state/state.js";
import { planReset, type ResetPlan, type ResetRequest } from "../../../operations/reset/plan.js";
import { mapSome } from "../../../query/plan/definition.js";
import { type Checkpoint, definitionIn, nameIn, type QueryState } from "../../../runtime/checkpoint/checkpoint.js";
import { offsetsAfter } from "../../../runtime/checkpoint/offset-metadata.js";
import { FencedCheckpointStore } from "../../../runtime/recovery/fenced-store.js";
import { refuseForeignGroup } from "../../../runtime/recovery/foreign-group.js";
import { saveBefore } from "../../../runtime/recovery/from-savepoint.js";
import { jobChanges } from "../../../runtime/recovery/query-list.js";
import { otherShards } from "../../../runtime/checkpoint/definition-changes.js";
import { Rescaler } from "../../../runtime/shard/rescaler.js";
import { hasCheckpoint, peekWhole } from "../../../runtime/shard/whole.js";
import { openPipeline } from "../../../runtime/source/pipeline.js";
import { print } from "../terminal/output.js";
import { FOREVER, type Invocation, UsageError } from "./command.js";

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
    const job: ResetRequest = { reading, settings, source, pipeline, kafka, to, rewrite: options.rewrite === true };
    await refuseIfRunning(job);
    const mayOverwrite = settings.kafkaStartFrom === "committed" && (await hasCheckpoint(stores, FOREVER));
    await refuseForeignGroup(kafka.offsets(), settings, mayOverwrite, FOREVER);
    const read = async (): Promise<Checkpoint | undefined> =>
      options.yes ? rescaler.whole(await fencedStore.read(true, FOREVER), FOREVER) : peekWhole(stores, FOREVER);
    const plan = await planReset(job, read, FOREVER).finally(() => pipeline.close());
    if (!options.yes) {
      await print([...describe(job, plan), "Nothing has changed. Add --yes to do this."]);
      return 2;
    }
    await saveBefore("before-reset", plan.recovered, { ...reading, savepoints }, FOREVER);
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

function placeOf(to: unknown): ResetRequest["to"] {
  if (to === "earliest" || to === "latest") return to;
  const timeMs = typeof to === "string" ? parseTimeArgument(to, Date.now()) : undefined;
  if (timeMs !== undefined) return timeMs;
  throw new UsageError("weir reset needs --to with earliest, latest, or a time such as 2026-03-10T08:00Z or 2h.");
}

async function refuseIfRunning({ kafka }: ResetRequest): Promise<void> {
  const replicas = await kafka.owners(FOREVER);
  if (replicas === 0) return;
  throw new HaltError(
    `The job is running on ${formatCount(replicas, "replica")}. Stop it first; one that was killed counts for a few seconds more.`,
  );
}

function describe({ settings, to }: ResetRequest, { recovered, state }: ResetPlan): string[] {
  const { kafkaGroupId, restoreFrom } = settings;
  const place = typeof to === "number" ? formatTime(to) : `the ${to} offsets`;
  const open =
    recovered.kind === "checkpoint"
      ? formatCount(recovered.state.queries.flatMap(({ windows }) => windows).length, "open window")
      : "windows";
  const resharded = recovered.kind === "checkpoint" ? (otherShards(recovered.state, settings) ?? []) : [];
  const faults = jobChanges(recovered.state, settings, mapSome(state.queries, definitionIn)).concat(resharded);
  const changed = [...new Set(faults.map((fault) => fault.setting))];
  const isSole = state.queries.length === 1;
  const isRestoreDue = restoreFrom !== undefined && !state.control.restored?.some((it) => it.name === restoreFrom);
  return [
    `Job ${kafkaGroupId} forgets its ${open} and starts again from ${place}.`,
    recovered.kind === "lost" && "Its checkpoint is damaged, missing or behind, and is replaced.",
    recovered.kind === "new" && "Nothing is stored of this job. If it has run before, check KAFKA_GROUP_ID.",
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
