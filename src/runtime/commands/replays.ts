/** The replayed events, as the replay topic tells them. */
import type { Clock } from "../../base/clock.js";
import { partitionName } from "../../base/record.js";
import { type DeadLetter, letterFor, type Origin } from "../../engine/ledger/dead-letter.js";
import type { PartitionState } from "../../engine/state/state.js";
import { type Definition, readsTopic } from "../../query/plan/definition.js";
import type { ControlState, Recomputed } from "../checkpoint/checkpoint.js";
import type { Journal } from "../ports/world.js";
import { commandsIn } from "./command-reader.js";
import { Replays } from "./commands.js";

export interface EventLetter extends DeadLetter {
  readonly origin: Origin;
  /** Set where it was read from the replay topic. */
  readonly inboxOffset?: number;
}

interface Job {
  readonly journal: Journal;
  readonly clock: Clock;
  /** Those of the query whose replays are wanted. */
  readonly aliases: readonly string[];
}

/** The last replay of each event to one query before `offset`. An earlier one had failed, or there would be no later one. */
export async function* lastReplays(
  offset: number,
  kept: ControlState["keptReplays"],
  { journal, clock, aliases }: Job,
  signal: AbortSignal,
): AsyncGenerator<EventLetter, void> {
  async function* all(): AsyncGenerator<EventLetter, void> {
    for await (const { command, offset: at } of commandsIn([kept?.fromOffset ?? 0, offset], journal, clock, signal)) {
      if (command.kind !== "replay" || command.letter.origin === undefined) continue;
      const letter = letterFor(command.letter as EventLetter, aliases);
      if (letter === undefined) continue;
      // After a reset, a replay stands for its event in all of that event's windows.
      yield { ...letter, inboxOffset: at, ...(at < (kept?.toOffset ?? 0) && { countedFromMs: undefined }) };
    }
  }
  if (offset === 0) return;
  const [last, given] = [new Replays(), new Replays()];
  // Only a second attempt can come after another.
  for await (const letter of all()) if (letter.attempts > 1) last.admit(letter);
  for await (const letter of all()) {
    if (letter.attempts >= last.attemptsOf(letter.id) && given.admit(letter) !== undefined) yield letter;
  }
}

/**
 * A query's own replays, and then the last to any other query of each event that is not among its `rejected` ones. Those
 * need a replay of their own, since that could not take an adopted one out of its windows again.
 */
export async function* adoptedReplays(
  own: readonly (AsyncIterable<EventLetter> | readonly EventLetter[])[],
  rejected: AsyncIterable<DeadLetter>,
  { beforeMs, inboxOffset }: NonNullable<Recomputed["adopts"]>,
  { journal, clock, definition }: Omit<Job, "aliases"> & { readonly definition: Definition },
  signal: AbortSignal,
): AsyncGenerator<EventLetter, void> {
  const lastOffsets = new Map<string, number>();
  for await (const { command, offset } of commandsIn([0, inboxOffset], journal, clock, signal)) {
    if (command.kind !== "replay" || command.letter.origin === undefined) continue;
    if (readsTopic(definition, command.letter.origin.topic)) lastOffsets.set(command.letter.id, offset);
  }
  for (const letters of own) {
    for await (const letter of letters) {
      lastOffsets.delete(letter.id);
      yield letter;
    }
  }
  if (lastOffsets.size === 0) return;
  for await (const { id } of rejected) lastOffsets.delete(id);
  for await (const { command, offset } of commandsIn([0, inboxOffset], journal, clock, signal)) {
    if (command.kind !== "replay" || lastOffsets.get(command.letter.id) !== offset) continue;
    yield { ...(command.letter as EventLetter), queries: undefined, countedFromMs: beforeMs, inboxOffset: offset };
  }
}

export function isUnread(origin: Origin, partitions: readonly Omit<PartitionState, "watermarkMs">[]): boolean {
  const partition = partitions.find((it) => partitionName(it) === partitionName(origin));
  return origin.offset >= (partition?.nextOffset ?? Infinity);
}
