import { systemClock } from "../../base/clock.js";
import type { InfluxReader, StoredPoint } from "../../connectors/influx/reader.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { windowOfPoint } from "../../engine/results/reach.js";
import { pointId } from "../../engine/ledger/dead-letter.js";
import { encodeTagValue } from "../../formats/line-protocol/encode.js";
import { type Definition, repairMeasurementFor } from "../../query/plan/definition.js";
import { planOf } from "../../query/plan/plan.js";
import { compileQuery, type Point, type Query } from "../../query/query.js";
import { differingFields } from "../../runtime/repair/differing-fields.js";
import { type Deletion, Deletions } from "./deletion.js";
import type { Stretch } from "./plan.js";

const POINTS_PER_STEP = 10_000;

type Fields = StoredPoint["fields"];

/** It tells of a deletion where writing cannot put the point right. */
export interface AuditFinding extends Deletion {
  /** Only where the job has several. */
  readonly query?: string;
  /** `refused`: missing or different because InfluxDB refused the point, which is an open dead letter. */
  readonly kind: "missing" | "different" | "extra" | "refused";
  readonly measurement: string;
  readonly tags: Readonly<Record<string, string>>;
  readonly timeMs: number;
  readonly windowStartMs: number;
  /** Of a point that differs, only the fields that do. */
  readonly expected?: Fields;
  readonly stored?: Fields;
}

export interface Holdings {
  readonly influx: InfluxReader;
  /** REPAIR_MEASUREMENT. The points there stand in for those in a query's own measurement, unless it is that one. */
  readonly repairTemplate: string;
  /** The ids of the open dead letters of points. */
  readonly refused: ReadonlySet<string>;
}

interface Writer {
  readonly query: Query;
  readonly fixedTags: readonly (readonly [string, string])[];
  /** It has written no point of an earlier time. */
  readonly fromMs: number;
}

/** Collects the points of some windows, and then compares them with what one query finds in their time. */
export class Comparison {
  readonly #stretch: Stretch;
  readonly #holdings: Holdings;
  /** The stretch's own definition, and the later ones that have given points in it. */
  readonly #writers = new Map<Definition, Writer>();
  readonly #deletions: Deletions;
  /** By measurement. Of those that come from events, it judges the ones that it has met. */
  readonly #expected = new Map<string, Map<string, Point>>();
  #size = 0;
  #fromMs: number;
  /** From this time on InfluxDB may rightly hold more points, such as the sessions that have ended since the checkpoint. */
  #incompleteFromMs = Infinity;

  constructor(stretch: Stretch, holdings: Holdings) {
    this.#stretch = stretch;
    this.#holdings = holdings;
    this.#deletions = new Deletions(holdings.influx);
    this.#writerOf(stretch.definition, -Infinity);
    this.#fromMs = stretch.assigner.stamp(stretch.first);
  }

  /** How many points wait to be compared. */
  get size(): number {
    return this.#size;
  }

  async add(window: ClosedWindow): Promise<void> {
    if (window.restBy !== undefined) this.#incompleteFromMs = Math.min(this.#incompleteFromMs, window.stampMs);
    if (this.#stretch.unsettled.has(this.#windowAt(window.stampMs))) return;
    await this.#expect(this.#stretch.definition, window);
    for (const later of window.later ?? []) await this.#expect(later.query.definition, later);
  }

  async #expect(definition: Definition, window: ClosedWindow): Promise<void> {
    for (const point of this.#writerOf(definition, window.stampMs).query.points(window)) {
      if (!point.hasFields) continue;
      const { measurement, tags, timeMs } = point;
      if (!this.#expected.has(measurement)) this.#expected.set(measurement, new Map());
      this.#expected.get(measurement)?.set(keyOf(tags, timeMs), point);
      if (++this.#size % POINTS_PER_STEP === 0) await systemClock.yieldToEventLoop();
    }
  }

  /** Judges all times from the end of the last call up to `toMs`, those of windows with no events too. */
  async *compare(toMs: number, signal: AbortSignal): AsyncGenerator<AuditFinding, void> {
    for (const [measurement, points] of this.#expected) yield* this.#compareIn(measurement, points, toMs, signal);
    [this.#fromMs, this.#size] = [toMs, 0];
  }

  async *#compareIn(
    own: string,
    points: Map<string, Point>,
    toMs: number,
    signal: AbortSignal,
  ): AsyncGenerator<AuditFinding, void> {
    const { influx, repairTemplate } = this.#holdings;
    const repairMeasurement = repairMeasurementFor(repairTemplate, { measurement: own });
    const repaired = new Set<string>();
    for (const measurement of new Set([repairMeasurement, own])) {
      let lastKey: string | undefined;
      for await (const point of influx.points(measurement, this.#fromMs, toMs, signal)) {
        const stored = this.#ownFields(own, point);
        const key = keyOf(point.tags, point.timeMs);
        const isRepeat = key === lastKey;
        lastKey = key;
        if (stored === undefined || repaired.has(key)) continue;
        const result = points.get(key);
        if (result === undefined && point.timeMs >= this.#incompleteFromMs) continue;
        points.delete(key);
        if (measurement !== own && result !== undefined) repaired.add(key);
        const finding: AuditFinding | undefined = result
          ? this.#difference(measurement, point, stored, result)
          : { kind: "extra", ...this.#place(measurement, point), stored };
        if (finding === undefined) continue;
        // A write adds to a point's fields, and takes none away.
        const { expected = {} } = finding;
        if (Object.keys(finding.stored ?? {}).every((name) => Object.hasOwn(expected, name))) yield finding;
        else if (isRepeat) yield { ...finding, noStatement: "another point lies in the same millisecond" };
        else if (Object.keys(stored).length < Object.keys(point.fields).length) {
          yield { ...finding, noStatement: "the point has another writer's fields too" };
        } else yield { ...finding, ...(await this.#deletions.of(measurement, point, signal)) };
      }
    }
    for (const point of points.values()) {
      yield {
        kind: this.#wasRefused(point) ? "refused" : "missing",
        ...this.#place(own, point),
        expected: point.fields,
      };
    }
    points.clear();
  }

  /** `undefined` for a point that is not to be judged: another writer's, or of a window that is not settled. */
  #ownFields(measurement: string, { tags, fields, timeMs }: StoredPoint): Fields | undefined {
    if (this.#stretch.unsettled.has(this.#windowAt(timeMs))) return undefined;
    const writers = [...this.#writers.values()].filter(
      ({ query: { definition, tagNames, eventNames }, fixedTags, fromMs }) =>
        timeMs >= fromMs &&
        (eventNames.measurement || definition.measurement === measurement) &&
        fixedTags.every(([name, value]) => (tags[name] ?? "") === value) &&
        (eventNames.tags || Object.keys(tags).every((name) => tagNames.includes(name))),
    );
    const kept = Object.entries(fields).filter(([name]) => writers.some(({ query }) => query.writesField(name)));
    return kept.length === 0 ? undefined : Object.fromEntries(kept);
  }

  #writerOf(definition: Definition, fromMs: number): Writer {
    let writer = this.#writers.get(definition);
    if (writer === undefined) {
      const fixedTags = [...planOf(definition).fixedTags].map(
        ([name, value]) => [name, encodeTagValue(value)] as const,
      );
      this.#writers.set(definition, (writer = { query: compileQuery(definition), fixedTags, fromMs }));
      const { measurement } = definition;
      if (!writer.query.eventNames.measurement && !this.#expected.has(measurement))
        this.#expected.set(measurement, new Map());
    }
    return writer;
  }

  #difference(measurement: string, point: StoredPoint, stored: Fields, result: Point): AuditFinding | undefined {
    const differing = differingFields(result.fields, stored);
    if (differing.length === 0) return undefined;
    const only = (fields: Fields): Fields =>
      Object.fromEntries(Object.entries(fields).filter(([name]) => differing.includes(name)));
    return {
      kind: this.#wasRefused(result) ? "refused" : "different",
      ...this.#place(measurement, point),
      expected: only(result.fields),
      stored: only(stored),
    };
  }

  #place(
    measurement: string,
    { tags, timeMs }: Pick<StoredPoint, "tags" | "timeMs">,
  ): Pick<AuditFinding, "measurement" | "tags" | "timeMs" | "windowStartMs"> {
    return { measurement, tags, timeMs, windowStartMs: this.#stretch.assigner.start(this.#windowAt(timeMs)) };
  }

  #windowAt(stampMs: number): number {
    return windowOfPoint(this.#stretch.assigner, stampMs);
  }

  #wasRefused(point: Point): boolean {
    const { refused } = this.#holdings;
    return refused.size > 0 && refused.has(pointId(point.line, this.#stretch.definition.destination));
  }
}

function keyOf(tags: StoredPoint["tags"], timeMs: number): string {
  return JSON.stringify([timeMs, Object.entries(tags).sort(([a], [b]) => (a < b ? -1 : 1))]);
}
