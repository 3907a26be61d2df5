import { Notifier } from "../../base/clock.js";
import { isAbort } from "../../base/errors.js";
import { pick, Rejection, type Row, type Value } from "../../base/event.js";
import { formatSecond } from "../../base/format.js";
import { batchOf, type StoredRecord, storeRecord } from "../../base/record.js";
import { splitWhere } from "../../engine/operator/lookups.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { decodeStored } from "../../formats/decoder/decoder.js";
import { keyWithMembers } from "../../formats/keys/key.js";
import { formatPath } from "../../query/expressions/format.js";
import { type PathMember, type PathUse, pathUsesOf } from "../../query/plan/path-uses.js";
import type { Reading } from "../ports/world.js";
import type { Pipeline } from "../source/pipeline.js";
import type { Symptom } from "../status/symptoms.js";
import { type Example, ExpectedValue } from "./expected-value.js";
import { type Expectation, type Streak, USUAL } from "./streak.js";
import { BaselineStore, digestOf, filterOf, groupsOf, type Watcher } from "./watcher.js";

/** Of all the events that are kept as examples. */
const EXAMPLE_BYTES_MAX = 16 * 1024 * 1024;
/** A guess may need the schema registry, and a task does not wait out its outage for one. */
const GUESS_MS_MAX = 5000;
/** Each has a baseline in every heartbeat, which must fit a record. Those of further queries are not watched. */
const VALUES_MAX = 2000;

/** Each key is asked for only once in a while, so a job may make few calls. */
const OF_LOOKUPS: Expectation = {
  ...USUAL,
  ifNever: [
    [20, 30_000],
    [3, 120_000],
  ],
};

/** These are read of every event, and the others only of those that the query keeps. */
const BEFORE_FILTER = new Set<PathUse["part"]>(["TIME_FIELD", "UNNEST", "WHERE"]);

/** What the queries with one filter expect. */
interface Expecting {
  readonly query: QueryEngine;
  readonly keeps: (row: Row) => boolean | Rejection;
  readonly values: readonly ExpectedValue[];
}

/** Finds the paths that match nothing, from the start or from some moment on, and look-ups that find nothing. */
export class ValueWatch implements Watcher {
  /** The slots in which no event has had a value yet. A sample could miss a rare one, so each event is looked at. */
  unseen: number[] = [];
  readonly #reading: Reading;
  readonly #pipeline: Pipeline;
  readonly #isSql: boolean;
  readonly #groups: readonly Expecting[];
  readonly #all: readonly ExpectedValue[];
  /** Of the members that a row has. */
  readonly #slots = new Map<PathMember, number>();
  readonly #found: Streak | undefined;
  #exampleBytes = 0;
  #guessing: Promise<void> | undefined;
  #crash: { readonly error: unknown } | undefined;

  constructor(
    reading: Reading,
    pipeline: Pipeline,
    queries: readonly QueryEngine[],
    isSql = false,
    baselines = new BaselineStore({}, false),
  ) {
    this.#reading = reading;
    this.#pipeline = pipeline;
    this.#isSql = isSql;
    let room = VALUES_MAX;
    this.#groups = groupsOf(queries, filterOf).map(([filter, alike]) => {
      const values = expectedBy(alike, filter, reading, baselines, room);
      room -= values.length;
      const { beforeLookup: keeps } = splitWhere({ query: alike[0].query, lookups: pipeline.lookups });
      return { query: alike[0], keeps, values };
    });
    this.#all = this.#groups.flatMap(({ values }) => values);
    const slots = new Map(pipeline.queries[0].paths.map((path, slot) => [formatPath(path), slot]));
    for (const member of this.#all.flatMap(({ use }) => use.members)) {
      const slot = member.of === "event" && !this.#isOfAnswer(member) ? slots.get(formatPath(member.path)) : undefined;
      if (slot !== undefined) this.#slots.set(member, slot);
    }
    this.#found = pipeline.lookups && baselines.streak("lookups");
    if (pipeline.lookups) pipeline.lookups.enricher.onFound = (answer) => this.#answered(answer, reading.clock.now());
  }

  get areAllMatched(): boolean {
    return this.#all.every((it) => it.isMatched || it.use.need === "rare");
  }

  sample(row: Row, nowMs: number): void {
    const { paths, keyPaths, memo } = this.#pipeline.queries[0];
    // What the queries remember is still that of the event before.
    memo.endEvents();
    this.unseen = this.unseen.filter((slot) => row.values[slot] === null);
    let event: Example["event"];
    const copy = (): Example["event"] => {
      const bytes = event === undefined ? row.bytes() : undefined;
      if (bytes === undefined || this.#exampleBytes + bytes.length > EXAMPLE_BYTES_MAX) return event;
      this.#exampleBytes += bytes.length;
      return (event = storeRecord(row.record, bytes));
    };
    const read = keyPaths.length > 0 ? keyWithMembers(row, paths.length) : null;
    const key = read instanceof Rejection ? null : read;
    for (const { query, keeps, values } of this.#groups) {
      if (query.watermarks.get(row.record) === undefined) continue;
      const isKept = keeps(row) === true;
      let element: Value = null;
      const inElements = new Set<PathMember>();
      query.query.showElements?.(row, (named) => {
        element ??= named;
        for (const { use } of values)
          for (const it of use.members) if (it.of === "element" && pick(named, it.path) !== null) inElements.add(it);
      });
      const has = (member: PathMember): boolean => {
        const slot = this.#slots.get(member);
        if (slot !== undefined) return row.values[slot] !== null;
        return member.of === "key" ? pick(key, member.path) !== null : inElements.has(member);
      };
      // A key that cannot be read has its dead letter.
      const isInView = (it: PathMember): boolean =>
        it.of === "key" ? !(read instanceof Rejection) : it.of === "element" ? element !== null : !this.#isOfAnswer(it);
      const example = (): Example => ({ event: copy(), values: { key, element } });
      for (const value of values) {
        const { members, part } = value.use;
        const isRead = isKept || BEFORE_FILTER.has(part);
        if (members.some(has)) value.hit(nowMs, isRead);
        else if (members.some(isInView)) value.miss(nowMs, example, isRead);
      }
    }
  }

  /** Hears what the look-up service has answered for a key. */
  #answered(answer: Value, nowMs: number): void {
    if (answer === null) return this.#found?.miss(nowMs);
    this.#found?.hit(nowMs);
    for (const value of this.#all) {
      const members = value.use.members.filter((it) => this.#isOfAnswer(it));
      if (members.some(({ path }) => pick(answer, path, 1) !== null)) value.hit(nowMs);
      else if (members[0]) value.miss(nowMs, () => ({ values: { event: { [String(members[0]?.path[0])]: answer } } }));
    }
  }

  look(nowMs: number, isCurrent: boolean): Symptom[] {
    if (this.#crash !== undefined) throw this.#crash.error;
    const unseen = this.#all.flatMap(({ isMatched, use }) => (isMatched ? [] : use.members));
    this.unseen = [...new Set(unseen.flatMap((member) => this.#slots.get(member) ?? []))];
    const events = new Set(this.#all.flatMap(({ examples }) => examples.map(({ event }) => event?.value)));
    this.#exampleBytes = [...events].reduce((sum, bytes) => sum + (bytes?.length ?? 0), 0);
    if (this.#guessing === undefined) this.#guessInBackground(this.#all.filter((it) => it.isInDoubt));
    return [...this.#ofLookups(nowMs, isCurrent), ...this.#all.flatMap((it) => it.look(nowMs, isCurrent, this.#isSql))];
  }

  /** The values whose paths no event has had in this task, whichever query it was for, with their guesses made. */
  async unmatched(signal: AbortSignal): Promise<ExpectedValue[]> {
    const matched = new Set(this.#all.flatMap((it) => (it.isMatched ? it.names.join() : [])));
    const values = this.#all.filter((it) => it.isUnmatched && !matched.has(it.names.join()));
    this.#guessInBackground(values.filter(({ examples }) => examples.length > 0));
    if (values.length > 0 && this.#guessing !== undefined) {
      const guessed = new Notifier(this.#reading.clock);
      void this.#guessing.then(guessed.notify);
      await guessed.wait(GUESS_MS_MAX, signal);
    }
    if (this.#crash !== undefined) throw this.#crash.error;
    return values;
  }

  readsAnswer({ use }: ExpectedValue): boolean {
    return use.members.some((it) => this.#isOfAnswer(it));
  }

  #isOfAnswer({ of, path }: PathMember): boolean {
    return of === "event" && path[0] === this.#pipeline.lookups?.as;
  }

  #ofLookups(nowMs: number, isCurrent: boolean): Symptom[] {
    const streak = this.#found;
    if (streak === undefined) return [];
    const readers = this.#all.filter((it) => this.readsAnswer(it));
    // A list of exceptions knows nothing of most keys, and the queries that read one say so.
    const isExpected = readers.some(({ use: { need, part } }) =>
      part === "WHERE" ? need === "expected" : need !== "rare",
    );
    if (isCurrent && isExpected) streak.judge(OF_LOOKUPS, nowMs);
    if (!streak.hasLapsed) return [];
    const { hits, sinceMs } = streak;
    const summary = `Every look-up${hits > 0 ? ` since ${formatSecond(sinceMs)}` : ""} has found nothing (404)`;
    const remedy = "Correct the path in ENRICH_URL, or check that the service has these keys.";
    const queries = [...new Set(readers.flatMap(({ queries }) => [...queries]))];
    return [{ cause: "lookups_empty", key: "lookups", sinceMs, summary, remedy, queries }];
  }

  /** The decoder may have to wait for a schema, and the task must not. */
  #guessInBackground(values: readonly ExpectedValue[]): void {
    if (values.length === 0) return;
    const guessing = Promise.allSettled([this.#guess(values), this.#guessing]).then(([outcome]) => {
      if (this.#guessing === guessing) this.#guessing = undefined;
      if (outcome.status === "fulfilled" || isAbort(outcome.reason, this.#pipeline.closed)) return;
      this.#crash = { error: outcome.reason };
    });
    this.#guessing = guessing;
  }

  async #guess(values: readonly ExpectedValue[]): Promise<void> {
    const doubts = values.map((value) => ({ value, examples: value.takeExamples() }));
    const records = [...new Set(doubts.flatMap(({ examples }) => examples.flatMap(({ event }) => event ?? [])))];
    const events = await wholeEvents(this.#reading, records, this.#pipeline.closed);
    const used = new Set(this.#all.flatMap(({ names }) => names));
    for (const { value, examples } of doubts) {
      const whole = examples.map(({ event, values }) => ({ event: event && events.get(event), ...values }));
      value.guess(whole, used);
    }
  }
}

/** Decodes all of each event, and not just the job's paths. */
async function wholeEvents(
  reading: Reading,
  records: readonly StoredRecord[],
  signal: AbortSignal,
): Promise<Map<StoredRecord, Value>> {
  const decoder = await reading.openDecoder([[]], { clock: reading.clock, problem: () => undefined });
  if (records.length > 0) await decoder.prepare?.(batchOf(records), signal);
  const events = new Map<StoredRecord, Value>();
  for (const record of records) {
    const event = (row: Row): void => void events.set(record, row.values[0] ?? null);
    decodeStored(decoder, record, 0, { event, fault: () => undefined });
  }
  return events;
}

function expectedBy(
  queries: readonly QueryEngine[],
  filter: string,
  { lookup }: Reading,
  baselines: BaselineStore,
  countMax: number,
): ExpectedValue[] {
  const ofLookup = (lookup?.paths ?? [])
    .filter((path) => path.length > 0)
    .map((path): PathUse => ({ part: "ENRICH_URL", members: [{ of: "event", path }], need: "expected" }));
  const values = new Map<string, ExpectedValue>();
  for (const { query, name } of queries) {
    for (const use of [...pathUsesOf(query.definition), ...ofLookup]) {
      const key = `path ${digestOf(filter, use)}`;
      if (!values.has(key) && values.size === countMax) continue;
      const value = values.get(key) ?? new ExpectedValue(key, use, baselines.streak(key));
      values.set(key, value);
      value.queries.add(name);
    }
  }
  return [...values.values()];
}
