/** What a job does with savepoints at its start: it applies `RESTORE_FROM` once, and keeps what it replaces. */
import { ConfigError, DamageError, TaskError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import type { WaitingState } from "../../engine/state/state.js";
import type { Checkpoint, CheckpointHeader } from "../checkpoint/checkpoint.js";
import { decodeCheckpoint } from "../checkpoint/codec.js";
import { checksumOf } from "../checkpoint/container.js";
import type { Occasion, SavepointStore, World } from "../ports/world.js";
import { lettersOf } from "../repair/prepare-engine.js";
import { applySavepoint } from "./apply-savepoint.js";
import { underDefinition } from "./rebuild.js";
import type { RecoveredState, Recovery } from "./recovered-state.js";
import { withLaterPartitions } from "./topics.js";

/** A savepoint is applied again only if `RESTORE_FROM` names it after this many others. */
const MAX_RESTORES_KEPT = 32;

/** The id of the savepoint that a replica last found under `RESTORE_FROM`, so that it need not fetch it for each task. */
const knownIds = new WeakMap<SavepointStore, string>();

interface Savepoint {
  readonly name: string;
  readonly id: string;
  readonly state: Checkpoint;
}

/** Keeps the checkpoint that is about to be replaced. Where that fails it throws, and so nothing changes. */
export async function saveBefore(
  occasion: Occasion,
  recoveredState: RecoveredState,
  world: Pick<World, "savepoints" | "report">,
  signal: AbortSignal,
): Promise<void> {
  if (recoveredState.kind !== "checkpoint" || world.savepoints === undefined) return;
  const name = await world.savepoints.keep(recoveredState.bytes, occasion, signal);
  world.report({ kind: "notice", message: `Kept checkpoint ${recoveredState.state.sequence} as savepoint ${name}.` });
}

export async function fromSavepoint(
  job: Recovery,
  saved: Savepoint,
  recoveredState: RecoveredState,
  signal: AbortSignal,
): Promise<Checkpoint> {
  const { reading: world, settings, fencedStore } = job;
  const { name, id } = saved;
  const widened = withLaterPartitions(saved.state, recoveredState.state, await job.source.listPartitions(signal));
  const applied = applySavepoint(widened, recoveredState, world.journal && settings.kafkaGroupId);
  const state = await underDefinition(job, { ...applied, waiting: await stillWaiting(applied, world, signal) }, signal);
  await saveBefore("before-restore", recoveredState, world, signal);
  if (world.checkpoints !== undefined) fencedStore.sequence = Math.max(recoveredState.sequence, saved.state.sequence);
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
async function stillWaiting(state: Checkpoint, world: World, signal: AbortSignal): Promise<WaitingState[]> {
  const byId = new Map(state.waiting.map((event) => [eventId(event.record, event.index), event]));
  if (byId.size === 0) return [];
  const history = { control: state.control, unpublished: state.deadLetters };
  const letters = lettersOf({ journal: world.journal, reading: world }, history, signal);
  for await (const { id, attempts, countedFromMs } of letters) {
    const event = byId.get(id);
    if (event === undefined || attempts <= (event.replay?.attempts ?? 0)) continue;
    // A sliding event that was late for some windows has gone into the others.
    if (countedFromMs === undefined || event.replay !== undefined) byId.delete(id);
    else byId.set(id, { ...event, missed: { isCounted: true } });
  }
  return [...byId.values()];
}

/** Whether the job has yet to have the savepoint that `RESTORE_FROM` names. */
export async function isRestoreDue(
  world: World,
  settings: Settings,
  job: CheckpointHeader,
  signal: AbortSignal,
): Promise<boolean> {
  const { restoreFrom } = settings;
  if (restoreFrom === undefined) return false;
  if (job.control.restored?.some(({ name }) => name === restoreFrom) !== true) return true;
  return (await savepointToApply(world, settings, job, signal)) !== undefined;
}

/** The savepoint that `RESTORE_FROM` names, unless the job has had it. */
export async function savepointToApply(
  world: World,
  { restoreFrom: name }: Settings,
  job: CheckpointHeader | undefined,
  signal: AbortSignal,
): Promise<Savepoint | undefined> {
  if (name === undefined) return undefined;
  const applied = job?.control.restored ?? [];
  const wasApplied = (id: string | undefined): boolean => applied.some((it) => it.name === name && it.id === id);
  const store = world.savepoints as SavepointStore;
  if (wasApplied(knownIds.get(store))) return undefined;
  // Once it has been applied, nothing that becomes of the savepoint may stop the job, unless a new one was seen there.
  const isKnown = !knownIds.has(store) && applied.some((it) => it.name === name);
  const refusal = (why: string): ConfigError =>
    new ConfigError([{ setting: "RESTORE_FROM", message: `${JSON.stringify(name)} ${why}` }]);
  try {
    const bytes = await store.get(name, signal);
    if (bytes === undefined && isKnown) return undefined;
    if (bytes === undefined) throw refusal("is not in SAVEPOINT_URL; `weir savepoint list` shows what is there");
    const id = checksumOf(bytes);
    const state = wasApplied(id) ? undefined : await decodeCheckpoint(bytes, world.clock);
    if (state?.retired === true) throw refusal("was taken with checkpoints off, and holds no state; name another");
    knownIds.set(store, id);
    return state && { name, id, state };
  } catch (error) {
    signal.throwIfAborted();
    if (!(error instanceof DamageError || (error instanceof TaskError && isKnown))) throw error;
    if (isKnown) return undefined;
    throw refusal("is damaged; name another savepoint");
  }
}
