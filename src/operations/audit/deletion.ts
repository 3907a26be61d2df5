/** The InfluxQL that deletes a stray point, where it deletes nothing else. */
import { HaltError } from "../../base/errors.js";
import { quoted, timeLiteral } from "../../connectors/influx/influxql.js";
import type { InfluxReader, StoredPoint } from "../../connectors/influx/reader.js";

/** One of the two. */
export interface Deletion {
  readonly statement?: string;
  /** Why no statement is safe. */
  readonly noStatement?: string;
}

export class Deletions {
  readonly #influx: InfluxReader;
  /** For each measurement its tag keys, or why nothing in it can be deleted. */
  readonly #tagKeys = new Map<string, readonly string[] | string>();

  constructor(influx: InfluxReader) {
    this.#influx = influx;
  }

  async of(measurement: string, { tags, timeMs }: StoredPoint, signal: AbortSignal): Promise<Deletion> {
    const keys = this.#tagKeys.get(measurement) ?? (await this.#ask(measurement, signal));
    this.#tagKeys.set(measurement, keys);
    if (typeof keys === "string") return { noStatement: keys };
    // It names the tags that the point lacks too, or it would delete every series that has them.
    const values = new Map([...keys.map((key) => [key, ""] as const), ...Object.entries(tags)]);
    const terms = [...values].map(([key, value]) => `${quoted(key)} = ${quoted(value, "'")}`);
    const condition = [...terms, `time = ${timeLiteral(timeMs)}`].join(" AND ");
    return { statement: `DELETE FROM ${quoted(measurement)} WHERE ${condition}` };
  }

  async #ask(measurement: string, signal: AbortSignal): Promise<readonly string[] | string> {
    try {
      return (await this.#influx.reasonAgainstDelete(signal)) ?? (await this.#influx.tagKeys(measurement, signal));
    } catch (error) {
      if (!(error instanceof HaltError)) throw error;
      return `what it would reach is not known (${error.message})`;
    }
  }
}
