/** The InfluxQL that deletes a stray point, where it deletes nothing else. */
import { HaltError } from "../../base/errors.js";
import { conditionOf, deleteStatement } from "../../connectors/influx/influxql.js";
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
    return { statement: deleteStatement(measurement, conditionOf(tags, keys), timeMs) };
  }

  async #ask(measurement: string, signal: AbortSignal): Promise<readonly string[] | string> {
    try {
      const reach = await this.#influx.reachOfDelete(signal);
      if (typeof reach === "string") return reach;
      if (reach.otherPolicies.length > 0) return "InfluxDB would delete from every retention policy of the database";
      return await this.#influx.tagKeys(measurement, signal);
    } catch (error) {
      if (!(error instanceof HaltError)) throw error;
      return `what it would reach is not known (${error.message})`;
    }
  }
}
