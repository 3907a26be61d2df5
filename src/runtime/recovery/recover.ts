import { ConfigError, DamageError, type HaltError, TaskError } from "../../base/errors.js";
import type { Settings } from "../../config/settings.js";
import { emptyJobLedger, emptySnapshot, fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { type Definition, mapSome, readsTopic } from "../../query/plan/definition.js";
import {
  alone,
  type Checkpoint,
  type CheckpointHeader,
  definitionIn,
  eachAlone,
  mapQueries,
  partitionsIn,
  together,
} from "../checkpoint/checkpoint.js";
import { decodeHeader } from "../checkpoint/codec.js";
import { offsetMetadataIn } from "../checkpoint/offset-metadata.js";
import type { World } from "../ports/world.js";
import { firstCompacted } from "../repair/recompute.js";
import { definitionsIn } from "../source/pipeline.js";
import { spansOf } from "../source/routing.js";
import { findStarts, type Start } from "../source/start.js";
import { jobInGroup } from "./apply-savepoint.js";
import { refuseForeignGroup, startsFromCommitted } from "./foreign-group.js";
import { fromSavepoint, isRestoreDue, saveBefore, savepointToApply } from "./from-savepoint.js";
import { withKeptReplays } from "./kept-replays.js";
import { jobChanges, matchQueries, refuseChanges } from "./query-list.js";
import { underDefinitions } from "./rebuild.js";
import { faultIfBehind, findRecoveredState, type RecoveredState, type Recovery } from "./recovered-state.js";
import { changesFrom, needsRebuild, refuseOtherShards } from "../checkpoint/definition-changes.js";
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
  if (settings.onJobChange === "fail" && start !== undefined) refuseChanges(start, settings);
}

/** Whether the settings leave the stored state as it is. It throws where they do not fit it, and may not change it. */
export async function goesOnAsItIs(job: Recovery, stored: CheckpointHeader, signal: AbortSignal): Promise<boolean> {
  const { reading: world, settings } = job;
  if (await isRestoreDue(world, settings, stored, signal)) return false;
  refuseOtherShards(stored, settings);
  if (settings.onJobChange === "fail") refuseChanges(stored, settings);
  return jobChanges(stored, settings).length === 0;
}

/** Throws where the offsets of a shard's partitions were committed after a checkpoint that is gone. */
export async function refuseIfBehind(job: Recovery, checkpoint: Checkpoint, signal: AbortSignal): Promise<void> {
  const fault = faultIfBehind(
    checkpoint.sequence,
    offsetMetadataIn((await job.reading.offsets?.read(partitionsIn(checkpoint), signal)) ?? []),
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
  read: () => Promise<Checkpoint | undefined>,
  signal: AbortSignal,
): Promise<Checkpoint> {
  const { reading: world, settings, source, pipeline } = job;
  const recoveredState = await findRecoveredState(
    { world, source, definitions: definitionsIn(pipeline) },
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
  const groupId = world.journal && settings.kafkaGroupId;
  const state = jobInGroup(recoveredState.state, groupId);
  const queries = eachAlone(state);
  switch (recoveredState.kind) {
    case "lost":
      return refuseLoss(job, recoveredState.fault, signal);
    case "checkpoint": {
      refuseOtherShards(state, settings);
      let next = await underDefinitions(job, state, signal);
      const isChanged = next !== state;
      // Such a checkpoint cannot tell that a topic is new.
      if (definitionIn(queries[0]).topics === undefined && world.journal)
        next = await withNamedTopics(job, next, signal);
      if (!isChanged) return next;
      await refuseIfCompacted(state, job, signal);
      await saveBefore("before-change", recoveredState, world, signal);
      return next;
    }
    case "offsets": {
      const [definition] = definitionsIn(job.pipeline);
      return withNamedTopics(job, together(state, [windBack(queries[0], definition)]), signal);
    }
    case "new": {
      const starts = await findStarts(job, settings.kafkaStartFrom, signal);
      const started = mapSome(queries, (query, at) => {
        const start = starts[at] as Start;
        const wholeFromMs = Math.max(fromStoredTime(start.wholeFromMs), fromStoredTime(query.core.closedMs));
        return { ...query, ...emptySnapshot({ ...start, wholeFromMs: toStoredTime(wholeFromMs) }) };
      });
      return together({ ...state, ledger: state.ledger && emptyJobLedger() }, started);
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
  return mapQueries(state, (query) => withAddedTopics(query, spansOf(definitionIn(query), named)));
}

/** Throws where a query that is rebuilt or new would read records again that compaction may have removed. */
async function refuseIfCompacted(before: Checkpoint, job: Recovery, signal: AbortSignal): Promise<void> {
  const { journal } = job.reading;
  const definitions = definitionsIn(job.pipeline);
  const reread = matchQueries(before.queries, definitions).flatMap((query, at) => {
    const definition = definitions[at] as Definition;
    if (query === undefined) return partitionsIn(before).filter(({ topic }) => readsTopic(definition, topic));
    const isRebuilt = query.windows.length > 0 && needsRebuild(changesFrom(alone(before, query), definition));
    return isRebuilt ? query.core.partitions : [];
  });
  const topic = journal && (await firstCompacted(reread, journal, signal));
  if (topic === undefined) return;
  const message = `cannot be rebuild: ${topic} is compacted, so the open windows could come out too low. Use \`weir reset --to latest\`, or another KAFKA_GROUP_ID.`;
  throw new ConfigError([{ setting: "ON_JOB_CHANGE", message }]);
}
