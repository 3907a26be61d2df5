import { readSettings } from "../../src/config/load.js";
import { decodeCheckpoint, encodeCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import { emptyCheckpoint } from "../../src/runtime/checkpoint/checkpoint.js";
import { systemClock } from "../../src/base/clock.js";
import { jsonDecoder } from "../../src/formats/json/decoder.js";
import { engineOf, eventTimeReader } from "../../src/runtime/source/pipeline.js";
import { compileQuery, type GroupTable } from "../../src/query/query.js";
import { batchOf } from "../../src/base/record.js";
import type { Engine } from "../../src/engine/engine.js";
import type { QueryEngine, QueryOptions } from "../../src/engine/query-engine.js";
import { type EngineSnapshot, type EngineState, emptySnapshot } from "../../src/engine/state/state.js";
import { definitionsOf } from "../../src/config/definitions.js";

/** A time on the day of the stories. */
export const at = (time: string) => Date.parse(`2026-03-10T${time}Z`);
const clockFace = (timeMs: number) => new Date(timeMs).toISOString().slice(11, 16);

type Event = string | { time: unknown; stamped?: string; [field: string]: unknown };

/** Drives the engine by hand: the test moves the clock, and says what each partition holds. */
export class Story {
  nowMs = at("18:00:00");
  job!: Engine;
  engine!: QueryEngine;
  readonly #settings;
  /** They hold from the next `start` on. */
  options: Partial<QueryOptions> = {};

  constructor(env: Record<string, string> = {}, partitions = 1, core: Partial<EngineState> = {}) {
    this.#settings = readSettings({ env: { TIME_FIELD: "time", ...env } }, { definition: true }).settings;
    const states = Array.from({ length: partitions }, (_, partition) => ({
      topic: "t",
      partition,
      nextOffset: 0,
      watermarkMs: null,
    }));
    this.start(emptySnapshot({ partitions: states, ...core }));
  }

  start(snapshot: EngineSnapshot) {
    const query = compileQuery(definitionsOf(this.#settings)[0]);
    const options = {
      queries: [query] as const,
      ...this.options,
      decoder: jsonDecoder(query.paths),
      timeOf: eventTimeReader(query, this.#settings),
      maxGroups: this.#settings.maxGroups,
    };
    this.job = engineOf(options, this.#settings, [snapshot], this.nowMs);
    [this.engine] = this.job.queries;
    Array.from(this.engine.restore(snapshot));
  }

  /** Goes through a checkpoint's bytes. */
  async restart() {
    const empty = emptyCheckpoint(definitionsOf(this.#settings));
    const queries = [{ ...empty.queries[0], ...this.engine.snapshot() }] as const;
    const { bytes } = await encodeCheckpoint({ ...empty, queries }, systemClock);
    this.start((await decodeCheckpoint(bytes, systemClock)).queries[0]);
  }

  /** Delivers events; a string is an event at that time of day. With `unread`, the partition has that many more. */
  feed(partition: number, events: Event[], { unread = 0, final = false } = {}) {
    const id = { topic: "t", partition };
    const from = this.engine.watermarks.get(id)!.nextOffset;
    const records = events.map((event, index) => {
      const { stamped, time, ...rest } = typeof event === "string" ? { time: event, stamped: undefined } : event;
      const value = Buffer.from(JSON.stringify({ time: typeof time === "string" ? at(time) : time, ...rest }));
      return { ...id, offset: from + index, timestampMs: stamped ? at(stamped) : -1, key: null, value, headers: [] };
    });
    const nextOffset = from + events.length;
    this.job.take(
      { ...id, records: batchOf(records), nextOffset, endOffset: nextOffset + unread, askedAtMs: this.nowMs, final },
      this.nowMs,
    );
    return this.closed();
  }

  /** Lets time pass, in which the named partitions, or all, answer that they have nothing new. */
  wait(seconds: number, answering = this.engine.watermarks.all.map(({ partition }) => partition)) {
    const closed: string[] = [];
    for (let second = 0; second < seconds; second++) {
      this.nowMs += 1000;
      for (const partition of answering) closed.push(...this.feed(partition, []));
      closed.push(...this.closed());
    }
    return closed;
  }

  /** The windows that close now, each as its start and the sum of its first field. */
  closed() {
    const closed: string[] = [];
    for (let window; (window = this.nextClosed());) {
      const total = [...(window.table as GroupTable).results()].reduce((sum, { fields }) => sum + Number(fields[0]), 0);
      closed.push(`${clockFace(window.startMs)}=${total}`);
    }
    return closed;
  }

  nextClosed() {
    const steps = this.engine.nextClosed(this.nowMs);
    for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value;
  }

  get reading() {
    return this.engine.wanted(this.nowMs).map(({ partition }) => partition);
  }

  get ledger() {
    return this.engine.outcomes.ledger;
  }

  get letters() {
    return this.engine.outcomes.letters;
  }
}
