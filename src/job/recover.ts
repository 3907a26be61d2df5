import { type Checkpoint, emptyCheckpoint } from "../checkpoint/checkpoint.js";
import { decodeCheckpoint } from "../checkpoint/codec.js";
import { type Mark, marksIn, type Resume } from "../checkpoint/marks.js";
import { HaltError } from "../errors.js";
import { formatTime } from "../format.js";
import type { Definition } from "../query/definition.js";
import { emptySnapshot, fromStoredTime, toStoredTime } from "../window/state.js";
import { changesFrom, rebuild, refuseChanges, rewindowed } from "./redefine.js";
import { type Beginning, findStart } from "./start.js";
import type { Vault } from "./vault.js";
import type { World } from "./world.js";

export interface Recovery extends Beginning {
  readonly reading: World;
  readonly vault: Vault;
}

/** Fences, then finds the state to go on from: a checkpoint, the offsets of a job without them, or a new start. */
export async function recover(job: Recovery, signal: AbortSignal): Promise<Checkpoint> {
  const { reading: world, settings, vault } = job;
  const { definition } = job.pipeline.query;
  const stored = await vault.read(settings.checkpointEnabled, signal);
  const checkpoint = stored && (await decodeCheckpoint(stored.bytes, world.clock));
  const marks = marksIn((await world.offsets?.read(await job.source.survey(signal), signal)) ?? []);
  refuseIfBehind(vault.sequence, marks);

  const isLive = checkpoint !== undefined && !checkpoint.retired;
  // Offsets that were committed with checkpoints off, after this checkpoint, are newer than it.
  const resumable = marks.filter((mark) => mark.resume !== undefined && (!isLive || mark.sequence === vault.sequence));
  if (isLive && resumable.length === 0) return underDefinition(job, checkpoint, definition);

  const empty = emptyCheckpoint(definition);
  const base: Checkpoint = { ...empty, control: { ...(checkpoint ?? empty).control, repairs: [] } };
  if (resumable.length > 0) return resumed(base, resumable, definition);
  const start = await findStart(job, settings.kafkaStartFrom, signal);
  const wholeFromMs = Math.max(fromStoredTime(start.wholeFromMs), fromStoredTime(checkpoint?.core.closedMs ?? null));
  return { ...base, ...emptySnapshot({ ...start, wholeFromMs: toStoredTime(wholeFromMs) }) };
}

function refuseIfBehind(sequence: number, marks: readonly Mark[]): void {
  const newest = Math.max(0, ...marks.filter((mark) => mark.resume === undefined).map((mark) => mark.sequence));
  if (newest <= sequence) return;
  const found = sequence === 0 ? "there is no checkpoint" : `the last checkpoint is ${sequence}`;
  throw new HaltError(
    `The group's offsets were committed after checkpoint ${newest}, but ${found}. Going on would count events twice ` +
      "or lose points. Check CHECKPOINT_DIR and the checkpoint topic, restore a savepoint with RESTORE_FROM, " +
      "or start again with `weir reset`.",
  );
}

function underDefinition({ reading, settings }: Recovery, checkpoint: Checkpoint, definition: Definition): Checkpoint {
  const changed = changesFrom(checkpoint, definition).map((fault) => fault.setting);
  if (changed.length === 0) return checkpoint;
  if (settings.onJobChange === "fail") refuseChanges(checkpoint, definition);
  const rebuilt = rebuild(checkpoint, definition);
  const { rereadFromMs } = rebuilt.core;
  const windows = rereadFromMs === null ? "all windows" : `the windows from ${formatTime(rereadFromMs)} on`;
  reading.report({ kind: "notice", message: `${changed.join(", ")} changed: ${windows} are read again.` });
  return rebuilt;
}

function resumed(base: Checkpoint, marks: readonly Mark[], definition: Definition): Checkpoint {
  const resumes = marks.map((mark) => mark.resume as Resume);
  // A commit that reached only some partitions leaves two rounds of marks. The later one says what is written.
  const { closedMs, wholeFromMs, rereadFromMs, windowing } = resumes.reduce((a, b) =>
    fromStoredTime(b.closedMs) > fromStoredTime(a.closedMs) ? b : a,
  );
  const partitions = marks.map(({ topic, partition, offset }, at) => ({
    ...(resumes[at] as Resume).partition,
    ...{ topic, partition, nextOffset: offset },
  }));
  const { core } = emptySnapshot({ closedMs, wholeFromMs, rereadFromMs, tracedFromMs: rereadFromMs, partitions });
  return { ...base, core: rewindowed(core, windowing, definition) };
}
