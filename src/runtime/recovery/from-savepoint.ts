/** What a job does with savepoints at its start: it applies `RESTORE_FROM` once, and keeps what it replaces. */
import { ConfigError, DamageError, TaskError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import type { WaitingState } from "../../engine/state/state.js";
import { mapInTurn } from "../../query/plan/definition.js";
import {
  alone,
  type Checkpoint,
  type CheckpointHeader,
  closedMsIn,
  emptyQuery,
  type QueryCheckpoint,
} from "../checkpoint/checkpoint.js";
import { decodeCheckpoint, encodeCheckpoint } from "../checkpoint/codec.js";
import { checksumOf } from "../checkpoint/container.js";
import type { Occasion, SavepointStore, World } from "../ports/world.js";
import { lettersOf } from "../repair/prepare-engine.js";
import { definitionsIn } from "../source/pipeline.js";
import { spansOf } from "../source/routing.js";
import { applySavepoint, jobInGroup } from "./apply-savepoint.js";
import { newQuery } from "./new-query.js";
import { ledgerOf, matchQueries, refuseChanges, withQueries } from "./query-list.js";
import { underDefinitions } from "./rebuild.js";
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
  world: Pick<World, "clock" | "savepoints" | "report">,
  signal: AbortSignal,
): Promise<void> {
  if (recoveredState.kind !== "checkpoint" || world.savepoints === undefined) return;
  const { bytes } = await encodeCheckpoint(recoveredState.state, world.clock);
  const name = await world.savepoints.keep(bytes, occasion, signal);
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
  if (settings.onJobChange === "fail") refuseChanges(saved.state, settings);
  const state = await underDefinitions(job, await restoreQueries(job, saved.state, recoveredState, signal), signal);
  await saveBefore("before-restore", recoveredState, world, signal);
  if (world.checkpoints !== undefined) {
    fencedStore.sequence = Math.max(fencedStore.sequence, recoveredState.sequence, saved.state.sequence);
  }
  const closedMs = closedMsIn(state);
  const kept = closedMs === null ? "" : ` The windows through ${formatTime(closedMs)} stay as they were written.`;
  world.report({
    kind: "notice",
    message: `Restoring savepoint ${name}, of ${formatTime(saved.state.takenAtMs)}.${kept}`,
  });
  const restored = [...(state.control.restored ?? []), { name, id }].slice(-MAX_RESTORES_KEPT);
  return { ...state, sequence: saved.state.sequence, control: { ...state.control, restored } };
}

/** Each query of the settings as the savepoint has it. One that only the job has stays as it is. */
async function restoreQueries(
  job: Recovery,
  savepoint: Checkpoint,
  { kind, state: found }: RecoveredState,
  signal: AbortSignal,
): Promise<Checkpoint> {
  const { reading: world, settings, source, pipeline } = job;
  const groupId = world.journal && settings.kafkaGroupId;
  const [saved, current] = [jobInGroup(savepoint, groupId), jobInGroup(found, groupId)];
  const definitions = definitionsIn(pipeline);
  const spans = await source.listPartitions(signal);
  const [inSaved, inJob] = [matchQueries(saved.queries, definitions), matchQueries(current.queries, definitions)];
  const isIntact = kind === "checkpoint" || kind === "offsets";
  const isOwn = isIntact && savepoint.control.groupId === groupId;
  const isOwnPast = isOwn && saved.takenAtMs <= current.takenAtMs;
  // Without a job's own state, the commands since the savepoint are carried out again.
  const latest = isIntact ? current : saved;
  const { control } = latest;

  const queries = await mapInTurn(definitions, async (definition, at): Promise<QueryCheckpoint> => {
    const [from, onto] = [inSaved[at], inJob[at]];
    if (from === undefined && onto !== undefined && isIntact) return alone(current, onto);
    // A query that the job has dropped since has missed its commands, so it reads its windows anew.
    if (from === undefined || (onto === undefined && isOwnPast)) {
      const beside = { ...(isOwnPast ? current : savepoint), control };
      return newQuery(job, beside, { definition, spans, closedMs: from?.core.closedMs }, signal);
    }
    const state = alone(current, onto ?? emptyQuery(definition));
    const widened = withLaterPartitions(alone(saved, from), state, spansOf(definition, spans));
    const applied = applySavepoint(widened, state, onto ? { isIntact, isOwn } : { isIntact: false, isOwn: false });
    const waiting = await stillWaiting({ ...applied, deadLetters: latest.deadLetters }, world, signal);
    return { ...applied, waiting };
  });
  const restored = withQueries(latest, queries);
  const ledger = restored.ledger && ledgerOf(isOwnPast ? current : saved);
  return { ...restored, ledger, control: { ...control, restored: current.control.restored } };
}

/** Leaves out the events whose look-ups have failed since the savepoint, and which are dead letters already. */
async function stillWaiting(state: QueryCheckpoint, world: World, signal: AbortSignal): Promise<WaitingState[]> {
  const byId = new Map(state.waiting.map((event) => [eventId(event.record, event.index), event]));
  if (byId.size === 0) return [];
  const history = { aliases: state.aliases, control: state.control, unpublished: state.deadLetters };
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
