import type { JobControl } from "../checkpoint/checkpoint.js";
import type { Clock } from "../../base/clock.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import { TaskError } from "../../base/errors.js";
import type { StoredRecord } from "../../base/record.js";
import { replayerOf } from "../source/routing.js";
import { type Command, commandIn, Replays } from "./commands.js";
import { Crossings } from "./crossings.js";
import type { PartitionSpan, Source } from "../ports/ports.js";
import { listPartitionsOnce, type Range, scanBatches } from "../source/scan.js";
import type { Journal } from "../ports/world.js";

/** The replay topic is made when it is first used, so until then the owner looks for it this often. */
const DISCOVERY_INTERVAL_MS = 2000;

/** Reads the commands that operators have left for the job, each of them once. */
export class CommandReader {
  readonly replays = new Replays();
  /** Every command before this offset has been handed out. */
  offset: number;
  /** That of the last command to stop. */
  stopOffset: number | undefined;
  replayedUntil: JobControl["replayedUntil"];
  /** Whether more commands are on their way to be handed out. */
  hasMore = false;
  readonly #journal: Journal;
  readonly #clock: Clock;
  readonly #source: Source;
  readonly #crossings = new Crossings();
  #span: PartitionSpan | undefined;
  /** While a replay waits at `offset`: how far the topic has been searched for a command to stop. */
  #aheadOffset: number | undefined;
  #discoveredAtMs = -Infinity;

  constructor(journal: Journal, clock: Clock, state: JobControl, wake: () => void) {
    this.#journal = journal;
    this.#clock = clock;
    this.#source = journal.commands(wake);
    this.offset = state.inboxOffset;
    this.stopOffset = state.stopOffset;
    this.replayedUntil = state.replayedUntil;
  }

  /** Learns what earlier owners have replayed. */
  async restore(signal: AbortSignal): Promise<void> {
    if (this.offset === 0) return;
    await this.#discoverTopic(signal);
    for await (const { command, offset } of commandsIn([0, this.offset], this.#journal, this.#clock, signal)) {
      this.#crossings.isCrossed(command, offset);
      if (command.kind === "replay") this.replays.admit(command.letter);
    }
  }

  /** Without room for their points, a replay waits with all that follows it. A command to stop is heard all the same. */
  async poll(hasRoom: boolean, signal: AbortSignal): Promise<Command[]> {
    if (this.#span === undefined && this.#clock.now() - this.#discoveredAtMs >= DISCOVERY_INTERVAL_MS)
      await this.#discoverTopic(signal);
    if (this.#span === undefined) return [];
    if (hasRoom) this.#aheadOffset = undefined;
    const [delivery] = await this.#source.poll([{ ...this.#span, offset: this.#aheadOffset ?? this.offset }], signal);
    if (delivery === undefined) return [];
    const commands: Command[] = [];
    for (const record = delivery.records(); record.next();) {
      const command = commandIn(record);
      if (command?.kind === "stop") this.stopOffset = Math.max(record.offset, this.stopOffset ?? 0);
      if (!hasRoom && command?.kind === "replay" && this.#aheadOffset === undefined) {
        this.offset = this.#aheadOffset = record.offset;
      }
      if (this.#aheadOffset !== undefined || command === undefined) continue;
      const isCrossed = this.#crossings.isCrossed(command, record.offset);
      if (command.kind === "replay") {
        const letter = this.#newPart(command.letter, record.offset);
        if (letter !== undefined) commands.push({ ...command, letter, ...(isCrossed && { isCrossed }) });
      } else if (!isCrossed) commands.push(command);
    }
    if (this.#aheadOffset === undefined) this.offset = delivery.nextOffset;
    else this.#aheadOffset = delivery.nextOffset;
    this.hasMore = this.#aheadOffset === undefined && delivery.nextOffset < delivery.endOffset;
    if (this.replayedUntil?.flat().every((offset) => offset <= this.offset) === true) this.replayedUntil = undefined;
    return commands;
  }

  close(): Promise<void> {
    return this.#source.close();
  }

  #newPart(letter: DeadLetter, offset: number): DeadLetter | undefined {
    const isDone = (until: readonly number[]): boolean =>
      offset < (until[replayerOf(letter.origin, until.length)] ?? 0);
    const first = this.replays.admit(letter);
    return this.replayedUntil?.some(isDone) === true ? undefined : first;
  }

  async #discoverTopic(signal: AbortSignal): Promise<void> {
    this.#discoveredAtMs = this.#clock.now();
    [this.#span] = await this.#source.listPartitions(signal);
    // The topic may have been trimmed, deleted, or made again.
    if (this.replayedUntil?.flat().some((offset) => offset > (this.#span?.endOffset ?? 0)) === true) {
      this.replayedUntil = undefined;
    }
    if (this.#span === undefined) return;
    const { firstOffset, endOffset } = this.#span;
    if (this.offset >= firstOffset && this.offset <= endOffset) return;
    this.offset = firstOffset;
    this.stopOffset = undefined;
  }
}

/** The offset that the next command will have. */
export async function commandsEnd(journal: Journal, signal: AbortSignal): Promise<number> {
  const [span] = await listPartitionsOnce((wake) => journal.commands(wake), signal);
  return span?.endOffset ?? 0;
}

export async function* commandsBefore(
  offset: number,
  journal: Journal,
  clock: Clock,
  signal: AbortSignal,
): AsyncGenerator<Command, void> {
  for await (const { command } of commandsIn([0, offset], journal, clock, signal)) yield command;
}

/** The commands at the offsets `[from, to)`. It passes over those that are trimmed meanwhile. */
export async function* commandsIn(
  [from, to]: readonly [number, number],
  journal: Journal,
  clock: Clock,
  signal: AbortSignal,
): AsyncGenerator<Pick<StoredRecord, "offset" | "timestampMs"> & { readonly command: Command }, void> {
  const open = (wake: () => void): Source => journal.commands(wake);
  let next: number | undefined;
  const range: Range = ({ partition, firstOffset }) =>
    partition === 0 ? [(next = Math.max(from, firstOffset)), to] : [0, 0];
  try {
    for await (const records of scanBatches(open, clock, signal, range)) {
      for (const record of records) {
        next = record.offset + 1;
        const command = commandIn(record);
        if (command !== undefined) yield { command, offset: record.offset, timestampMs: record.timestampMs };
      }
    }
  } catch (error) {
    if (!(error instanceof TaskError) || next === undefined) throw error;
    const [span] = await listPartitionsOnce(open, signal);
    if ((span?.firstOffset ?? 0) <= next) throw error;
    yield* commandsIn([next, to], journal, clock, signal);
  }
}
