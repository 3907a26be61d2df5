import { ConfigError } from "../../base/errors.js";
import { encodeTagValue } from "../../formats/line-protocol/encode.js";
import { quote } from "../../formats/text/text.js";
import { nameOf } from "../../query/plan/definition.js";
import { planOf } from "../../query/plan/plan.js";
import type { Query, SeriesName } from "../../query/query.js";

/** InfluxDB lets no tag have this name. */
const MEASUREMENT = "_measurement";

/** The series that a user has named by its tags, as InfluxDB shows them. It has the job's `TAGS` unasked. */
export class SeriesChoice implements SeriesName {
  readonly measurement: string;
  readonly tags: Readonly<Record<string, string>>;
  readonly #pairs: readonly (readonly [string, string])[];

  /** Throws a ConfigError where the query can make no such series. */
  constructor({ definition, tagNames, eventNames }: Query, given: ReadonlyMap<string, string>) {
    const refusal = (message: string): ConfigError => new ConfigError([{ setting: "TAG=VALUE", message }]);
    const own = [...given].filter(([name]) => name !== MEASUREMENT);
    const unknown = own.find(([name]) => !eventNames.tags && !tagNames.includes(name));
    if (unknown !== undefined) {
      const known = tagNames.length > 0 ? `It has ${tagNames.map(quote).join(", ")}.` : "It has none.";
      throw refusal(`${nameOf(definition)} has no tag ${quote(unknown[0])} at that time. ${known}`);
    }
    if (eventNames.measurement && !given.has(MEASUREMENT)) {
      throw refusal(
        `${nameOf(definition)} writes several measurements. Name the point's, as in ${MEASUREMENT}=cpu_5m.`,
      );
    }
    const fixed = Array.from(planOf(definition).fixedTags, ([name, value]) => [name, encodeTagValue(value)] as const);
    this.measurement = given.get(MEASUREMENT) ?? definition.measurement;
    this.#pairs = [...new Map([...fixed, ...own])].filter(([, value]) => value !== "");
    this.tags = Object.fromEntries(this.#pairs);
  }

  is(other: SeriesName): boolean {
    return this.isPartOf(other) && Object.values(other.tags).filter(Boolean).length === this.#pairs.length;
  }

  isPartOf({ measurement, tags }: SeriesName): boolean {
    return measurement === this.measurement && this.#pairs.every(([name, value]) => tags[name] === value);
  }
}
