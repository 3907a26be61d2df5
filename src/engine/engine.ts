import type { Rejection, Value } from "../base/event.js";
import { pushTo } from "../base/lists.js";
import type { Delivery, Position } from "../base/record.js";
import { hasNoWindow, type Some } from "../query/plan/definition.js";
import type { ClosedWindow } from "./closed-window.js";
import type { Deduplicator } from "./duplicates/deduplicator.js";
import { deduplicatorOf } from "./input/deduplicators.js";
import { FrontEnd, type Rest } from "./front-end.js";
import { eventId } from "./ledger/dead-letter.js";
import { type JobLedger, JointLedger, soleLedger } from "./ledger/job-ledger.js";
import type { EventReading } from "./input/input.js";
import type { WaitingEvent } from "./operator/lookups.js";
import type { QueryEngine, TimeRules } from "./query-engine.js";
import { demandOf } from "./read-ahead.js";
import { emptyJobLedger, type JobLedgerState } from "./state/state.js";
import { alignedPositions } from "./watermarks/alignment.js";

export interface LookupAnswer {
  readonly event: WaitingEvent;
  readonly value: Value | Rejection;
  readonly tries: number;
}

/**
 * Records go in and closed windows come out: through one front end, and then each query's own engine. It does no I/O
 * and sets no timer, since time is an argument. What may take long is a generator, which yields after each small step.
 */
export class Engine<Member extends QueryEngine = QueryEngine> {
  readonly queries: Some<Member>;
  readonly frontEnd: FrontEnd;
  readonly ledger: JobLedger;
  readonly deduplicators: readonly Deduplicator[];
  /** The query whose windows close next. */
  #turn = 0;
  readonly #windowless: readonly Member[];

  /** A job that has only ever had one query has no `ledger` of its own. */
  constructor(
    reading: EventReading,
    rules: Pick<TimeRules, "maxFutureMs" | "windowGraceMs" | "lateEvents">,
    queries: Some<Member>,
    ledger: JobLedgerState | undefined = queries.length > 1 ? emptyJobLedger() : undefined,
  ) {
    const [{ outcomes, query }] = queries;
    const { maxFutureMs, windowGraceMs } = rules;
    this.#windowless = queries.filter((it) => hasNoWindow(it.query.definition));
    const options = { ...reading, maxFutureMs, windowGraceMs, memo: query.memo };
    this.queries = queries;
    this.deduplicators = [...new Set(queries.flatMap(({ input }) => deduplicatorOf(input) ?? []))];
    this.ledger = ledger ? new JointLedger(ledger, queries, rules.lateEvents) : soleLedger(outcomes);
    for (const { input } of queries) input.onSettled = (id) => this.ledger.resumed(id, [input]);
    this.frontEnd = new FrontEnd(
      options,
      queries.map(({ input }) => input),
      this.ledger,
    );
  }

  /** Whether the input has ended and every window that will close has. */
  get finished(): boolean {
    return this.queries.some((it) => it.finished) && this.queries.every((it) => it.finished || it.hasNoInput);
  }

  /** How many events wait for a look-up, once for each query in which they do. */
  get waiting(): number {
    return this.queries.reduce((sum, { input }) => sum + input.waiting.size, 0);
  }

  /** How many events `DEDUPLICATE_BY` has dropped, if it is set. */
  get duplicates(): number | undefined {
    return this.queries[0].query.ids && this.deduplicators.reduce((sum, { dropped }) => sum + dropped, 0);
  }

  /** Where to read on. A partition that must wait is left out. */
  wanted(nowMs: number): Position[] {
    if (this.queries.length === 1) return this.queries[0].wanted(nowMs);
    return alignedPositions(this.queries.map((query) => demandOf(query, nowMs)));
  }

  take(delivery: Delivery, nowMs: number): Rest | undefined {
    return this.frontEnd.take(delivery, nowMs);
  }

  /** The queries that wait with one event get their answers together, so that it has one dead letter if they fail. */
  resume(answers: readonly LookupAnswer[], nowMs: number): void {
    for (const { outcomes } of this.queries) outcomes.nowMs = nowMs;
    const byEvent = new Map<string, LookupAnswer[]>();
    for (const answer of answers) {
      const id = eventId(answer.event.record, answer.event.index);
      pushTo(byEvent, id, answer);
    }
    for (const [id, all] of byEvent) {
      const judges = all.map(({ event, value, tries }) => {
        const { input } = this.queries.find((it) => it.input.waiting.has(event)) as Member;
        input.resume(event, value, tries);
        return input;
      });
      this.ledger.resumed(id, judges);
    }
  }

  /** The points of the queries with no window. They must be taken before a snapshot. */
  takePoints(): ClosedWindow[] {
    return this.#windowless.flatMap((query) => query.takePoints());
  }

  /** Closes a window with data whose time has come, if there is one. Each query's come oldest first. */
  *nextClosed(nowMs: number): Generator<void, ClosedWindow | undefined> {
    for (let left = this.queries.length; left > 0; left--) {
      const window = yield* (this.queries[this.#turn] as Member).nextClosed(nowMs);
      if (window !== undefined) return window;
      this.#turn = (this.#turn + 1) % this.queries.length;
    }
    return undefined;
  }
}
