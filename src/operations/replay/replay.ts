/** Hands checked replays to the job's owner, and finds out what came of them. */
import { sleep, systemClock } from "../../base/clock.js";
import { HaltError, TaskError } from "../../base/errors.js";
import { journalOf } from "../../connectors/wiring/wiring.js";
import { type DeadLetter, pointId } from "../../engine/ledger/dead-letter.js";
import { type CheckpointHeader, definitionIn, nameIn, type QueryControl } from "../../runtime/checkpoint/checkpoint.js";
import { pointsIn } from "../../runtime/checkpoint/sums.js";
import { commandsEnd } from "../../runtime/commands/command-reader.js";
import type { Command } from "../../runtime/commands/commands.js";
import { fromRecordOf } from "../../runtime/dead-letters/headers.js";
import { type Asker, post, settle, type WaitingAsker } from "../control/ask.js";
import { POST_BYTES, replayBytes } from "../control/replay-size.js";
import { overlap, type ReplayClaim, supersede } from "../dead-letters/claims.js";
import type { Offer } from "../dead-letters/offers.js";
import { addressOf, type QueryNames } from "../dead-letters/query-names.js";
import { eventLettersIn, letterRecords } from "../dead-letters/reader.js";
import { Failures } from "./failures.js";
import { Spool } from "./spool.js";
import { Tally } from "./tally.js";

/** A transaction's letters may become readable a moment after its checkpoint. */
const LOOKS_MAX = 20;
const LOOK_PAUSE_MS = 250;

type RepairCounts = NonNullable<QueryControl["repairCounts"]>;

export const NO_REPAIRS: RepairCounts = { done: 0, abandoned: 0 };

export interface ReplayOutcome {
  readonly failures: Failures;
  /** By the query's name: those that the job made or gave up while the replay lasted. */
  readonly repairs: ReadonlyMap<string, RepairCounts>;
}

/** The job as it stood before anything was posted. The topic's end was taken first. */
export interface Before {
  readonly lettersEnd: number;
  readonly header: CheckpointHeader;
}

/** Replays that are posted together. */
class ReplayPost {
  readonly #spool = new Spool();
  #largest: Offer | undefined;
  #largestBytes = 0;

  async add(offer: Offer): Promise<void> {
    const largest = this.#largest;
    const bytes = replayBytes(offer.letter);
    const isLargest = bytes > this.#largestBytes;
    if (isLargest) [this.#largest, this.#largestBytes] = [offer, bytes];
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
      bytes += replayBytes(letter);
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

/** Replays that have passed their checks. It holds a small entry for each letter, and spools the bytes. */
export class ReplayBatch {
  readonly names: QueryNames;
  readonly tally = new Tally();
  hasEvents = false;
  /** For each query, the starts of the closed windows that can use these events only by today's definition. */
  readonly #redefined = new Map<string, readonly number[]>();
  readonly #points = new ReplayPost();
  readonly #events = new ReplayPost();
  #pointCount = 0;
  /** For each id that a new failure would have, the attempts so far in the queries that have not failed again. */
  readonly #claims = new Map<string, ReplayClaim<string>[]>();

  constructor(names: QueryNames) {
    this.names = names;
  }

  get hasPoints(): boolean {
    return this.#pointCount > 0;
  }

  get redefinedWindows(): number {
    return [...this.#redefined.values()].reduce((sum, starts) => sum + starts.length, 0);
  }

  redefine(query: string, starts: readonly number[]): void {
    if (starts.length > 0) this.#redefined.set(query, starts);
  }

  async add(offer: Offer): Promise<void> {
    const { id, origin, value, attempts, destination } = offer.letter;
    const queries = this.names.of(offer.letter);
    this.tally.add(id, queries);
    if (origin === undefined) {
      this.#pointCount++;
      this.#claims.set(pointId(String(value), destination), [{ attempts: 0, queries }]);
    } else {
      this.hasEvents = true;
      const claim = { attempts, queries };
      this.#claims.set(id, this.#claims.get(id)?.concat(claim) ?? [claim]);
    }
    await (origin === undefined ? this.#points : this.#events).add(offer);
  }

  /** Even an empty batch waits for what an earlier, interrupted command has posted. */
  async carryOut(
    asker: WaitingAsker,
    before: Before,
    measurement: string | undefined,
    signal: AbortSignal,
  ): Promise<ReplayOutcome> {
    const { control, status, queries } = before.header;
    const seenOffset = control.inboxOffset;
    const commandOf = (letter: DeadLetter): Command => ({ kind: "replay", letter, measurement, seenOffset });
    // Points go first, or one could land on top of the repair that an event calls for.
    await this.#points.post(asker, commandOf, signal);
    for (const query of queries) {
      const windows = this.#redefined.get(nameIn(query))?.map((startMs) => ({ startMs, measurement }));
      if (windows === undefined) continue;
      await post(
        asker,
        [{ kind: "repair", windows, definition: definitionIn(query), query: addressOf(query) }],
        signal,
      );
    }
    await this.#events.post(asker, commandOf, signal);
    const offset = await commandsEnd(journalOf(asker.settings, asker.kafka), signal);
    const isSettled = offset <= control.inboxOffset && status?.pendingRepairs === 0;
    const after = isSettled ? before.header : await settle(asker, offset, signal);
    const earlier = new Map(queries.map((query) => [nameIn(query), query.control.repairCounts]));
    const repairs = after.queries.map((query) => {
      const [was, is] = [earlier.get(nameIn(query)) ?? NO_REPAIRS, query.control.repairCounts ?? NO_REPAIRS];
      return [nameIn(query), { done: is.done - was.done, abandoned: is.abandoned - was.abandoned }] as const;
    });
    return { failures: await this.#failures(asker, before, after, signal), repairs: new Map(repairs) };
  }

  async close(): Promise<void> {
    await Promise.all([this.#points.close(), this.#events.close()]);
  }

  async #failures(
    { settings, kafka }: Asker,
    before: Before,
    after: CheckpointHeader,
    signal: AbortSignal,
  ): Promise<Failures> {
    // Each replayed point took one off the count of those refused.
    const refused = pointsIn(after).refused - Math.max(pointsIn(before.header).refused - this.#pointCount, 0);
    let unseen = eventLettersIn(after) - eventLettersIn(before.header) + refused;
    const failures = new Failures(this.names);
    const journal = journalOf(settings, kafka);
    for (let from = before.lettersEnd, looks = 1; ; looks++) {
      for await (const records of letterRecords(journal, from, Infinity, signal)) {
        for (const record of records) {
          from = record.offset + 1;
          const letter = fromRecordOf(journal.job, record);
          if ("foreign" in letter) continue;
          unseen--;
          const failure = { attempts: letter.attempts, queries: this.names.of(letter) };
          for (const claim of this.#claims.get(letter.id) ?? []) {
            if (failure.attempts <= claim.attempts || !overlap(claim, failure)) continue;
            failures.add(
              letter,
              claim.queries.filter((name) => failure.queries.includes(name)),
            );
            supersede(claim, failure);
          }
        }
      }
      if (unseen <= 0 || looks === LOOKS_MAX) return failures;
      await sleep(systemClock, LOOK_PAUSE_MS, signal);
    }
  }
}
