import { Rejection } from "../../src/base/event.js";
import { batchOf, partitionName, partitionOf } from "../../src/base/record.js";
import { definitionsOf } from "../../src/config/definitions.js";
import { readSettings } from "../../src/config/load.js";
import type { Engine } from "../../src/engine/engine.js";
import { type DeadLetter, eventId, recordOf } from "../../src/engine/ledger/dead-letter.js";
import type { WaitingEvent } from "../../src/engine/operator/lookups.js";
import { type EngineSnapshot, emptySnapshot, type JobLedgerState } from "../../src/engine/state/state.js";
import { jsonDecoder } from "../../src/formats/json/decoder.js";
import { nameOf, readsTopic } from "../../src/query/plan/definition.js";
import { compileQueries } from "../../src/query/query.js";
import { engineOf, eventTimeReader } from "../../src/runtime/source/pipeline.js";
import { at } from "./story.js";

const NOW_MS = at("18:00:00");

type Event = string | { time: string; [member: string]: unknown };

function valueOf(event: Event): Buffer {
  const { time, ...rest } = typeof event === "string" ? { time: event } : event;
  return Buffer.from(JSON.stringify({ time: at(time), ...rest }));
}

interface Options {
  readonly env?: Record<string, string>;
  readonly partitions?: readonly string[];
  /** Every event that a query wants then waits for `answer`. */
  readonly looksUp?: boolean;
}

/** Like `Story`, for an engine of several queries. It closes no window. */
export class JobStory {
  engine!: Engine;
  readonly #options: Options;
  readonly #logs = new Map<string, Buffer[]>();
  #asked: WaitingEvent[] = [];

  constructor(sql: string, options: Options = {}) {
    this.#options = options;
    this.#start(sql, new Map(), undefined);
  }

  /** The queries that keep their names keep their state, and the others begin at offset 0. */
  restart(sql: string): void {
    const { queries, ledger } = this.engine;
    const snapshots = new Map(queries.map((query) => [query.name, query.snapshot()]));
    this.#start(sql, snapshots, JSON.parse(JSON.stringify(ledger.snapshot())));
  }

  /** Appends events, and delivers from where the query that has read least stands. */
  feed(events: readonly Event[], { partition = "t:0", unread = 0, until = Infinity, final = false } = {}): void {
    const id = partitionOf(partition);
    const log = [...(this.#logs.get(partition) ?? []), ...events.map(valueOf)];
    this.#logs.set(partition, log);
    const from = Math.min(...this.engine.queries.map((it) => it.watermarks.get(id)?.nextOffset ?? Infinity));
    const all = log.map((value, offset) => ({ ...id, offset, timestampMs: -1, key: null, value, headers: [] }));
    const ends = { nextOffset: Math.min(until, log.length), endOffset: log.length + unread, askedAtMs: NOW_MS, final };
    let rest = this.engine.take({ ...id, ...ends, records: batchOf(all.slice(from, until)) }, NOW_MS);
    while (rest) rest = this.engine.take(rest.delivery, NOW_MS);
  }

  /** Takes a letter back in, for the queries that it names or for these. */
  replay(letter: DeadLetter, mended?: Event, names = letter.queries!): void {
    const origin = letter.origin!;
    const { attempts, countedFromMs } = letter;
    const record = { ...recordOf(letter, origin), ...(mended && { value: valueOf(mended) }) };
    const judges = names.map((name) => this.query(name));
    for (const { outcomes, input } of judges) {
      outcomes.uncount(letter.reason === "late" ? "late" : "rejected");
      input.replay(record, origin.index, { attempts, countedFromMs }, () => undefined);
    }
    this.engine.ledger.replayed(letter, judges, (count) => count > 0);
  }

  /** Ends the look-ups that wait, in all queries or in one. */
  answer(how: "found" | "failed", name?: string): void {
    const events = this.#asked.filter((event) => name === undefined || this.query(name).input.waiting.has(event));
    this.#asked = this.#asked.filter((event) => !events.includes(event));
    const value = how === "found" ? {} : new Rejection("enrich", "400");
    this.engine.resume(
      events.map((event) => ({ event, value, tries: 1 })),
      NOW_MS,
    );
  }

  query(name: string) {
    return this.engine.queries.find((it) => it.name === name)!;
  }

  /** The job's counts, but for those that are 0. */
  get ledger() {
    return Object.fromEntries(Object.entries(this.engine.ledger.events).filter(([, count]) => count !== 0));
  }

  get unsettled(): string[] {
    return this.engine.ledger.snapshot()!.unsettled.map(({ id }) => id);
  }

  /** Each partition that is read, and from where. */
  get reading(): string[] {
    return this.engine.wanted(NOW_MS).map((position) => `${partitionName(position)} from ${position.offset}`);
  }

  letters(): DeadLetter[] {
    return this.engine.ledger.takeLetters();
  }

  #start(sql: string, kept: ReadonlyMap<string, EngineSnapshot>, ledger: JobLedgerState | undefined): void {
    const { env, partitions = ["t:0"], looksUp = false } = this.#options;
    const all = { QUERIES: sql, TIME_FIELD: "time", WINDOW_GRACE: "0s", ...env };
    const { settings } = readSettings({ env: all }, { definition: true });
    const definitions = definitionsOf(settings);
    const queries = compileQueries(definitions);
    const unread = partitions.map((name) => ({ ...partitionOf(name), nextOffset: 0, watermarkMs: null }));
    const snapshots = definitions.map((definition) => {
      const own = unread.filter(({ topic }) => readsTopic(definition, topic));
      return kept.get(nameOf(definition)) ?? emptySnapshot({ partitions: own });
    });
    const lookups = { as: "lookup", known: () => undefined, ask: (event: WaitingEvent) => this.#asked.push(event) };
    const options = {
      ...{ queries, decoder: jsonDecoder(queries[0].paths), timeOf: eventTimeReader(queries[0], settings) },
      ...{ maxGroups: settings.maxGroups, lookups: looksUp ? lookups : undefined },
    };
    this.#asked = [];
    this.engine = engineOf(options, settings, snapshots, NOW_MS, ledger);
    this.engine.queries.forEach((query, place) => Array.from(query.restore(snapshots[place]!)));
    this.engine.ledger.restore((name, id) =>
      [...(this.query(name)?.input.waiting ?? [])].some(({ record, index }) => eventId(record, index) === id),
    );
  }
}

/** Ends the input, and gives every point with its minute. */
export function pointsOf(story: JobStory): string[] {
  story.feed([], { final: true });
  const lines: string[] = [];
  for (;;) {
    const closing = story.engine.nextClosed(NOW_MS);
    let step = closing.next();
    while (!step.done) step = closing.next();
    if (step.value === undefined) return lines.sort();
    for (const { line } of step.value.query.points(step.value))
      lines.push(line.replace(/\d+$/, (ms) => new Date(Number(ms)).toISOString().slice(11, 16)));
  }
}
