/** A record that is read again must fare as it did the first time, unless a replay has corrected it since. */
import { batchOf, partitionName } from "../../base/record.js";
import { replayKey } from "../../engine/duplicates/drop-log.js";
import type { DuplicateFilter } from "../../engine/duplicates/filter.js";
import type { Cutover, Cutovers } from "../../engine/input/cutovers.js";
import { type DeadLetter, letterFor, recordOf } from "../../engine/ledger/dead-letter.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import type { PartitionState } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import type { Decoder } from "../../formats/decoder/decoder.js";
import type { ControlState, Recomputed, VersionEnd } from "../checkpoint/checkpoint.js";
import { Replays } from "../commands/commands.js";
import { adoptedReplays, type EventLetter, isUnread, lastReplays } from "../commands/replays.js";
import type { Journal, Reading } from "../ports/world.js";
import { openPipeline, type Pipeline } from "../source/pipeline.js";
import type { Beginning } from "../source/start.js";
import { recorded } from "./dependencies.js";

/** A job, with the pipeline of the definitions to go by. */
export type ReadingJob = Pick<Beginning, "reading" | "settings" | "pipeline"> & {
  readonly journal: Journal | undefined;
};

export interface Duplicates {
  /** Unless the definition has no `DEDUPLICATE_BY`. */
  readonly filter?: DuplicateFilter;
  /** By `replayKey`. */
  readonly replays: ReadonlySet<string>;
}

/** What is read again, and what has become of its events. */
export interface History {
  /** The names under which the query's dead letters go. */
  readonly aliases: readonly string[];
  readonly partitions: readonly Omit<PartitionState, "watermarkMs">[];
  readonly cutovers: readonly Cutover[];
  readonly control: ControlState;
  /** Dead letters that may not have reached their topic yet. */
  readonly unpublished: readonly DeadLetter[];
  /** Where the windows are of an earlier definition: they have the events that a later one has refused. */
  readonly ended?: VersionEnd;
  /** For an engine that has no log of its own. */
  readonly duplicates?: Duplicates;
  /** For an engine that lacks the replayed events: those before this offset of the replay topic, and any others. */
  readonly replays?: {
    readonly untilOffset: number;
    readonly proposed?: () => AsyncIterable<EventLetter>;
    readonly adopts?: Recomputed["adopts"];
  };
}

/** The decoder of a cutover's definition, and up to which offset of a partition it reads. */
export interface EarlierDecoder {
  readonly decoder: Decoder;
  readUntil(partition: string): number;
}

interface Prepared {
  readonly earlier: readonly EarlierDecoder[];
  /** The replays that stand in for their events, ready to be decoded. Take them all before any record is read. */
  readonly replays: AsyncIterable<EventLetter>;
}

/** Has a query's engine leave out what is a dead letter, what a replay stands for, and what a cutover left behind. */
export async function prepareEngine(
  job: ReadingJob,
  { input }: QueryEngine,
  history: History,
  signal: AbortSignal,
): Promise<Prepared> {
  const { journal, reading, pipeline } = job;
  const { clock } = reading;
  const { aliases, partitions, control, replays, ended = { atMs: Infinity, inboxOffset: 0 } } = history;
  const { cutovers } = input;
  const earlier = await openCutovers(job, history, cutovers);
  const kept = control.keptReplays;
  input.duplicates ??= history.duplicates?.filter;
  // The unread events for which a replay from before a reset stands.
  if (replays === undefined && kept !== undefined && journal !== undefined) {
    for await (const { id, origin } of lastReplays(kept.toOffset, kept, { journal, clock, aliases }, signal)) {
      if (isUnread(origin, partitions)) input.skip(partitionName(origin), origin.offset, id);
    }
  }

  const ranges = new Map<string, [from: number, until: number]>();
  for (const partition of partitions) {
    const name = partitionName(partition);
    const until = Math.max(partition.rereadUntil ?? 0, cutovers.readUntil(name));
    if (until > partition.nextOffset) ranges.set(name, [partition.nextOffset, until]);
  }
  const leaveOut = (letter: DeadLetter): void => {
    const { origin } = letter;
    const range = origin && ranges.get(partitionName(origin));
    if (range && origin.offset >= range[0] && origin.offset < range[1]) input.rejected.add(letter);
  };
  const [failedAgain, failedByEnd] = [new Replays(), new Replays()];
  if (ranges.size > 0 || replays !== undefined) {
    for await (const letter of lettersOf(job, history, signal)) {
      const isByEnd = letter.timeMs <= ended.atMs;
      if (isByEnd) leaveOut(letter);
      if (letter.attempts > 1) failedAgain.admit(letter);
      if (letter.attempts > 1 && isByEnd) failedByEnd.admit(letter);
    }
  }

  async function* lettersByEnd(): AsyncGenerator<DeadLetter, void> {
    for await (const letter of lettersOf(job, history, signal)) if (letter.timeMs <= ended.atMs) yield letter;
  }

  async function* standIns(): AsyncGenerator<EventLetter, void> {
    if (replays === undefined || journal === undefined) return;
    const posted = lastReplays(replays.untilOffset, kept, { journal, clock, aliases }, signal);
    const own = [posted, replays.proposed?.() ?? []];
    const { adopts } = replays;
    const { definition } = input.query;
    const all = adopts ? [adoptedReplays(own, lettersByEnd(), adopts, { journal, clock, definition }, signal)] : own;
    for (const letters of all) {
      for await (const letter of letters) {
        const failures = (letter.inboxOffset ?? Infinity) < ended.inboxOffset ? failedByEnd : failedAgain;
        const hasFailed = letter.attempts < failures.attemptsOf(letter.id);
        if (!hasFailed || letter.timeMs <= ended.atMs) leaveOut(letter);
        if (hasFailed || history.duplicates?.replays.has(replayKey(letter))) continue;
        await pipeline.decoder.prepare?.(batchOf([recordOf(letter, letter.origin)]), signal);
        yield letter;
      }
    }
  }
  return { earlier, replays: standIns() };
}

/** One query's dead letters, published or not, without those that a reset has made void. */
export async function* lettersOf(
  { journal, reading }: { readonly journal: Journal | undefined; readonly reading: Pick<Reading, "clock"> },
  history: Pick<History, "aliases" | "unpublished"> & { readonly control: Pick<ControlState, "voidUntilMs"> },
  signal: AbortSignal,
): AsyncGenerator<DeadLetter, void> {
  const { aliases, control, unpublished } = history;
  const own = (letter: DeadLetter): DeadLetter | [] =>
    (letter.timeMs > (control.voidUntilMs ?? -Infinity) && letterFor(letter, aliases)) || [];
  yield* unpublished.flatMap(own);
  if (journal === undefined) return;
  for await (const letter of recorded("letters", journal, reading.clock, signal)) {
    const part = own(letter);
    if (!Array.isArray(part)) yield part;
  }
}

/** Adds those that bear on the records still to read, and gives the decoders of their definitions. */
async function openCutovers(
  { reading, settings, pipeline }: ReadingJob,
  history: History,
  cutovers: Cutovers,
): Promise<EarlierDecoder[]> {
  const starts = new Map(history.partitions.map((start) => [partitionName(start), start]));
  const earlier: EarlierDecoder[] = [];
  for (const cutover of history.cutovers) {
    // The offsets of a topic that was made anew are other records.
    const partitions = cutover.partitions.filter(({ name, identity, readUntil }) => {
      const start = starts.get(name);
      return (start?.identity ?? identity) === identity && (start?.nextOffset ?? 0) < readUntil;
    });
    if (partitions.length === 0) continue;
    const before = await openPipeline(reading, settings, [cutover.definition], pipeline.wake);
    pipeline.closed.addEventListener("abort", () => before.close());
    cutovers.add({ ...cutover, partitions }, before, assignerOf(cutover.definition));
    earlier.push({ decoder: before.decoder, readUntil: (partition) => cutovers.readUntil(partition) });
  }
  return earlier;
}

/** The pipeline, with a decoder that prepares the earlier ones too for the records before their cutovers. */
export function preparing(pipeline: Pipeline, all: readonly EarlierDecoder[]): Pipeline {
  const { decoder: own } = pipeline;
  const earlier = all.filter(({ decoder }) => decoder.prepare !== undefined);
  if (earlier.length === 0) return pipeline;
  const prepare: Decoder["prepare"] = async (batch, signal) => {
    await own.prepare?.(batch, signal);
    const first = batch();
    if (!first.next()) return;
    for (const each of earlier.filter((it) => first.offset < it.readUntil(partitionName(first)))) {
      await each.decoder.prepare?.(batch, signal);
    }
  };
  const decoder = { decode: own.decode.bind(own), decodeStored: own.decodeStored?.bind(own), prepare };
  return { ...pipeline, decoder };
}
