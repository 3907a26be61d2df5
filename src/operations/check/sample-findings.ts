import { formatDuration } from "../../base/duration.js";
import { Rejection, type Row } from "../../base/event.js";
import { formatCount, formatNumber, formatTime } from "../../base/format.js";
import { partitionName } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import { arrivalOf } from "../../engine/front-end.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import type { WindowAssigner } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { futureEvent } from "../../engine/windows/lateness.js";
import type { EventVisitor } from "../../formats/decoder/decoder.js";
import { timeReader } from "../../formats/time/reader.js";
import type { Pipeline } from "../../runtime/source/pipeline.js";
import { sentence } from "../../runtime/status/words.js";
import { type CheckFinding, fault, ok, type Subject, warning } from "./finding.js";

/** A number read in too small a unit lands before this, and one read in too large a unit thousands of years ahead. */
const LIKELY_FROM_MS = Date.UTC(1980, 0, 1);
const LIKELY_AHEAD_MS = 10 * 365 * 86_400_000;

const UNIT_READERS = (["s", "ms", "us", "ns"] as const).map(
  (unit) => [unit, timeReader({ unit, format: "auto", zone: "UTC" })] as const,
);

/** Each kind of trouble, by the words that follow "events". */
const TROUBLES = {
  "cannot be decoded": "events",
  "do not fit the expressions": "events",
  "have no usable time": "time",
  "have a time in another unit": "time",
  "are from before 1980": "time",
  "are from the future": "time",
} as const satisfies Record<string, Subject>;

type Trouble = keyof typeof TROUBLES;

/** What a sample's events show, each partition's in their order. */
export class SampleFindings implements EventVisitor {
  decoded = 0;
  oldestMs = Infinity;
  newestMs = -Infinity;
  readonly #settings: Settings;
  readonly #pipeline: Pipeline;
  readonly #nowMs: number;
  readonly #onEvent: ((row: Row) => void) | undefined;
  readonly #assigner: WindowAssigner;
  readonly #troubles = new Map<Trouble, { count: number; readonly first: string }>();
  /** By partition: its watermark, were there no grace. */
  readonly #shownMs = new Map<string, number>();
  #events = 0;
  #filtered = 0;
  #late = 0;
  #overdueMsMax = 0;

  constructor(settings: Settings, pipeline: Pipeline, nowMs: number, onEvent?: (row: Row) => void) {
    this.#settings = settings;
    this.#pipeline = pipeline;
    this.#nowMs = nowMs;
    this.#onEvent = onEvent;
    this.#assigner = assignerOf(settings);
  }

  fault(row: Row, rejection: Rejection): void {
    this.#events++;
    this.#note("cannot be decoded", row, rejection.message);
  }

  event(row: Row): void {
    const { query, lookups } = this.#pipeline;
    this.#events++;
    this.decoded++;
    this.#onEvent?.(row);
    // WHERE may ask for what a look-up would add.
    const kept = lookups === undefined ? query.keeps(row) : true;
    if (kept === false) this.#filtered++;
    const timeMs = this.#timeOf(row, kept !== false);
    if (timeMs === undefined) return;
    this.#moveWatermark(row, timeMs, kept === true);
    if (kept === false) return;
    this.oldestMs = Math.min(this.oldestMs, timeMs);
    this.newestMs = Math.max(this.newestMs, timeMs);
    const measured = kept === true ? query.measure(row, timeMs) : kept;
    if (measured instanceof Rejection) this.#note("do not fit the expressions", row, measured.message);
  }

  eventFindings(): CheckFinding[] {
    if (this.#events === 0) return [warning("events", "There is no event to try.", "Check again once there are some.")];
    const findings = this.#findingsOf("events");
    const sample = formatCount(this.#events, "event");
    if (this.#filtered > 0 && this.#filtered === this.decoded) {
      findings.push(warning("events", `WHERE keeps none of ${sample}.`, "Check it, unless what it asks for is rare."));
    }
    return findings.length > 0 ? findings : [ok("events", `Decoded the newest ${sample}.`)];
  }

  timeFindings(): CheckFinding[] {
    const findings = this.#findingsOf("time");
    if (this.newestMs === -Infinity) return findings;
    const span = `The events are from ${formatTime(this.oldestMs)} to ${formatTime(this.newestMs)}.`;
    return [...(findings.length > 0 ? findings : [ok("time", span)]), this.#lateness()];
  }

  #lateness(): CheckFinding {
    const grace = `WINDOW_GRACE=${formatDuration(this.#settings.windowGraceMs)}`;
    if (this.#late === 0) return ok("lateness", `None would be late with ${grace}.`);
    const enough = formatDuration((Math.floor(this.#overdueMsMax / 1000) + 1) * 1000);
    const message = `${this.#share(this.#late)} would be late with ${grace}.`;
    return warning("lateness", message, `WINDOW_GRACE=${enough} would take them all, and delay each point that long.`);
  }

  /** Notes what is wrong with the time, where the event `counts`. */
  #timeOf(row: Row, counts: boolean): number | undefined {
    const timeMs = this.#pipeline.timeOf(row);
    const refuse = (trouble: Trouble, message: string): undefined => void (counts && this.#note(trouble, row, message));
    if (!this.#isLikely(timeMs) && !this.#pipeline.query.timeIsRecordTimestamp) {
      const time = this.#pipeline.query.time(row);
      const value = time instanceof Rejection ? null : time;
      const isNumeric = typeof value !== "object" && /^[\d.]+$/.test(String(value));
      const hasUnit = isNumeric && this.#settings.timeUnit !== "auto";
      const [unit] = (hasUnit && UNIT_READERS.find(([, read]) => this.#isLikely(read(value)))) || [];
      if (hasUnit && unit !== undefined) {
        const message = `${String(value)} is no likely time in ${this.#settings.timeUnit}. Set TIME_UNIT=${unit}.`;
        return refuse("have a time in another unit", message);
      }
    }
    if (timeMs instanceof Rejection) return refuse("have no usable time", timeMs.message);
    const arrivalMs = arrivalOf(row.record.timestampMs, this.#nowMs);
    if (timeMs > arrivalMs + this.#settings.maxFutureMs) {
      return refuse("are from the future", futureEvent(timeMs, arrivalMs).message);
    }
    if (timeMs < LIKELY_FROM_MS) {
      refuse("are from before 1980", `its time is ${formatTime(timeMs)}. Check TIME_FIELD and the producer's clock.`);
    }
    return timeMs;
  }

  #isLikely(timeMs: number | Rejection): boolean {
    return typeof timeMs === "number" && timeMs >= LIKELY_FROM_MS && timeMs <= this.#nowMs + LIKELY_AHEAD_MS;
  }

  #moveWatermark({ record }: Row, timeMs: number, counts: boolean): void {
    const partition = partitionName(record);
    const shownMs = this.#shownMs.get(partition) ?? -Infinity;
    this.#shownMs.set(partition, Math.max(shownMs, Math.min(timeMs, arrivalOf(record.timestampMs, this.#nowMs))));
    const overdueMs = shownMs - this.#assigner.end(this.#assigner.lastStartingBy(timeMs));
    if (!counts || overdueMs < this.#settings.windowGraceMs) return;
    this.#late++;
    this.#overdueMsMax = Math.max(this.#overdueMsMax, overdueMs);
  }

  #note(trouble: Trouble, row: Row, message: string): void {
    const seen = this.#troubles.get(trouble) ?? { count: 0, first: `${eventId(row.record, row.index)}: ${message}` };
    seen.count++;
    this.#troubles.set(trouble, seen);
  }

  /** A few bad events are dead letters and no more. Where most are bad, a setting is wrong. */
  #findingsOf(subject: Subject): CheckFinding[] {
    return [...this.#troubles]
      .filter(([trouble]) => TROUBLES[trouble] === subject)
      .map(([trouble, { count, first }]) => {
        // Old events are aggregated like any other.
        const isMost = count > (this.#events - this.#filtered) / 2 && trouble !== "are from before 1980";
        const remedy = isMost && trouble === "cannot be decoded" ? "Check INPUT_FORMAT." : undefined;
        const message = `${this.#share(count)} ${trouble}. The first is ${sentence(first)}`;
        return (isMost ? fault : warning)(subject, message, remedy);
      });
  }

  #share(count: number): string {
    return `${formatNumber(count)} of ${formatCount(this.#events, "event")}`;
  }
}
