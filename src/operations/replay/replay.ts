/** Hands checked replays to the job's owner, and finds out what came of them. */
import { type CheckpointHeader, definitionIn } from "../../runtime/checkpoint/checkpoint.js";
import { sleep, systemClock } from "../../base/clock.js";
import { HaltError, TaskError } from "../../base/errors.js";
import type { Reason } from "../../base/event.js";
import type { Command } from "../../runtime/commands/commands.js";
import { commandsEnd } from "../../runtime/commands/command-reader.js";
import { type Asker, post, settle, type WaitingAsker } from "../control/ask.js";
import { journalOf } from "../../connectors/wiring/wiring.js";
import { fromRecordOf, recordBytes } from "../../runtime/dead-letters/headers.js";
import { type DeadLetter, pointId } from "../../engine/ledger/dead-letter.js";
import type { Offer } from "../dead-letters/offers.js";
import { letterRecords } from "../dead-letters/reader.js";
import { Spool } from "./spool.js";

const POST_BYTES = 4 * 1024 * 1024;
/** About what Weir's own headers add to a replay. */
const REPLAY_BYTES = 512;
export const FAILURES_KEPT = 20;
/** A transaction's letters may become readable a moment after its checkpoint. */
const LOOKS_MAX = 20;
const LOOK_PAUSE_MS = 250;

export interface ReplayOutcome {
  readonly takenIn: number;
  readonly failedAgain: number;
  /** The first of those. */
  readonly failures: readonly { readonly id: string; readonly reason: Reason; readonly message: string }[];
  /** By the job, while the replay lasted. */
  readonly repairedWindows: number;
  readonly unrepairedWindows: number;
}

/** The job as it stood before anything was posted. The topic's end was taken first. */
export interface Before {
  readonly lettersEnd: number;
  readonly header: CheckpointHeader;
}

/** Replays that are posted together. */
class Lot {
  readonly #spool = new Spool();
  #largest: Offer | undefined;

  async add(offer: Offer): Promise<void> {
    const largest = this.#largest;
    const isLargest = largest === undefined || recordBytes(offer.letter) > recordBytes(largest.letter);
    if (isLargest) this.#largest = offer;
    const other = isLargest ? largest : offer;
    if (other !== undefined) await this.#spool.add(other);
  }

  async post(asker: Asker, commandOf: (letter: DeadLetter) => Command, signal: AbortSignal): Promise<void> {
    if (this.#largest === undefined) return;
    try {
      // The largest goes first and alone: if the topic cannot take it, none of them has been posted.
      await post(asker, [commandOf(this.#largest.letter)], signal);
    } catch (error) {
      if (!(error instanceof HaltError || error instanceof TaskError)) throw error;
      throw new HaltError(`The largest replay (${this.#largest.place}) was not taken. ${error.message}`, {
        cause: error,
      });
    }
    let commands: Command[] = [];
    let bytes = 0;
    for await (const { letter } of this.#spool.read()) {
      commands.push(commandOf(letter));
      bytes += recordBytes(letter) + REPLAY_BYTES;
      if (bytes < POST_BYTES) continue;
      await post(asker, commands, signal);
      [commands, bytes] = [[], 0];
    }
    if (commands.length > 0) await post(asker, commands, signal);
  }

  close(): Promise<void> {
    return this.#spool.close();
  }
}

/** Replays that have passed their checks. It holds a number for each id, and spools the bytes. */
export class ReplayBatch {
  size = 0;
  hasEvents = false;
  /** The starts of the closed windows that can use these events only by today's definition. */
  redefined: readonly number[] = [];
  readonly #points = new Lot();
  readonly #events = new Lot();
  /** For each id that a new failure would have, the attempts so far. */
  readonly #attempts = new Map<string, number>();

  async add(offer: Offer): Promise<void> {
    const { id, origin, value, attempts } = offer.letter;
    this.size++;
    this.hasEvents ||= origin !== undefined;
    if (origin === undefined) this.#attempts.set(pointId(String(value)), 0);
    else this.#attempts.set(id, attempts);
    await (origin === undefined ? this.#points : this.#events).add(offer);
  }

  /** Even an empty batch waits for what an earlier, interrupted command has posted. */
  async carryOut(
    asker: WaitingAsker,
    before: Before,
    measurement: string | undefined,
    signal: AbortSignal,
  ): Promise<ReplayOutcome> {
    const commandOf = (letter: DeadLetter): Command => ({ kind: "replay", letter, measurement });
    // Points go first, or one could land on top of the repair that an event calls for.
    await this.#points.post(asker, commandOf, signal);
    if (this.redefined.length > 0) {
      const windows = this.redefined.map((startMs) => ({ startMs, measurement }));
      await post(asker, [{ kind: "repair", windows, definition: definitionIn(before.header) }], signal);
    }
    await this.#events.post(asker, commandOf, signal);
    const offset = await commandsEnd(journalOf(asker.settings, asker.kafka), signal);
    const { control, status } = before.header;
    const isSettled = offset <= control.inboxOffset && status?.pendingRepairs === 0;
    const after = isSettled ? before.header : await settle(asker, offset, signal);
    const { failedAgain, failures } = await this.#failures(asker, before, after, signal);
    const growth = (count: "done" | "abandoned"): number =>
      (after.control.repairCounts?.[count] ?? 0) - (control.repairCounts?.[count] ?? 0);
    const takenIn = this.size - failedAgain;
    return { takenIn, failedAgain, failures, repairedWindows: growth("done"), unrepairedWindows: growth("abandoned") };
  }

  async close(): Promise<void> {
    await Promise.all([this.#points.close(), this.#events.close()]);
  }

  async #failures(
    { settings, kafka }: Asker,
    before: Before,
    after: CheckpointHeader,
    signal: AbortSignal,
  ): Promise<Pick<ReplayOutcome, "failedAgain" | "failures">> {
    const total = ({ core }: CheckpointHeader): number => Object.values(core.deadLetters).reduce((a, b) => a + b, 0);
    // Each replayed point took one off the count of those refused.
    const points = [...this.#attempts.values()].filter((attempts) => attempts === 0).length;
    const refused = after.counts.refused - Math.max(before.header.counts.refused - points, 0);
    let unseen = total(after) - total(before.header) + refused;
    const failures: ReplayOutcome["failures"][number][] = [];
    const journal = journalOf(settings, kafka);
    let failedAgain = 0;
    for (let from = before.lettersEnd, looks = 1; ; looks++) {
      for await (const record of letterRecords(journal, from, Infinity, signal)) {
        from = record.offset + 1;
        const letter = fromRecordOf(journal.job, record);
        if ("foreign" in letter) continue;
        unseen--;
        const { id, reason, message, attempts } = letter;
        if (attempts <= (this.#attempts.get(id) ?? Infinity)) continue;
        this.#attempts.delete(id);
        if (++failedAgain <= FAILURES_KEPT) failures.push({ id, reason, message });
      }
      if (unseen <= 0 || looks === LOOKS_MAX) return { failedAgain, failures };
      await sleep(systemClock, LOOK_PAUSE_MS, signal);
    }
  }
}
