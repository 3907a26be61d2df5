import { Rejection } from "../../../base/event.js";
import { parseLine } from "../../../formats/line-protocol/decode.js";

export const POINTS_MAX = 60;
const FIELDS_MAX = 8;

export interface ResultPoint {
  readonly timeMs: number;
  /** One for each of the series' fields, or none where the point lacks it. */
  readonly values: readonly (number | undefined)[];
}

export interface ResultSeries {
  /** No other series of its query has had it in this process. */
  readonly id: number;
  readonly measurement: string;
  readonly tags: Readonly<Record<string, string>>;
  /** The first few whose values were numbers. */
  readonly fields: readonly string[];
  /** Oldest first. */
  readonly points: readonly ResultPoint[];
}

interface KeptPoint {
  timeMs: number;
  values: ResultPoint["values"];
  /** Until it is read. */
  line: string | undefined;
}

interface ParsedLine extends Pick<ResultSeries, "measurement" | "tags"> {
  readonly fields: Readonly<Record<string, unknown>>;
}

/** The last points of one series, one at most in each `stepMs`. */
export class KeptSeries {
  /** What its lines begin with. */
  readonly prefix: Buffer;
  readonly #id: number;
  readonly #stepMs: number;
  readonly #fields: string[] = [];
  readonly #points: KeptPoint[] = [];
  #names: Pick<ResultSeries, "measurement" | "tags"> | undefined;

  /** `key` is the measurement and the tags, as lines have them. */
  constructor(id: number, key: string, stepMs: number) {
    this.#id = id;
    this.prefix = Buffer.from(`${key} `);
    this.#stepMs = stepMs;
  }

  get lastMs(): number {
    return this.#points.at(-1)?.timeMs ?? -Infinity;
  }

  /** A repaired point takes the place of the first one. */
  add(line: string, timeMs: number): void {
    const points = this.#points;
    const stepEndMs = (Math.floor(timeMs / this.#stepMs) + 1) * this.#stepMs;
    let at = points.length;
    while (at > 0 && (points[at - 1] as KeptPoint).timeMs >= stepEndMs) at--;
    const before = at > 0 ? points[at - 1] : undefined;
    if (before === undefined || before.timeMs < stepEndMs - this.#stepMs) {
      points.splice(at, 0, { timeMs, values: [], line });
      if (points.length > POINTS_MAX) points.shift();
    } else if (timeMs >= before.timeMs) {
      before.timeMs = timeMs;
      before.line = line;
    }
  }

  read(): ResultSeries {
    const fields = this.#fields;
    for (const point of this.#points) {
      if (point.line === undefined) continue;
      const parsed = parse(point.line);
      const numberOf = (name: string): number | undefined => {
        const value = parsed.fields[name];
        return typeof value === "number" || typeof value === "bigint" ? Number(value) : undefined;
      };
      for (const name in parsed.fields) {
        if (fields.length === FIELDS_MAX) break;
        if (numberOf(name) !== undefined && !fields.includes(name)) fields.push(copyOf(name));
      }
      point.values = fields.map(numberOf);
      point.line = undefined;
    }
    const { measurement, tags } = (this.#names ??= parse(`${this.prefix.toString()}any=0`));
    return { id: this.#id, measurement, tags, fields, points: this.#points };
  }
}

/** A replayed point is as its user corrected it, and InfluxDB may take what Weir cannot read. */
function parse(line: string): ParsedLine {
  const parsed = parseLine(line);
  return parsed instanceof Rejection ? { measurement: "", tags: {}, fields: {} } : (parsed as unknown as ParsedLine);
}

/** A slice would keep all of the text that it was cut from in memory. */
function copyOf(text: string): string {
  return Buffer.from(text).toString();
}
