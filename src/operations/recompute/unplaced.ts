/** The events that a range's windows lack because of their times, and of which no dead letter tells. */
import type { Rejection, Row } from "../../base/event.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import type { UnusableEvents } from "../../runtime/checkpoint/checkpoint.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import { recorded } from "../../runtime/repair/dependencies.js";
import { lettersOf } from "../../runtime/repair/prepare-engine.js";
import { EXAMPLES_MAX, withUnusable } from "../../runtime/repair/unusable.js";
import type { QueryPast } from "./history.js";

export class UnplacedEvents {
  /** With the ids of the first few, and the most by which a partition's event time had passed the end of a window. */
  readonly late = { count: 0, examples: [] as string[], behindMs: 0 };
  /** Those that cannot be read, or have no time that can be used. */
  untimed: UnusableEvents = {};
  readonly #beganMs: number;
  readonly #ownLetters = new Set<string>();
  /** Of any query. The windows before this one's first take the replays over. */
  readonly #letters = new Set<string>();
  readonly #replays = new Set<string>();
  #lastId = "";

  static async open(past: QueryPast): Promise<UnplacedEvents> {
    const { checkpoint, journal, reading, signal } = past;
    const events = new UnplacedEvents(past.beganMs);
    for await (const { id } of lettersOf(past, { ...checkpoint, unpublished: checkpoint.deadLetters }, signal))
      events.#ownLetters.add(id);
    for (const { id } of checkpoint.deadLetters) events.#letters.add(id);
    for await (const { id } of recorded("letters", journal, reading.clock, signal)) events.#letters.add(id);
    for await (const command of commandsBefore(checkpoint.control.inboxOffset, journal, reading.clock, signal))
      if (command.kind === "replay") events.#replays.add(command.letter.id);
    return events;
  }

  private constructor(beganMs: number) {
    this.#beganMs = beganMs;
  }

  /** `startMs` is that of the last window that lacks it. The rows of one event count once. */
  addLate({ record, index }: Row, startMs: number, behindMs: number): void {
    const { late } = this;
    const id = eventId(record, index);
    if (this.#ownLetters.has(id) || (startMs < this.#beganMs && this.#replays.has(id))) return;
    late.behindMs = Math.max(late.behindMs, behindMs);
    if (id === this.#lastId) return;
    this.#lastId = id;
    if (late.count++ < EXAMPLES_MAX) late.examples.push(id);
  }

  addUntimed({ record, index }: Row, { reason, path }: Rejection): void {
    const id = eventId(record, index);
    if (!this.#letters.has(id)) this.untimed = withUnusable(this.untimed, { id, reason, path });
  }
}
