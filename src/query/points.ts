import type { GroupResult } from "./aggregates/table.js";
import {
  compareKeys,
  encodeTagValue,
  escapeKey,
  escapeMeasurement,
  seriesBytesAllowed,
} from "../formats/line-protocol/encode.js";
import { isInteger } from "./fields.js";
import { TAG_SEPARATOR } from "./key-writer.js";
import type { Named, Plan } from "./plan.js";

interface Tag {
  readonly name: string;
  /** `,name=` */
  readonly prefix: string;
  /** Its encoded value, given those in a group's key. Empty for none. */
  readonly valueIn: (keyValues: readonly string[]) => string;
}

/** Makes points of a table's results. */
export class PointFormatter {
  /** GROUP_BY in the order of the values in a group's key: by name, since the order as written has no meaning. */
  readonly keyTags: readonly Named[];
  readonly maxSeriesBytes: number;
  readonly #measurement: string;
  readonly #tags: readonly Tag[];
  readonly #sortedTags: readonly Tag[];
  readonly #fields: readonly { readonly prefix: string; readonly suffix: string }[];

  constructor({ measurement, groupBy, fixedTags, fields }: Plan) {
    const tag = (name: string, valueIn: Tag["valueIn"]): Tag => ({ name, prefix: `,${escapeKey(name)}=`, valueIn });
    this.keyTags = groupBy.toSorted((a, b) => compareKeys(a.name, b.name));
    this.maxSeriesBytes = seriesBytesAllowed(fields.map(({ name }) => name));
    this.#measurement = escapeMeasurement(measurement);
    this.#tags = [
      ...groupBy.map((each) => {
        const at = this.keyTags.indexOf(each);
        return tag(each.name, (keyValues) => keyValues[at] as string);
      }),
      ...Array.from(fixedTags, ([name, value]) => {
        const encoded = encodeTagValue(value);
        return tag(name, () => encoded);
      }),
    ];
    this.#sortedTags = this.#tags.toSorted((a, b) => compareKeys(a.name, b.name));
    this.#fields = fields.map(({ name, expression }) => ({
      prefix: `${escapeKey(name)}=`,
      suffix: isInteger(expression) ? "i" : "",
    }));
  }

  /** A key of up to this many bytes gives a series that fits, even if every byte has to be escaped. */
  get safeKeyBytes(): number {
    const longestFrame = this.series(this.keyTags.map(() => "x").join(TAG_SEPARATOR));
    return Math.floor((this.maxSeriesBytes - Buffer.byteLength(longestFrame)) / 2);
  }

  series(key: string): string {
    const keyValues = key.split(TAG_SEPARATOR);
    let series = this.#measurement;
    for (const { prefix, valueIn } of this.#sortedTags) {
      const value = valueIn(keyValues);
      if (value !== "") series += prefix + escapeKey(value);
    }
    return series;
  }

  tags(key: string): Record<string, string> {
    const keyValues = key.split(TAG_SEPARATOR);
    const pairs = this.#tags.map(({ name, valueIn }) => [name, valueIn(keyValues)] as const);
    return Object.fromEntries(pairs.filter(([, value]) => value !== ""));
  }

  line({ key, fields }: GroupResult, timeMs: number): string | undefined {
    const pairs: string[] = [];
    this.#fields.forEach(({ prefix, suffix }, at) => {
      const value = fields[at] ?? null;
      if (value !== null) pairs.push(`${prefix}${value}${suffix}`);
    });
    // Joined, the line is one flat string, which takes far less memory than the pieces that `+` would keep.
    return pairs.length === 0 ? undefined : [this.series(key), pairs.join(","), timeMs].join(" ");
  }
}
