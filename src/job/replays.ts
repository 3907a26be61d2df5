/** The replayed events, as the replay topic tells them. */
import type { Checkpoint, ControlState } from "../checkpoint/checkpoint.js";
import type { Clock } from "../clock.js";
import type { Settings } from "../config/settings.js";
import { type DeadLetter, eventId, type Origin, recordOf } from "../dead-letters/letter.js";
import type { Decoder, EventVisitor } from "../decode/decoder.js";
import type { Row } from "../event.js";
import { batchOf, partitionName } from "../record.js";
import { sumOf, sumOfEvents } from "../shard/sums.js";
import { Engine } from "../window/engine.js";
import { type CoreState, emptySnapshot, fromStoredTime, toStoredTime } from "../window/state.js";
import { commandIn, Replays } from "./commands.js";
import { onReplay, withDependency } from "./dependencies.js";
import type { Pipeline } from "./pipeline.js";
import { lettersIn } from "./recompute.js";
import { firstOpenMs } from "./redefine.js";
import { scan } from "./scan.js";
import type { Journal } from "./world.js";

export type EventLetter = DeadLetter & { readonly origin: Origin };

interface Job {
  readonly journal: Journal;
  readonly clock: Clock;
}

/** The last replay of each event before `offset`. An earlier one had failed, or there would be no later one. */
export async function* lastReplays(
  offset: number,
  kept: ControlState["keptReplays"],
  { journal, clock }: Job,
  signal: AbortSignal,
): AsyncGenerator<EventLetter, void> {
  async function* all(): AsyncGenerator<EventLetter, void> {
    const range = ({ partition }: { partition: number }): [number, number] => [
      kept?.fromOffset ?? 0,
      partition === 0 ? offset : 0,
    ];
    for await (const record of scan((wake) => journal.inbox(wake), clock, signal, range)) {
      const command = commandIn(record);
      if (command?.kind !== "replay" || command.letter.origin === undefined) continue;
      const letter = command.letter as EventLetter;
      // After a reset, a replay stands for its event in all of that event's windows.
      yield record.offset < (kept?.toOffset ?? 0) ? { ...letter, countedFromMs: undefined } : letter;
    }
  }
  if (offset === 0) return;
  const [last, given] = [new Replays(), new Replays()];
  for await (const letter of all()) last.admit(letter);
  for await (const letter of all())
    if (letter.attempts === last.attemptsOf(letter.id) && given.admit(letter)) yield letter;
}

function isUnread(origin: Origin, partitions: CoreState["partitions"]): boolean {
  const partition = partitions.find((it) => partitionName(it) === partitionName(origin));
  return origin.offset >= (partition?.nextOffset ?? Infinity);
}

/** At the first start after a reset that has forgotten them: puts the replayed events into the open windows again. */
export async function withKeptReplays(
  state: Checkpoint,
  job: Job & { readonly pipeline: Pipeline; readonly settings: Settings },
  signal: AbortSignal,
): Promise<Checkpoint> {
  const { core, control } = state;
  const { keptReplays: kept } = control;
  if (kept?.arePlaced !== false) return state;
  const { pipeline, settings, clock } = job;
  // No look-up is ever answered here, so each event waits, and is placed when the state is restored.
  const lookups = { as: pipeline.lookups?.as ?? "", known: () => undefined, ask: () => undefined };
  const openFromMs = firstOpenMs(core.closedMs, pipeline.query.definition);
  const wholeFromMs = toStoredTime(Math.max(fromStoredTime(core.wholeFromMs), openFromMs));
  const blank = emptySnapshot({ wholeFromMs });
  const engine = new Engine({ ...pipeline, lookups }, settings, blank, clock.now());
  const { tally } = engine;
  const held = new Set([...state.waiting, ...state.replayed].map(({ record, index }) => eventId(record, index)));
  const failedAgain = new Replays();
  for await (const letter of lettersIn(job.journal, clock, signal, control.voidUntilMs)) {
    if (letter.attempts > 1) failedAgain.admit(letter);
  }
  let first: DeadLetter | undefined;
  for await (const letter of lastReplays(Math.min(kept.toOffset, control.inboxOffset), kept, job, signal)) {
    const { origin, attempts } = letter;
    if (held.has(letter.id) || attempts < failedAgain.attemptsOf(letter.id)) continue;
    const isCountedAnew = openFromMs === -Infinity && isUnread(origin, core.partitions);
    // One from before the new start is wanted only by a window that is written whole.
    if (!isCountedAnew && wholeFromMs === null) continue;
    const before = { ledger: { ...tally.ledger }, letters: tally.letters.length };
    const record = recordOf(letter, origin);
    await pipeline.decoder.prepare?.(batchOf([record]), signal);
    engine.replay(record, origin.index, { attempts }, () => undefined);
    if (isCountedAnew || tally.ledger.pending > before.ledger.pending) {
      first ??= letter;
    } else {
      Object.assign(tally.ledger, before.ledger);
      tally.letters.length = before.letters;
    }
  }
  const waiting = [...tally.waiting];
  const untilMs = waiting.reduce((lastMs, { timeMs }) => Math.max(lastMs, timeMs + 1), -Infinity);
  const added = first && waiting.length > 0 ? onReplay(first, { fromMs: null, untilMs }) : undefined;
  const deadLetters = sumOf([core.deadLetters, ...tally.letters.map(({ reason }) => ({ [reason]: 1 }))]);
  return {
    ...state,
    core: { ...core, ledger: sumOfEvents([core.ledger, tally.ledger]), deadLetters },
    waiting: [...state.waiting, ...waiting],
    deadLetters: [...state.deadLetters, ...tally.letters],
    control: {
      ...control,
      keptReplays: { ...kept, arePlaced: true },
      dependencies: added ? withDependency(control.dependencies ?? [], added) : control.dependencies,
    },
  };
}

/** A decoder that passes over the events for which a kept replay stands. */
export async function withoutReplaced(
  decoder: Decoder,
  { partitions }: CoreState,
  kept: NonNullable<ControlState["keptReplays"]>,
  job: Job,
  signal: AbortSignal,
): Promise<Decoder> {
  const [offsets, ids] = [new Set<number>(), new Set<string>()];
  for await (const { id, origin } of lastReplays(kept.toOffset, kept, job, signal)) {
    if (!isUnread(origin, partitions)) continue;
    offsets.add(origin.offset);
    ids.add(id);
  }
  if (ids.size === 0) return decoder;
  const counts = (row: Row): boolean => !ids.has(eventId(row.record, row.index));
  const passingOver = (visitor: EventVisitor): EventVisitor => ({
    ...visitor,
    event: (row) => void (counts(row) && visitor.event(row)),
    fault: (row, rejection) => void (counts(row) && visitor.fault(row, rejection)),
  });
  return {
    prepare: decoder.prepare?.bind(decoder),
    decodeStored: decoder.decodeStored?.bind(decoder) ?? decoder.decode.bind(decoder),
    decode: (record, visitor) => decoder.decode(record, offsets.has(record.offset) ? passingOver(visitor) : visitor),
  };
}
