import { type Checkpoint, type CheckpointHeader, definitionIn } from "../checkpoint/checkpoint.js";
import { decodeCheckpoint, decodeHeader } from "../checkpoint/codec.js";
import { checksumOf } from "../checkpoint/container.js";
import { marksIn } from "../checkpoint/marks.js";
import { definitionOf } from "../config/load.js";
import type { Settings } from "../config/settings.js";
import { type DeadLetter, eventId } from "../dead-letters/letter.js";
import { ConfigError, DamageError, type HaltError, TaskError } from "../errors.js";
import { formatTime } from "../format.js";
import { emptySnapshot, fromStoredTime, toStoredTime, type WaitingState } from "../window/state.js";
import { graft, inGroup } from "./graft.js";
import type { StoredCheckpoint } from "./ports.js";
import { firstCompacted, lettersIn } from "./recompute.js";
import { changesFrom, isSameWindowing, rebuild, refuseChanges, refuseOtherShards } from "./redefine.js";
import { faultIfBehind, findStanding, type Standing } from "./standing.js";
import { type Beginning, findStart } from "./start.js";
import type { Vault } from "./vault.js";
import type { Occasion, World } from "./world.js";

/** A savepoint is applied again only if `RESTORE_FROM` names it after this many others. */
const MAX_RESTORES_KEPT = 32;

export interface Recovery extends Beginning {
  readonly reading: World;
  readonly vault: Vault;
}

interface Savepoint {
  readonly name: string;
  readonly id: string;
  readonly state: Checkpoint;
}

/** Throws what `recover` would for settings that do not fit the stored state, and fences nobody. */
export async function refuseMisfit(world: World, settings: Settings, signal: AbortSignal): Promise<void> {
  let header: CheckpointHeader | undefined;
  try {
    const stored = await world.checkpoints?.peek(0, signal);
    header = stored && (await decodeHeader(stored.bytes, world.clock));
  } catch (error) {
    if (!(error instanceof DamageError) || settings.restoreFrom === undefined) throw error;
  }
  const saved = await savepointToApply(world, settings, header, signal);
  if (saved === undefined && header !== undefined) refuseOtherShards(header, settings);
  const start = saved?.state ?? header;
  if (settings.onJobChange === "fail" && start !== undefined) refuseChanges(start, definitionOf(settings));
}

/** Whether the settings leave the stored state as it is. It throws where they do not fit it, and may not change it. */
export async function goesOnAsItIs(job: Recovery, stored: CheckpointHeader, signal: AbortSignal): Promise<boolean> {
  const { reading: world, settings } = job;
  const { definition } = job.pipeline.query;
  if ((await savepointToApply(world, settings, stored, signal)) !== undefined) return false;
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
  const fault = faultIfBehind(sequence, marksIn((await job.reading.offsets?.read(core.partitions, signal)) ?? []));
  if (fault !== undefined) await refuseLoss(job, fault, signal);
}

/** A replica that stalled after its fence finds what its successor has done since, and nothing is lost. */
async function refuseLoss(job: Recovery, fault: HaltError, signal: AbortSignal): Promise<never> {
  const last = await job.reading.checkpoints?.peek(job.vault.task, signal);
  const isSucceeded = (last?.sequence ?? 0) > job.vault.sequence;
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
  const standing = await findStanding({ world, source, definition: pipeline.query.definition }, read, signal);
  const savepoint = await savepointToApply(world, settings, standing.state, signal);
  const state = await (savepoint ? restore(job, savepoint, standing, signal) : goOn(job, standing, signal));
  return { ...state, control: { ...state.control, shards: settings.shards > 1 ? settings.shards : undefined } };
}

async function goOn(job: Recovery, standing: Standing, signal: AbortSignal): Promise<Checkpoint> {
  const { reading: world, settings } = job;
  const { definition } = job.pipeline.query;
  const state = inGroup(standing.state, world.journal && settings.kafkaGroupId);
  switch (standing.kind) {
    case "lost":
      return refuseLoss(job, standing.fault, signal);
    case "checkpoint": {
      refuseOtherShards(standing.state, settings);
      const next = underDefinition(job, state);
      if (next === state) return state;
      await refuseIfCompacted(state, world, signal);
      await saveBefore("before-change", standing, world, signal);
      return next;
    }
    case "offsets":
      return isSameWindowing(definitionIn(state), definition) ? state : rebuild(state, definition);
    case "new": {
      const start = await findStart(job, settings.kafkaStartFrom, signal);
      const wholeFromMs = Math.max(fromStoredTime(start.wholeFromMs), fromStoredTime(state.core.closedMs));
      return { ...state, ...emptySnapshot({ ...start, wholeFromMs: toStoredTime(wholeFromMs) }) };
    }
  }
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

/** Keeps the checkpoint that is about to be replaced. Where that fails it throws, and so nothing changes. */
export async function saveBefore(
  occasion: Occasion,
  standing: Standing,
  world: Pick<World, "savepoints" | "report">,
  signal: AbortSignal,
): Promise<void> {
  if (standing.kind !== "checkpoint" || world.savepoints === undefined) return;
  const name = await world.savepoints.keep(standing.bytes, occasion, signal);
  world.report({ kind: "notice", message: `Kept checkpoint ${standing.state.sequence} as savepoint ${name}.` });
}

async function restore(job: Recovery, saved: Savepoint, standing: Standing, signal: AbortSignal): Promise<Checkpoint> {
  const { reading: world, settings, vault } = job;
  const { name, id } = saved;
  const grafted = graft(saved.state, standing, world.journal && settings.kafkaGroupId);
  const state = underDefinition(job, { ...grafted, waiting: await stillWaiting(grafted, world, signal) });
  await saveBefore("before-restore", standing, world, signal);
  if (world.checkpoints !== undefined) vault.sequence = Math.max(standing.sequence, saved.state.sequence);
  const { closedMs } = state.core;
  const kept = closedMs === null ? "" : ` The windows through ${formatTime(closedMs)} stay as they were written.`;
  world.report({
    kind: "notice",
    message: `Restoring savepoint ${name}, of ${formatTime(saved.state.takenAtMs)}.${kept}`,
  });
  const restored = [...(state.control.restored ?? []), { name, id }].slice(-MAX_RESTORES_KEPT);
  return { ...state, sequence: saved.state.sequence, control: { ...state.control, restored } };
}

/** Leaves out the events whose look-ups have failed since the savepoint, and which are dead letters already. */
async function stillWaiting(
  state: Checkpoint,
  { journal, clock }: World,
  signal: AbortSignal,
): Promise<WaitingState[]> {
  const byId = new Map(state.waiting.map((event) => [eventId(event.record, event.index), event]));
  const forget = ({ id, attempts }: DeadLetter): void => {
    if (attempts > (byId.get(id)?.replay?.attempts ?? 0)) byId.delete(id);
  };
  state.deadLetters.forEach(forget);
  if (journal === undefined || byId.size === 0) return [...byId.values()];
  for await (const letter of lettersIn(journal, clock, signal, state.control.voidUntilMs)) forget(letter);
  return [...byId.values()];
}

/** The savepoint that `RESTORE_FROM` names, unless the job has had it. */
async function savepointToApply(
  world: World,
  { restoreFrom: name }: Settings,
  job: CheckpointHeader | undefined,
  signal: AbortSignal,
): Promise<Savepoint | undefined> {
  if (name === undefined) return undefined;
  const applied = job?.control.restored ?? [];
  // Once it has been applied, nothing that becomes of the savepoint may stop the job.
  const isKnown = applied.some((it) => it.name === name);
  const refusal = (why: string): ConfigError =>
    new ConfigError([{ setting: "RESTORE_FROM", message: `${JSON.stringify(name)} ${why}` }]);
  try {
    const bytes = await world.savepoints?.get(name, signal);
    if (bytes === undefined && isKnown) return undefined;
    if (bytes === undefined) throw refusal("is not in SAVEPOINT_URL; `weir savepoint list` shows what is there");
    const id = checksumOf(bytes);
    if (applied.some((it) => it.name === name && it.id === id)) return undefined;
    const state = await decodeCheckpoint(bytes, world.clock);
    if (state.retired) throw refusal("was taken with checkpoints off, and holds no state; name another");
    return { name, id, state };
  } catch (error) {
    if (!(error instanceof DamageError || (error instanceof TaskError && isKnown))) throw error;
    if (isKnown) return undefined;
    throw refusal("is damaged; name another savepoint");
  }
}

function underDefinition({ reading, settings, pipeline }: Recovery, checkpoint: Checkpoint): Checkpoint {
  const { definition } = pipeline.query;
  const changed = changesFrom(checkpoint, definition).map((fault) => fault.setting);
  if (changed.length === 0) return checkpoint;
  if (settings.onJobChange === "fail") refuseChanges(checkpoint, definition);
  const rebuilt = rebuild(checkpoint, definition);
  const { rereadFromMs } = rebuilt.core;
  const windows = rereadFromMs === null ? "all windows" : `the windows from ${formatTime(rereadFromMs)} on`;
  reading.report({ kind: "notice", message: `${changed.join(", ")} changed: ${windows} are read again.` });
  return rebuilt;
}
