/** The dead-letter topic as an operator sees it: which letters are still open. */
import { type Clock, systemClock } from "../../base/clock.js";
import type { Reason } from "../../base/event.js";
import type { CheckpointHeader } from "../../runtime/checkpoint/checkpoint.js";
import { Replays } from "../../runtime/commands/commands.js";
import { commandsBefore } from "../../runtime/commands/command-reader.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import { scanBatches, listPartitionsOnce } from "../../runtime/source/scan.js";
import type { Journal } from "../../runtime/ports/world.js";
import type { SourceRecord } from "../../base/record.js";
import { fromRecordOf } from "../../runtime/dead-letters/headers.js";
import { narrowed } from "../../runtime/dead-letters/queries.js";
import { type DeadLetter, queriesOf } from "../../engine/ledger/dead-letter.js";
import { type ReplayClaim, overlap, supersede } from "./claims.js";
import { hashOf, repeatedIn } from "./repeats.js";
import { QueryNames } from "./query-names.js";

/**
 * The most repeated ids held at once, and for each of those how many hashes while looking for them. Where there are
 * more, the topic is read once for each such share.
 */
const IDS_PER_PASS = 250_000;
const HASHES_PER_ID = 32;

export interface Filter {
  readonly reasons?: readonly Reason[];
  readonly sinceMs?: number;
  /** A name of today. The letters are narrowed to that query. */
  readonly query?: string;
}

/** In one query. `superseded`: the topic has a later letter of this id. `removed`: the job no longer has the query. */
export type LetterState = "open" | "replayed" | "superseded" | "removed";

export interface ListedLetter {
  /** It names just the queries in which it has this state. */
  readonly letter: DeadLetter;
  readonly state: LetterState;
  readonly offset: number;
}

/** How many letters of events the job has made. */
export function eventLettersIn({ ledger, queries }: CheckpointHeader): number {
  return Object.values((ledger ?? queries[0].core).deadLetters).reduce((sum, count) => sum + count, 0);
}

/** Weir writes to partition 0 alone. `undefined` until the first letter has made the topic. */
export async function letterSpan(journal: Journal, signal: AbortSignal): Promise<PartitionSpan | undefined> {
  const [span] = await listPartitionsOnce((wake) => journal.deadLetters(wake), signal);
  return span;
}

/** The topic's records at the offsets `[from, to)`, in borrowed batches. */
export function letterRecords(
  journal: Journal,
  from: number,
  to: number,
  signal: AbortSignal,
  clock: Clock = systemClock,
): AsyncGenerator<Iterable<SourceRecord>, void> {
  const range = ({ partition }: PartitionSpan): [number, number] => [from, partition === 0 ? to : 0];
  return scanBatches((wake) => journal.deadLetters(wake), clock, signal, range);
}

interface Opening {
  readonly names?: QueryNames;
  /** How far to read, if not to the topic's present end. */
  readonly untilOffset?: number;
  readonly idsPerPass?: number;
  readonly clock?: Clock;
}

/** The topic up to where it ended when it was opened. It holds a little for each replayed or repeated id. */
export class DeadLetterReader {
  readonly span: PartitionSpan | undefined;
  readonly endOffset: number;
  readonly names: QueryNames;
  /** The records that are no dead letters of this job's: how many, and what is wrong with the first. */
  readonly foreign = { count: 0, message: "" };
  readonly #replays = new Replays();
  readonly #journal: Journal;
  readonly #signal: AbortSignal;
  readonly #clock: Clock;
  /** By offset, for each letter that a later one has replaced in some query: the queries that it has left. */
  readonly #left = new Map<number, readonly string[]>();

  static async open(journal: Journal, signal: AbortSignal, opening: Opening = {}): Promise<DeadLetterReader> {
    const { idsPerPass = IDS_PER_PASS } = opening;
    const reader = new DeadLetterReader(journal, await letterSpan(journal, signal), opening, signal);
    for await (const command of commandsBefore(Infinity, journal, reader.#clock, signal)) {
      if (command.kind === "replay") reader.#replays.admit(command.letter);
    }
    const offsets = reader.endOffset - (reader.span?.firstOffset ?? 0);
    const passes = Math.ceil(offsets / (idsPerPass * HASHES_PER_ID));
    for (let pass = 0; pass < passes; pass++) {
      const repeated = await reader.#repeatedHashes(pass, passes);
      for (let at = 0; at < repeated.length; at += idsPerPass) {
        await reader.#findSuperseded(new Set(repeated.subarray(at, at + idsPerPass)));
      }
    }
    return reader;
  }

  private constructor(journal: Journal, span: PartitionSpan | undefined, opening: Opening, signal: AbortSignal) {
    this.span = span;
    this.endOffset = opening.untilOffset ?? span?.endOffset ?? 0;
    this.names = opening.names ?? new QueryNames();
    this.#journal = journal;
    this.#signal = signal;
    this.#clock = opening.clock ?? systemClock;
  }

  /** Oldest first. Each batch must be walked before the next is asked for. */
  async *batches(filter: Filter, state?: LetterState): AsyncGenerator<Iterable<ListedLetter>, void> {
    for await (const records of this.#records()) yield this.#listed(records, filter, state);
  }

  async *all(filter: Filter = {}, state?: LetterState): AsyncGenerator<ListedLetter, void> {
    for await (const batch of this.batches(filter, state)) for (const listed of batch) yield listed;
  }

  open(filter: Filter): AsyncGenerator<ListedLetter, void> {
    return this.all(filter, "open");
  }

  /** The letter once for each state that it has in the chosen queries. One that the topic has lost has no offset. */
  parts(letter: DeadLetter, { reasons, sinceMs = -Infinity, query }: Filter, offset = -1): ListedLetter[] {
    if (letter.timeMs < sinceMs || reasons?.includes(letter.reason) === false) return [];
    const { names } = this;
    const left = this.#left.get(offset);
    const stateIn = (alias: string): LetterState => {
      if (left?.includes(names.today(alias)) === false) return "superseded";
      if (letter.attempts <= this.#replays.attemptsOf(letter.id, names.aliasesOf(alias))) return "replayed";
      return names.isRemoved(alias) ? "removed" : "open";
    };
    const all = queriesOf(letter);
    const chosen = query === undefined ? all : all.filter((alias) => names.today(alias) === query);
    if (chosen.length === 0) return [];
    const first = stateIn(chosen[0] as string);
    if (chosen.length === all.length && all.every((alias, at) => at === 0 || stateIn(alias) === first)) {
      return [{ letter, state: first, offset }];
    }
    const states = new Map(chosen.map((alias) => [alias, stateIn(alias)]));
    return [...new Set(states.values())].map((state) => {
      return { letter: narrowed(letter, (alias) => states.get(alias) === state) as DeadLetter, state, offset };
    });
  }

  #records(): AsyncGenerator<Iterable<SourceRecord>, void> {
    return letterRecords(this.#journal, 0, this.endOffset, this.#signal, this.#clock);
  }

  *#listed(records: Iterable<SourceRecord>, filter: Filter, state?: LetterState): Generator<ListedLetter, void> {
    for (const record of records) {
      const letter = fromRecordOf(this.#journal.job, record);
      if ("foreign" in letter) continue;
      for (const part of this.parts(letter, filter, record.offset))
        if ((state ?? part.state) === part.state) yield part;
    }
  }

  /** Those of one share of the ids that may have more than one letter. */
  async #repeatedHashes(pass: number, passes: number): Promise<Float64Array> {
    const hashes: number[] = [];
    for await (const records of this.#records()) {
      for (const record of records) {
        const letter = fromRecordOf(this.#journal.job, record);
        if (!("foreign" in letter)) {
          const hash = hashOf(letter.id);
          if (passes === 1 || hash % passes === pass) hashes.push(hash);
        } else if (pass === 0 && this.foreign.count++ === 0) this.foreign.message = letter.message;
      }
    }
    return repeatedIn(hashes);
  }

  async #findSuperseded(hashes: ReadonlySet<number>): Promise<void> {
    const latest = new Map<string, (ReplayClaim<string> & { readonly offset: number })[]>();
    // Most letters have one of a few lists of names, which they share here.
    const lists = new Map<string, readonly string[]>();
    const shared = (list: readonly string[], key = JSON.stringify(list)): readonly string[] =>
      lists.get(key) ?? (lists.set(key, list), list);
    for await (const records of this.#records()) {
      for (const record of records) {
        const letter = fromRecordOf(this.#journal.job, record);
        if ("foreign" in letter || !hashes.has(hashOf(letter.id))) continue;
        const claim = { offset: record.offset, attempts: letter.attempts, queries: shared(this.names.of(letter)) };
        const earlier = latest.get(letter.id) ?? [];
        for (const before of earlier.filter((it) => overlap(it, claim))) {
          // An event that is read again, as after a reset, counts its attempts from 1, and hides no later failure.
          const [loser, winner] = claim.attempts >= before.attempts ? [before, claim] : [claim, before];
          supersede(loser, winner);
          this.#left.set(loser.offset, (loser.queries = shared(loser.queries)));
        }
        latest.set(letter.id, earlier.filter(({ queries }) => queries.length > 0).concat(claim));
      }
    }
  }
}
