import { ConfigError, DamageError, type HaltError, TaskError } from "../../base/errors.js";
import { definitionOf } from "../../config/checks.js";
import type { Settings } from "../../config/settings.js";
import { emptySnapshot, fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { type Checkpoint, type CheckpointHeader, definitionIn } from "../checkpoint/checkpoint.js";
import { decodeHeader } from "../checkpoint/codec.js";
import { offsetMetadataIn } from "../checkpoint/offset-metadata.js";
import type { StoredCheckpoint } from "../ports/ports.js";
import type { World } from "../ports/world.js";
import { firstCompacted } from "../repair/recompute.js";
import { findStart, type StartPoint } from "../source/start.js";
import { inGroup } from "./apply-savepoint.js";
import { refuseForeignGroup, startsFromCommitted } from "./foreign-group.js";
import { fromSavepoint, isRestoreDue, saveBefore, savepointToApply } from "./from-savepoint.js";
import { withKeptReplays } from "./kept-replays.js";
import { underDefinition } from "./rebuild.js";
import { faultIfBehind, findRecoveredState, type RecoveredState, type Recovery } from "./recovered-state.js";
import { changesFrom, needsRebuild, refuseChanges, refuseOtherShards } from "./redefine.js";
import { withAddedTopics } from "./topics.js";
import { windBack } from "./wind-back.js";

/** Throws what `recover` would for settings that do not fit the stored state, and fences nobody. */
export async function refuseMisfit(world: World, settings: Settings, signal: AbortSignal): Promise<void> {
  let header: CheckpointHeader | undefined;
  try {
    const stored = await world.checkpoints?.peek(0, signal);
    header = stored && (await decodeHeader(stored.bytes, world.clock));
  } catch (error) {
    if (!(error instanceof DamageError) || settings.restoreFrom === undefined) throw error;
  }
  const mayOverwrite = header === undefined ? startsFromCommitted(settings) : settings.kafkaStartFrom === "committed";
  if (world.offsets) await refuseForeignGroup(world.offsets, settings, mayOverwrite, signal);
  const saved = await savepointToApply(world, settings, header, signal);
  if (saved === undefined && header !== undefined) refuseOtherShards(header, settings);
  const start = saved?.state ?? header;
  if (settings.onJobChange === "fail" && start !== undefined) refuseChanges(start, definitionOf(settings));
}

/** Whether the settings leave the stored state as it is. It throws where they do not fit it, and may not change it. */
export async function goesOnAsItIs(job: Recovery, stored: CheckpointHeader, signal: AbortSignal): Promise<boolean> {
  const { reading: world, settings } = job;
  const { definition } = job.pipeline.query;
  if (await isRestoreDue(world, settings, stored, signal)) return false;
  refuseOtherShards(stored, settings);
  if (settings.onJobChange === "fail") refuseChanges(stored, definition);
  return changesFrom(stored, definition).length === 0;
}

/** Throws where the offsets of a shard's partitions were committed after a checkpoint that is gone. */
export async function refuseIfBehind(
  job: Recovery,
  { sequence, core }: Checkpoint,
  signal: AbortSignal,
): Promise<void> {
  const fault = faultIfBehind(
    sequence,
    offsetMetadataIn((await job.reading.offsets?.read(core.partitions, signal)) ?? []),
  );
  if (fault !== undefined) await refuseLoss(job, fault, signal);
}

/** A replica that stalled after its fence finds what its successor has done since, and nothing is lost. */
async function refuseLoss(job: Recovery, fault: HaltError, signal: AbortSignal): Promise<never> {
  const last = await job.reading.checkpoints?.peek(job.fencedStore.task, signal);
  const isSucceeded = (last?.sequence ?? 0) > job.fencedStore.sequence;
  throw isSucceeded ? new TaskError("Another replica has taken a checkpoint of this job meanwhile.") : fault;
}

/**
 * Finds the whole job's state to go on from: a savepoint, a checkpoint, the offsets of a job without them, or a new
 * start. `read` fences, and gives the last checkpoint.
 */
export async function recover(
  job: Recovery,
  read: () => Promise<StoredCheckpoint | undefined>,
  signal: AbortSignal,
): Promise<Checkpoint> {
  const { reading: world, settings, source, pipeline } = job;
  const recoveredState = await findRecoveredState(
    { world, source, definition: pipeline.query.definition },
    read,
    signal,
  );
  const savepoint = await savepointToApply(world, settings, recoveredState.state, signal);
  const found = await (savepoint
    ? fromSavepoint(job, savepoint, recoveredState, signal)
    : goOn(job, recoveredState, signal));
  const state = await withKeptReplays({ ...job, journal: world.journal }, found, signal);
  return { ...state, control: { ...state.control, shards: settings.shards > 1 ? settings.shards : undefined } };
}

async function goOn(job: Recovery, recoveredState: RecoveredState, signal: AbortSignal): Promise<Checkpoint> {
  const { reading: world, settings } = job;
  const { definition } = job.pipeline.query;
  const state = inGroup(recoveredState.state, world.journal && settings.kafkaGroupId);
  switch (recoveredState.kind) {
    case "lost":
      return refuseLoss(job, recoveredState.fault, signal);
    case "checkpoint": {
      refuseOtherShards(recoveredState.state, settings);
      let next = await underDefinition(job, state, signal);
      // Such a checkpoint cannot tell that a topic is new.
      if (definitionIn(state).topics === undefined && world.journal) next = await withNamedTopics(job, next, signal);
      const changes = changesFrom(state, definition);
      if (changes.length === 0) return next;
      if (needsRebuild(changes)) await refuseIfCompacted(state, world, signal);
      await saveBefore("before-change", recoveredState, world, signal);
      return next;
    }
    case "offsets":
      return withNamedTopics(job, windBack(state, definition), signal);
    case "new": {
      const start = await findStart(job, await startPointOf(job, signal), signal);
      const wholeFromMs = Math.max(fromStoredTime(start.wholeFromMs), fromStoredTime(state.core.closedMs));
      return { ...state, ...emptySnapshot({ ...start, wholeFromMs: toStoredTime(wholeFromMs) }) };
    }
  }
}

/** Where the job's topics are not stored, one that the settings name and that it has never read was added. */
async function withNamedTopics(
  { source, settings }: Recovery,
  state: Checkpoint,
  signal: AbortSignal,
): Promise<Checkpoint> {
  const named = (await source.listPartitions(signal)).filter(({ topic }) => settings.kafkaTopics.includes(topic));
  return withAddedTopics(state, named);
}

async function startPointOf({ reading, settings, source }: Recovery, signal: AbortSignal): Promise<StartPoint> {
  if (settings.kafkaStartFrom !== "committed") return settings.kafkaStartFrom;
  return (await reading.offsets?.read(await source.listPartitions(signal), signal)) ?? "earliest";
}

async function refuseIfCompacted(
  { core, windows }: Checkpoint,
  { journal }: World,
  signal: AbortSignal,
): Promise<void> {
  const topic = journal && (await firstCompacted(windows.length === 0 ? [] : core.partitions, journal, signal));
  if (topic === undefined) return;
  const message = `cannot be rebuild: ${topic} is compacted, so the open windows could come out too low. Use \`weir reset --to latest\`, or another KAFKA_GROUP_ID.`;
  throw new ConfigError([{ setting: "ON_JOB_CHANGE", message }]);
}
