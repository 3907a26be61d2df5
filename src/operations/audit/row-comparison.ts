import { systemClock } from "../../base/clock.js";
import type { StoredPoint } from "../../connectors/influx/reader.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import { pointId } from "../../engine/ledger/dead-letter.js";
import { encodeSeries, stampIn, stampOf } from "../../formats/line-protocol/encode.js";
import { pointIn, type PointTable } from "../../query/points/point-table.js";
import type { Point } from "../../query/query.js";
import type { AuditFinding, Holdings } from "./comparison.js";
import type { Stretch } from "./plan.js";

const POINTS_PER_STEP = 10_000;

type Fields = StoredPoint["fields"];

/** All the events of one series and time. */
interface Expected {
  readonly point: Point;
  /** For each partition and each replay, its last value of every field. No order holds among those. */
  readonly fields: Map<number | string, Fields>;
  isRefused: boolean;
}

/**
 * Compares the points of a query with no window. None counts as extra, since no time is ever closed to the job: a point
 * that the checkpoint does not know may be of a later event.
 */
export class RowComparison {
  readonly #stretch: Stretch;
  readonly #holdings: Holdings;
  readonly #replayed: ReadonlyMap<string, string>;
  /** By measurement, and then by series and time. */
  readonly #expected = new Map<string, Map<string, Expected>>();
  #size = 0;

  /** `replayed` has the lines that take the place of refused points, by those points' ids. */
  constructor(stretch: Stretch, holdings: Holdings, replayed: ReadonlyMap<string, string>) {
    this.#replayed = replayed;
    this.#stretch = stretch;
    this.#holdings = holdings;
  }

  get size(): number {
    return this.#size;
  }

  async add(window: ClosedWindow): Promise<void> {
    const { refused } = this.#holdings;
    const { destination } = this.#stretch.definition;
    const table = window.table as PointTable;
    let at = 0;
    for (const { text, timeMs, owner } of table.lines) {
      const line = this.#replayed.size > 0 ? this.#replayed.get(pointId(text, destination)) : undefined;
      const point = line === undefined ? pointIn(text, timeMs) : pointIn(line, stampOf(line));
      const points = this.#expected.get(point.measurement) ?? new Map<string, Expected>();
      this.#expected.set(point.measurement, points);
      const key = keyOf(point.tags, stampIn(point.line));
      const expected = points.get(key) ?? { point, fields: new Map<number | string, Fields>(), isRefused: false };
      if (expected.point === point) this.#size++;
      points.set(key, expected);
      const source = line ?? owner;
      expected.fields.set(source, { ...expected.fields.get(source), ...point.fields });
      expected.isRefused ||= refused.size > 0 && refused.has(pointId(point.line, destination));
      if (++at % POINTS_PER_STEP === 0) await systemClock.yieldToEventLoop();
    }
  }

  async *compare(_toMs: number, signal: AbortSignal): AsyncGenerator<AuditFinding, void> {
    for (const [measurement, points] of this.#expected) {
      let [fromMs, lastMs] = [Infinity, -Infinity];
      for (const { point } of points.values())
        [fromMs, lastMs] = [Math.min(fromMs, point.timeMs), Math.max(lastMs, point.timeMs)];
      for await (const stored of this.#holdings.influx.points(measurement, fromMs, lastMs + 1, signal, {
        times: "exact",
      })) {
        const key = keyOf(stored.tags, stored.timeNs as bigint);
        const expected = points.get(key);
        points.delete(key);
        if (expected !== undefined) yield* this.#findings(expected, stored.fields);
      }
      for (const expected of points.values()) yield* this.#findings(expected, undefined);
    }
    this.#expected.clear();
    this.#size = 0;
  }

  #findings({ point, fields, isRefused }: Expected, stored: Fields | undefined): AuditFinding[] {
    const versions = [...fields.values()];
    const held = new Map(Object.entries(stored ?? {}));
    const wrong = Object.entries(Object.assign({}, ...versions) as Fields).filter(
      ([name]) => !held.has(name) || !versions.some((it) => it[name] === held.get(name)),
    );
    if (wrong.length === 0) return [];
    const { assigner } = this.#stretch;
    const { measurement, tags, timeMs } = point;
    const differing = Object.fromEntries([...held].filter(([name]) => wrong.some(([other]) => other === name)));
    return [
      {
        kind: isRefused ? "refused" : stored === undefined ? "missing" : "different",
        measurement,
        tags,
        timeMs,
        windowStartMs: assigner.start(assigner.lastStartingBy(timeMs)),
        expected: Object.fromEntries(wrong),
        ...(stored && { stored: differing }),
      },
    ];
  }
}

function keyOf(tags: Point["tags"], timeNs: bigint): string {
  return `${encodeSeries("", tags)} ${timeNs}`;
}
