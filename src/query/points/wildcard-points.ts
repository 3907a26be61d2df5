import { pick } from "../../base/event.js";
import { parseLine } from "../../formats/line-protocol/decode.js";
import { encodeFieldValue, escapeKey } from "../../formats/line-protocol/encode.js";
import { FIELD_MARK } from "../aggregates/groups.js";
import type { GroupResult, GroupTable } from "../aggregates/table.js";
import { fieldTypeOf } from "../plan/fields.js";
import { format } from "../expressions/format.js";
import type { Named, Plan } from "../plan/plan.js";
import type { Fields, Point, PointFormatter } from "./points.js";
import { isWildcard, templateOf } from "../plan/wildcards.js";

/** One of a query's fields. */
interface Source {
  /** Its place among a group's results. */
  readonly at: number;
  readonly spell: (value: NonNullable<GroupResult["fields"][number]>) => string;
}

interface Template extends Source {
  readonly before: string;
  readonly after: string;
  readonly isCount: boolean;
}

/** All that a window has of one series at one time. */
interface Parts {
  readonly key: string;
  readonly timeMs: number | undefined;
  named: GroupResult["fields"];
  nonFinite: number;
  /** `rank` is the place of its template. */
  readonly fields: { name: string; readonly rank: number; readonly text: string }[];
}

/** Puts the groups of a series' fields together as one point. */
export class WildcardPoints {
  readonly #formatter: PointFormatter;
  readonly #named: readonly (Source & { readonly name: string })[];
  /** Of two that give one name, the first keeps it. The order in which they were written has no meaning. */
  readonly #templates: readonly Template[];
  readonly #tagNames: readonly string[];

  constructor({ fields, groupBy, fixedTags }: Plan, formatter: PointFormatter) {
    const sources = fields.map((field, at) => {
      const type = fieldTypeOf(field.expression);
      const isQuoted = type === "string" && !isWildcard(field.expression);
      const spell: Source["spell"] = (it) =>
        isQuoted ? encodeFieldValue(it) : type === "integer" ? `${it}i` : `${it}`;
      return { ...field, at, spell };
    });
    this.#formatter = formatter;
    this.#tagNames = [...groupBy.map(({ name }) => name), ...fixedTags.keys()];
    this.#named = sources.filter(({ expression }) => !isWildcard(expression));
    this.#templates = sources
      .sort((a, b) => b.name.length - a.name.length || compare(spellingOf(a), spellingOf(b)))
      .flatMap((source) => {
        if (!isWildcard(source.expression)) return [];
        const [before, after] = templateOf(source);
        return { ...source, before, after, isCount: source.expression.column === "count" };
      });
  }

  *points(table: Pick<GroupTable, "results">, stampMs: number): Generator<Point, void> {
    for (const parts of this.#bySeries(table).values()) {
      const { key, timeMs = stampMs } = parts;
      if (this.#named.length + parts.fields.length === 0 || !this.#formatter.holds(parts.named, key)) continue;
      yield this.#pointOf(key, parts, timeMs);
    }
  }

  #bySeries(table: Pick<GroupTable, "results">): Map<string, Parts> {
    const all = new Map<string, Parts>();
    for (const { key, fields, nonFinite, timeMs } of table.results()) {
      const [series = "", name] = key.split(FIELD_MARK);
      const id = timeMs === undefined ? series : series + FIELD_MARK + timeMs;
      let parts = all.get(id);
      if (parts === undefined) all.set(id, (parts = { key: series, timeMs, named: [], nonFinite: 0, fields: [] }));
      parts.nonFinite += nonFinite;
      if (name === undefined) parts.named = fields;
      else parts.fields.push(...this.#fieldsOf(name, fields));
    }
    return all;
  }

  #fieldsOf(name: string, values: GroupResult["fields"]): Parts["fields"] {
    return this.#templates.flatMap(({ at, spell, before, after, isCount }, rank) => {
      const value = values[at] ?? null;
      // A count is 0 in the groups that it has not taken.
      return value === null || (isCount && value === 0)
        ? []
        : { name: before + name + after, rank, text: spell(value) };
    });
  }

  #pointOf(key: string, { named, nonFinite, fields }: Parts, timeMs: number): Point {
    const formatter = this.#formatter;
    const [series, tags] = [formatter.series(key), formatter.tags(key)];
    const own = this.#named.flatMap(({ name, at, spell }) => {
      const value = named[at] ?? null;
      return value === null ? [] : { name, text: spell(value) };
    });
    settleNames(fields, [...this.#tagNames, ...Object.keys(tags), ...this.#named.map(({ name }) => name)]);
    const fieldSet = [...own, ...fields].map(({ name, text }) => `${escapeKey(name)}=${text}`).join(",");
    const exact = (): [string, Fields[string] | bigint][] =>
      Object.entries((pick(parseLine(`m ${fieldSet}`), ["fields"]) ?? {}) as Fields);
    return {
      ...{ timeMs, nonFinite, series, tags, measurement: formatter.measurement(key), hasFields: fieldSet !== "" },
      line: (fieldSet === "" ? [series, timeMs] : [series, fieldSet, timeMs]).join(" "),
      get values() {
        return exact().map(([, value]) => value);
      },
      get fields() {
        return Object.fromEntries(exact().map(([name, it]) => [name, typeof it === "bigint" ? Number(it) : it]));
      },
    };
  }
}

/** Sorts the fields. One whose name is taken gets the first of `_1`, `_2` and so on that makes a free one. */
function settleNames(fields: Parts["fields"], reserved: readonly string[]): void {
  fields.sort((a, b) => compare(a.name, b.name) || a.rank - b.rank);
  const taken = new Set(reserved);
  const clashing = fields.filter(({ name }) => taken.size === taken.add(name).size);
  for (const field of clashing) {
    let number = 1;
    while (taken.has(`${field.name}_${number}`)) number++;
    taken.add((field.name = `${field.name}_${number}`));
  }
}

function spellingOf({ name, expression }: Named): string {
  return `${name}\n${format(expression)}`;
}

function compare(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}
