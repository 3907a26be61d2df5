/** A record that is read again must fare as it did the first time, unless a replay has corrected it since. */
import type { Row } from "../../base/event.js";
import { batchOf, partitionName } from "../../base/record.js";
import { type Cutover, Cutovers } from "../../engine/cutovers.js";
import type { Engine } from "../../engine/engine.js";
import { type DeadLetter, eventId, type Origin, recordOf } from "../../engine/ledger/dead-letter.js";
import type { PartitionState } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import type { Decoder, EventVisitor } from "../../formats/decoder/decoder.js";
import type { ControlState } from "../checkpoint/checkpoint.js";
import { Replays } from "../commands/commands.js";
import { type EventLetter, isUnread, lastReplays } from "../commands/replays.js";
import { fromRecordOf } from "../dead-letters/headers.js";
import type { Journal, Reading } from "../ports/world.js";
import { openPipeline, type Pipeline } from "../source/pipeline.js";
import { scan, wholeAndOpen } from "../source/scan.js";
import type { Beginning } from "../source/start.js";

/** A job, with the pipeline of the definition to go by. */
export type ReadingJob = Pick<Beginning, "reading" | "settings" | "pipeline"> & {
  readonly journal: Journal | undefined;
};

/** What is read again, and what has become of its events. */
export interface History {
  readonly partitions: readonly Omit<PartitionState, "watermarkMs">[];
  readonly cutovers: readonly Cutover[];
  readonly control: ControlState;
  /** Dead letters that may not have reached their topic yet. */
  readonly unpublished: readonly DeadLetter[];
  /** For an engine that lacks the replayed events: those before this offset of the replay topic, and any others. */
  readonly replays?: { readonly untilOffset: number; readonly proposed?: readonly EventLetter[] };
}

export interface Prepared<E> {
  readonly engine: E;
  /** The engine's own, to read with. */
  readonly pipeline: Pipeline;
  /** The replays that stand in for their events, ready to be decoded. Take them all before any record is read. */
  readonly replays: AsyncIterable<EventLetter>;
}

/** Makes an engine that leaves out what is a dead letter, what a replay stands for, and what a cutover left behind. */
export async function prepareEngine<E extends Engine>(
  job: ReadingJob,
  history: History,
  create: (pipeline: Pipeline) => E,
  signal: AbortSignal,
): Promise<Prepared<E>> {
  const { journal, reading } = job;
  const { clock } = reading;
  const { partitions, control, replays } = history;
  const { cutovers, earlier } = await openCutovers(job, history);
  const replaced = replays === undefined ? await replacedAmongUnread(job, history, signal) : [];
  const pipeline = {
    ...job.pipeline,
    cutovers,
    decoder: decoderFor(job.pipeline.decoder, replaced, cutovers, earlier),
  };
  const engine = create(pipeline);

  const ranges = new Map<string, [from: number, until: number]>();
  for (const partition of partitions) {
    const name = partitionName(partition);
    const until = Math.max(partition.rereadUntil ?? 0, cutovers.readUntil(name));
    if (until > partition.nextOffset) ranges.set(name, [partition.nextOffset, until]);
  }
  const leaveOut = (letter: DeadLetter): void => {
    const { origin } = letter;
    const range = origin && ranges.get(partitionName(origin));
    if (range && origin.offset >= range[0] && origin.offset < range[1]) engine.frontEnd.rejected.add(letter);
  };
  const failedAgain = new Replays();
  if (ranges.size > 0 || replays !== undefined) {
    for await (const letter of lettersOf(job, history, signal)) {
      leaveOut(letter);
      if (letter.attempts > 1) failedAgain.admit(letter);
    }
  }

  async function* standIns(): AsyncGenerator<EventLetter, void> {
    if (replays === undefined || journal === undefined) return;
    const recorded = lastReplays(replays.untilOffset, control.keptReplays, { journal, clock }, signal);
    for (const letters of [recorded, replays.proposed ?? []]) {
      for await (const letter of letters) {
        leaveOut(letter);
        if (letter.attempts < failedAgain.attemptsOf(letter.id)) continue;
        await pipeline.decoder.prepare?.(batchOf([recordOf(letter, letter.origin)]), signal);
        yield letter;
      }
    }
  }
  return { engine, pipeline, replays: standIns() };
}

/** The job's dead letters, published or not, without those that a reset has made void. */
export async function* lettersOf(
  { journal, reading }: { readonly journal: Journal | undefined; readonly reading: Pick<Reading, "clock"> },
  { control, unpublished }: { readonly control: Pick<ControlState, "voidUntilMs"> } & Pick<History, "unpublished">,
  signal: AbortSignal,
): AsyncGenerator<DeadLetter, void> {
  const counts = ({ timeMs }: DeadLetter): boolean => timeMs > (control.voidUntilMs ?? -Infinity);
  yield* unpublished.filter(counts);
  if (journal === undefined) return;
  for await (const record of scan((wake) => journal.deadLetters(wake), reading.clock, signal, wholeAndOpen)) {
    const letter = fromRecordOf(journal.job, record);
    if ("id" in letter && counts(letter)) yield letter;
  }
}

/** Those that bear on the records still to read, and the decoders of their definitions. */
async function openCutovers(
  { reading, settings, pipeline }: ReadingJob,
  history: History,
): Promise<{ cutovers: Cutovers; earlier: Decoder[] }> {
  const starts = new Map(history.partitions.map((start) => [partitionName(start), start]));
  const cutovers = new Cutovers();
  const earlier: Decoder[] = [];
  for (const cutover of history.cutovers) {
    // The offsets of a topic that was made anew are other records.
    const partitions = cutover.partitions.filter(({ name, identity, readUntil }) => {
      const start = starts.get(name);
      return (start?.identity ?? identity) === identity && (start?.nextOffset ?? 0) < readUntil;
    });
    if (partitions.length === 0) continue;
    const before = await openPipeline(reading, settings, cutover.definition, pipeline.wake);
    pipeline.closed.addEventListener("abort", () => before.close());
    cutovers.add({ ...cutover, partitions }, before, assignerOf(cutover.definition));
    earlier.push(before.decoder);
  }
  return { cutovers, earlier };
}

/** The unread events for which a replay from before a reset stands. */
async function replacedAmongUnread(
  { journal, reading }: ReadingJob,
  history: History,
  signal: AbortSignal,
): Promise<Origin[]> {
  const kept = history.control.keptReplays;
  if (kept === undefined || journal === undefined) return [];
  const replaced: Origin[] = [];
  for await (const { origin } of lastReplays(kept.toOffset, kept, { journal, clock: reading.clock }, signal)) {
    if (isUnread(origin, history.partitions)) replaced.push(origin);
  }
  return replaced;
}

/** A decoder that skips the replaced events, and prepares the earlier decoders for the records before a cutover. */
function decoderFor(own: Decoder, replaced: readonly Origin[], cutovers: Cutovers, earlier: Decoder[]): Decoder {
  if (replaced.length + earlier.length === 0) return own;
  const offsets = new Set(replaced.map(({ offset }) => offset));
  const ids = new Set(replaced.map((origin) => eventId(origin, origin.index)));
  const counts = (row: Row): boolean => !ids.has(eventId(row.record, row.index));
  const skipping = (visitor: EventVisitor): EventVisitor => ({
    ...visitor,
    event: (row) => void (counts(row) && visitor.event(row)),
    fault: (row, rejection) => void (counts(row) && visitor.fault(row, rejection)),
  });
  const decode: Decoder["decode"] = (record, visitor) =>
    own.decode(record, offsets.has(record.offset) ? skipping(visitor) : visitor);
  const prepareAll: Decoder["prepare"] = async (batch, signal) => {
    await own.prepare?.(batch, signal);
    const first = batch();
    if (!first.next() || first.offset >= cutovers.readUntil(partitionName(first))) return;
    for (const each of earlier) await each.prepare?.(batch, signal);
  };
  return {
    decode: ids.size > 0 ? decode : own.decode.bind(own),
    decodeStored: (own.decodeStored ?? own.decode).bind(own),
    prepare: earlier.some((it) => it.prepare !== undefined) ? prepareAll : own.prepare?.bind(own),
  };
}
