import assert from "node:assert/strict";
import { type Reason, Rejection, type Row, type Value } from "../../base/event.js";
import { formatCount, formatNumber, formatTime } from "../../base/format.js";
import { resolveSpan } from "../../base/text-span.js";
import type { Settings } from "../../config/settings.js";
import { formatByContent } from "../../connectors/input/layout.js";
import type { Engine } from "../../engine/engine.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { emptySnapshot } from "../../engine/state/state.js";
import { isLikelyTime, likelierUnit, LIKELY_FROM_MS } from "../../formats/time/epoch.js";
import { engineOf, type EngineOptions, type Pipeline } from "../../runtime/source/pipeline.js";
import { sentence } from "../../runtime/status/words.js";
import { DisorderWatch } from "../disorder/watch.js";
import { type CheckFinding, fault, ok, type Subject, warning } from "./finding.js";
import type { TimeSpan } from "./time-span.js";

/** Each kind of trouble, by the words that follow "events". */
const TROUBLES = {
  "cannot be decoded": "events",
  "do not fit the expressions": "events",
  "are over a limit": "events",
  "cannot be looked up": "events",
  "have no usable time": "time",
  "have a time in another unit": "time",
  "are from before 1980": "time",
  "are from the future": "time",
} as const satisfies Record<string, Subject>;

type Trouble = keyof typeof TROUBLES;

/** What the dead letter of a decoded event stands for. */
const TROUBLE_OF: Partial<Record<Reason, Trouble>> = {
  time: "have no usable time",
  future: "are from the future",
  limit: "are over a limit",
  enrich: "cannot be looked up",
};

/** Each late event gets a letter, and the time that a check takes closes no window. */
const RULES = { lateEvents: "dlq", idleTimeoutMs: Infinity } as const;

/** What it takes to word advice about a decoded event, should the engine's verdict call for it. */
interface Seen {
  readonly id: string;
  readonly timeMs: number | Rejection;
  /** Those of its rows, where they have their own. */
  readonly rowsMs: readonly number[];
  readonly unlikelyTime: readonly [Trouble, message: string] | undefined;
  isAccepted: boolean;
}

export function goodTimes({ oldestMs, newestMs }: TimeSpan): CheckFinding {
  return ok("time", `The events are from ${formatTime(oldestMs)} to ${formatTime(newestMs)}.`);
}

/** An engine that runs one query over a sample, and what its ledger and its dead letters show once it has run. */
export class SampleFindings {
  readonly engine: Engine;
  readonly query: QueryEngine;
  readonly disorder: DisorderWatch;
  decoded = 0;
  oldestMs = Infinity;
  newestMs = -Infinity;
  readonly #settings: Settings;
  readonly #pipeline: Pipeline;
  readonly #nowMs: number;
  readonly #troubles = new Map<Trouble, { count: number; readonly first: string }>();
  /** By id, since letters were last taken. */
  readonly #seen = new Map<string, Seen>();
  /** The events that WHERE has not dropped. The ledger also counts those that it drops for want of a look-up's answer. */
  #undropped = 0;
  /** The first record that is no event. */
  #undecoded: Buffer | null = null;

  constructor(settings: Settings, pipeline: Pipeline, nowMs: number, onEvent?: (row: Row) => void) {
    this.#settings = settings;
    this.#pipeline = pipeline;
    this.#nowMs = nowMs;
    const options = offline(pipeline, (row) => this.#accept(row));
    this.engine = engineOf(options, { ...settings, ...RULES }, [emptySnapshot()], nowMs);
    [this.query] = this.engine.queries;
    this.disorder = new DisorderWatch(this.engine, pipeline);
    this.engine.frontEnd.onEvent = (row) => {
      onEvent?.(row);
      this.disorder.see(row);
      this.#see(row);
    };
  }

  readonly takeLetters = (): void => {
    for (const { id, reason, message, value } of this.engine.ledger.takeLetters()) {
      const seen = this.#seen.get(id);
      if (seen?.isAccepted !== true) this.#undropped++;
      if (seen === undefined) this.#undecoded ??= value;
      if (seen === undefined) this.#count(id, "cannot be decoded", message);
      else if (reason === "late") this.#countLate(seen);
      else if (seen.unlikelyTime && (reason === "time" || reason === "future")) this.#count(id, ...seen.unlikelyTime);
      else this.#count(id, TROUBLE_OF[reason] ?? "do not fit the expressions", message);
    }
    this.#seen.clear();
  };

  eventFindings(): CheckFinding[] {
    const { events } = this.engine.ledger.events;
    if (events === 0) return [warning("events", "There is no event to try.", "Check again once there are some.")];
    const findings = this.#findingsOf("events");
    const sample = formatCount(events, "event");
    if (this.decoded > 0 && this.#undropped === (this.#troubles.get("cannot be decoded")?.count ?? 0)) {
      findings.push(warning("events", `WHERE keeps none of ${sample}.`, "Check it, unless what it asks for is rare."));
    }
    return findings.length > 0 ? findings : [ok("events", `Decoded a sample of ${sample}.`)];
  }

  timeFindings(): CheckFinding[] {
    const findings = this.#findingsOf("time");
    return findings.length > 0 || this.newestMs === -Infinity ? findings : [goodTimes(this)];
  }

  #see(row: Row): void {
    this.decoded++;
    const id = eventId(row.record, row.index);
    const timeMs = this.#pipeline.timeOf(row);
    const rowsMs = this.query.query.rowTimes?.(row, "all") ?? [];
    this.#seen.set(id, { id, timeMs, rowsMs, unlikelyTime: this.#unlikelyTime(row, timeMs), isAccepted: false });
  }

  #accept(row: Row): void {
    const seen = this.#seen.get(eventId(row.record, row.index)) as Seen;
    seen.isAccepted = true;
    this.#undropped++;
    if (seen.unlikelyTime) this.#count(seen.id, ...seen.unlikelyTime);
    if (seen.unlikelyTime?.[0] === "have a time in another unit") return;
    this.oldestMs = Math.min(this.oldestMs, seen.timeMs as number, ...seen.rowsMs);
    this.newestMs = Math.max(this.newestMs, seen.timeMs as number);
  }

  /** Lateness is judged apart. An event that some windows took has had its time looked at. */
  #countLate({ id, unlikelyTime, isAccepted }: Seen): void {
    if (unlikelyTime && !isAccepted) this.#count(id, ...unlikelyTime);
  }

  #unlikelyTime(row: Row, timeMs: number | Rejection): Seen["unlikelyTime"] {
    if (isLikelyTime(timeMs, this.#nowMs)) return undefined;
    const [{ query }, { timeUnit }] = [this.query, this.#settings];
    const time = query.time(row);
    const value = time instanceof Rejection ? null : resolveSpan(time);
    const text = typeof value === "object" ? "" : String(value);
    const unit =
      /^[\d.]+$/.test(text) && !query.timeIsInMs ? likelierUnit(Number(text), timeUnit, this.#nowMs) : undefined;
    if (unit !== undefined) {
      return ["have a time in another unit", `${text} is no likely time in ${timeUnit}. Set TIME_UNIT=${unit}.`];
    }
    if (timeMs instanceof Rejection || timeMs >= LIKELY_FROM_MS) return undefined;
    return ["are from before 1980", `its time is ${formatTime(timeMs)}. Check TIME_FIELD and the producer's clock.`];
  }

  #count(id: string, trouble: Trouble, message: string): void {
    const found = this.#troubles.get(trouble) ?? { count: 0, first: `${id}: ${message}` };
    found.count++;
    this.#troubles.set(trouble, found);
  }

  /** A few bad events are dead letters and no more. Where most are bad, a setting is wrong. */
  #findingsOf(subject: Subject): CheckFinding[] {
    return [...this.#troubles]
      .filter(([trouble]) => TROUBLES[trouble] === subject)
      .map(([trouble, { count, first }]) => {
        // Old events are aggregated like any other.
        const isMost = count > this.#undropped / 2 && trouble !== "are from before 1980";
        const remedy = isMost && trouble === "cannot be decoded" ? this.#adviceOnFormat() : undefined;
        const message = `${this.#share(count)} ${trouble}. The first is ${sentence(first)}`;
        return (isMost ? fault : warning)(subject, message, remedy);
      });
  }

  #adviceOnFormat(): string {
    const { inputFormat = "json" } = this.#settings;
    const isLines =
      inputFormat !== "line-protocol" && formatByContent(this.#undecoded ?? Buffer.of(), {}) === "line-protocol";
    return isLines ? "It looks like line protocol, so set INPUT_FORMAT=line-protocol." : "Check INPUT_FORMAT.";
  }

  #share(count: number): string {
    return `${formatNumber(count)} of ${formatCount(this.engine.ledger.events.events, "event")}`;
  }
}

/**
 * The job's engine, where each look-up is answered at once with null. `accept` sees each event that is in time for a
 * window, unless WHERE drops it without an answer.
 */
function offline(pipeline: Pipeline, accept: (row: Row) => void): EngineOptions {
  const { queries, lookups } = pipeline;
  const [query] = queries;
  if (lookups === undefined) {
    const measure: typeof query.measure = (row, timeMs) => {
      accept(row);
      return query.measure(row, timeMs);
    };
    const lines: typeof query.lines = (row, timeMs) => {
      accept(row);
      return query.lines(row, timeMs);
    };
    // A batch would go past these two.
    return { ...pipeline, queries: [{ ...query, measure, lines }], isUnbatched: true };
  }
  const known = (row: Row): Value | Rejection => {
    accept(row);
    return lookups.known(row) ?? null;
  };
  return { ...pipeline, lookups: { as: lookups.as, known, ask: () => assert.fail("a check makes no look-up") } };
}
