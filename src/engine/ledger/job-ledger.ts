import type { Reason } from "../../base/event.js";
import { partitionName, type Position } from "../../base/record.js";
import { countPlain, type EventLedger, type Outcome, type OutcomeCounts, OUTCOMES } from "../state/ledger.js";
import type { JobLedgerState, Recount, UnsettledEvent } from "../state/state.js";
import { type DeadLetter, eventId, jointLetters, ofQueries } from "./dead-letter.js";
import type { LastLetter, Outcomes } from "./outcomes.js";

/** Beyond this many partly replayed events the oldest is forgotten, and its next replay goes by its letter. */
const PARTLY_REPLAYED_MAX = 10_000;

/** A query, as the job's ledger sees it. */
export interface Judge {
  readonly outcomes: Outcomes;
  /** Whether a replay of this event waits for its look-up. */
  awaitsReplay?(id: string): boolean;
}

/** What has become of the job's events, each counted once whatever its queries made of it, and their dead letters. */
export interface JobLedger {
  readonly events: Readonly<EventLedger>;
  readonly letterCounts: Readonly<Partial<Record<Reason, number>>>;

  /** The job has counted this partition's records before that offset. */
  readUntil(partition: string): number;
  reached(partition: string, offset: number): void;
  /** For when the partition's offsets, from this one on, come to mean other records. */
  forget(partition: string, fromOffset: number): void;
  /** These queries have just judged an event of the input. */
  count(record: Position, index: number, judges: readonly Judge[], isNew: boolean): void;
  /** New events, of which every query has made one or the other. */
  countPlain(aggregated: number, filtered: number): void;
  /** These have just had the answer to an event's look-up. */
  resumed(id: string, judges: readonly Judge[]): void;
  /** These have just taken the letter back in. `isCounted` says of a count of such letters whether it has this one. */
  replayed(letter: DeadLetter, judges: readonly Judge[], isCounted: (count: number) => boolean): void;
  /** Once the queries are restored. `isWaiting` says whether a query has yet to judge an event: a removed one has not. */
  restore(isWaiting: (query: string, id: string) => boolean): void;
  takeLetters(): DeadLetter[];
  snapshot(): JobLedgerState | undefined;
}

/** Of a job that has only ever had one query. Its letters name none. */
export function soleLedger({ ledger, letterCounts, letters }: Outcomes): JobLedger {
  const nothing = (): undefined => undefined;
  return {
    ...{ events: ledger, letterCounts, readUntil: () => 0, takeLetters: () => letters.splice(0) },
    ...{ reached: nothing, forget: nothing, count: nothing, countPlain: nothing, resumed: nothing, replayed: nothing },
    ...{ restore: nothing, snapshot: nothing },
  };
}

function outcomeOf(counts: OutcomeCounts): Outcome {
  return OUTCOMES.find((outcome) => (counts[outcome] ?? 0) > 0) ?? "aggregated";
}

function plus(counts: OutcomeCounts, outcome: Outcome, change: number): OutcomeCounts {
  const count = (counts[outcome] ?? 0) + change;
  const { [outcome]: _, ...others } = counts;
  return count > 0 ? { ...counts, [outcome]: count } : others;
}

/** Where nothing is known of how a wait ended, it is taken to have ended well. */
function withoutPending(counts: OutcomeCounts, count = counts.pending ?? 0): OutcomeCounts {
  return plus(plus(counts, "pending", -count), "aggregated", count);
}

/** An event counts as it fared when the job first read it, until a look-up's answer or a replay changes that. */
export class JointLedger implements JobLedger {
  readonly events: EventLedger;
  readonly letterCounts: Partial<Record<Reason, number>>;

  readonly #judges: readonly Judge[];
  readonly #lateIsLetter: boolean;
  readonly #readUntil = new Map<string, number>();
  readonly #recounts = new Map<string, Recount>();
  /** The events of which no dead letter tells how they stand: those that wait, and those that were partly replayed. */
  readonly #waiting = new Map<string, UnsettledEvent>();
  readonly #partlyReplayed = new Map<string, UnsettledEvent>();
  #letters: DeadLetter[] = [];
  readonly #shared: LastLetter = { letter: undefined };
  /** The queries and outcomes of the last letter. A run of like letters shares these objects. */
  #flood: { readonly queries: readonly string[]; readonly outcomes: OutcomeCounts } = { queries: [], outcomes: {} };

  constructor(state: JobLedgerState, judges: readonly Judge[], lateEvents: "dlq" | "drop") {
    // Waiting events are counted by the shard that holds them.
    this.events = { ...state.events, events: state.events.events - state.events.pending, pending: 0 };
    this.letterCounts = { ...state.deadLetters };
    this.#judges = judges;
    for (const { outcomes } of judges) outcomes.shared = this.#shared;
    this.#lateIsLetter = lateEvents === "dlq";
    for (const [partition, offset, recount] of state.readUntil) {
      this.#readUntil.set(partition, offset);
      if (recount !== undefined) this.#recounts.set(partition, recount);
    }
    for (const event of state.unsettled) {
      if (event.waitingIn.length > 0) this.#move(undefined, "pending");
      this.#keep(event);
    }
  }

  readUntil(partition: string): number {
    return this.#readUntil.get(partition) ?? 0;
  }

  reached(partition: string, offset: number): void {
    if (offset > this.readUntil(partition)) this.#readUntil.set(partition, offset);
    if (offset >= (this.#recounts.get(partition)?.until ?? Infinity)) this.#recounts.delete(partition);
  }

  forget(partition: string, fromOffset: number): void {
    if (fromOffset === 0) this.#readUntil.delete(partition);
    else if (fromOffset < this.readUntil(partition)) this.#readUntil.set(partition, fromOffset);
    this.#recounts.delete(partition);
  }

  count(record: Position, index: number, judges: readonly Judge[], isNew: boolean): void {
    if (!isNew && this.#waiting.size === 0) return this.#collect(judges, undefined);
    if (!isNew) {
      // A query that was rebuilt while the event waited in it gives its answer now, unless it is a replay that waits.
      const id = eventId(record, index);
      const answering = this.#waiting.has(id) ? judges.filter((it) => it.awaitsReplay?.(id) !== true) : [];
      this.resumed(id, answering);
      return this.#collect(judges, undefined);
    }
    const recount = this.#recounts.size > 0 ? this.#recounts.get(partitionName(record)) : undefined;
    if (recount !== undefined && record.offset < recount.until) {
      const own = judges.filter(({ outcomes }) => outcomes.query === recount.query && outcomes.last !== undefined);
      if (own.length > 0) this.#revise({ id: eventId(record, index), outcomes: {}, waitingIn: [] }, undefined, own);
      return this.#collect(judges, undefined);
    }
    let isAggregated = false;
    let isPlain = judges.length > 0;
    for (let at = 0; at < judges.length; at++) {
      const { last } = (judges[at] as Judge).outcomes;
      if (last === "aggregated") isAggregated = true;
      else if (last !== "filtered") isPlain = false;
    }
    if (isPlain) return this.#move(undefined, isAggregated ? "aggregated" : "filtered");
    if (this.#countAlike(judges)) return;
    this.#revise({ id: eventId(record, index), outcomes: {}, waitingIn: [] }, undefined, judges);
  }

  countPlain(aggregated: number, filtered: number): void {
    countPlain(this.events, aggregated, filtered);
  }

  resumed(id: string, judges: readonly Judge[]): void {
    const event = this.#waiting.get(id);
    const awaited = judges.filter(({ outcomes }) => event?.waitingIn.includes(outcomes.query));
    if (event !== undefined && awaited.length > 0) {
      const waitingIn = event.waitingIn.filter((name) => !awaited.some(({ outcomes }) => outcomes.query === name));
      this.#revise({ id, outcomes: plus(event.outcomes, "pending", -awaited.length), waitingIn }, "pending", awaited);
    }
    this.#collect(judges, undefined);
  }

  replayed(
    { id, reason, queries, outcomes: told }: DeadLetter,
    judges: readonly Judge[],
    isCounted: (count: number) => boolean,
  ): void {
    // A letter that names queries and tells no outcomes is of a second reading, which the job did not count.
    if (queries !== undefined && told === undefined) return this.#collect(judges, undefined);
    const was = reason === "late" ? "late" : "rejected";
    const known = this.#waiting.get(id) ?? this.#partlyReplayed.get(id);
    const outcomes = known?.outcomes ?? (told === undefined ? { [was]: 1 } : withoutPending(told));
    const event = { id, outcomes: plus(outcomes, was, -judges.length), waitingIn: known?.waitingIn ?? [] };
    const before = outcomeOf(outcomes);
    this.#revise(event, isCounted(this.events[before]) ? before : undefined, judges);
  }

  restore(isWaiting: (query: string, id: string) => boolean): void {
    for (const { id, outcomes: before, waitingIn: all } of [...this.#waiting.values()]) {
      const waitingIn = all.filter((query) => isWaiting(query, id));
      if (waitingIn.length === all.length) continue;
      this.#revise({ id, outcomes: withoutPending(before, all.length - waitingIn.length), waitingIn }, "pending", []);
    }
  }

  takeLetters(): DeadLetter[] {
    this.#collect(this.#judges, undefined);
    const letters = this.#letters;
    this.#letters = [];
    return letters;
  }

  snapshot(): JobLedgerState {
    return {
      events: { ...this.events },
      deadLetters: { ...this.letterCounts },
      readUntil: Array.from(this.#readUntil, ([partition, offset]) => {
        const recount = this.#recounts.get(partition);
        return recount === undefined ? [partition, offset] : [partition, offset, recount];
      }),
      unsettled: [...this.#waiting.values(), ...this.#partlyReplayed.values()],
    };
  }

  /** The short way, for an event that has one letter and nothing pending. Says whether it has counted it. */
  #countAlike(judges: readonly Judge[]): boolean {
    const { letter } = this.#shared;
    if (letter === undefined || this.#isUnsettled(letter.id)) return false;
    const queries: string[] = [];
    const outcomes: Partial<Record<Outcome, number>> = {};
    for (const { outcomes: own } of judges) {
      if (own.last === "pending" || own.letters.length > 1) return false;
      const hasLetter = own.last === "rejected" || (own.last === "late" && this.#lateIsLetter);
      if (own.letters[0] !== (hasLetter ? letter : undefined)) return false;
      if (hasLetter) queries.push(own.query);
      if (own.last !== undefined) outcomes[own.last] = (outcomes[own.last] ?? 0) + 1;
    }
    if (queries.length === 0) return false;
    const flood = this.#flood;
    const isSame = queries.length === flood.queries.length && queries.every((name, at) => name === flood.queries[at]);
    if (!isSame || OUTCOMES.some((it) => outcomes[it] !== flood.outcomes[it])) this.#flood = { queries, outcomes };
    for (const { outcomes: own } of judges) own.letters.pop();
    this.#shared.letter = undefined;
    this.#move(undefined, outcomeOf(outcomes));
    this.#add(ofQueries(letter, this.#flood.queries, this.#flood.outcomes));
    return true;
  }

  /** Adds what the judges have just made of the event to what the other queries did. */
  #revise({ id, outcomes, waitingIn }: UnsettledEvent, before: Outcome | undefined, judges: readonly Judge[]): void {
    let newLetters = 0;
    for (const { outcomes: own } of judges) {
      if (own.last !== undefined) outcomes = plus(outcomes, own.last, 1);
      if (own.last === "pending") waitingIn = [...waitingIn, own.query];
      newLetters += own.letters.length;
    }
    this.#move(before, outcomeOf(outcomes));
    this.#collect(judges, outcomes);
    this.#waiting.delete(id);
    this.#partlyReplayed.delete(id);
    const letters = (outcomes.rejected ?? 0) + (this.#lateIsLetter ? (outcomes.late ?? 0) : 0);
    if (waitingIn.length > 0 || letters > newLetters) this.#keep({ id, outcomes, waitingIn });
  }

  #isUnsettled(id: string): boolean {
    return (
      this.#waiting.size + this.#partlyReplayed.size > 0 && (this.#waiting.has(id) || this.#partlyReplayed.has(id))
    );
  }

  #keep(event: UnsettledEvent): void {
    (event.waitingIn.length > 0 ? this.#waiting : this.#partlyReplayed).set(event.id, event);
    const [oldest] = this.#partlyReplayed.size > PARTLY_REPLAYED_MAX ? this.#partlyReplayed.keys() : [];
    if (oldest !== undefined) this.#partlyReplayed.delete(oldest);
  }

  #move(from: Outcome | undefined, to: Outcome): void {
    if (from === undefined) this.events.events++;
    else this.events[from]--;
    this.events[to]++;
  }

  #collect(judges: readonly Judge[], outcomes: OutcomeCounts | undefined): void {
    this.#shared.letter = undefined;
    if (judges.every((judge) => judge.outcomes.letters.length === 0)) return;
    const byQuery = judges.map(({ outcomes: own }) => [own.query, own.letters.splice(0)] as const);
    for (const letter of jointLetters(byQuery, outcomes)) this.#add(letter);
  }

  #add(letter: DeadLetter): void {
    this.#letters.push(letter);
    this.letterCounts[letter.reason] = (this.letterCounts[letter.reason] ?? 0) + 1;
  }
}
