/** Picks each window's first groups, for `ORDER BY … LIMIT`. */
import type { Value } from "../../base/event.js";
import { compareKeys } from "../../formats/line-protocol/encode.js";
import type { TimeOptions } from "../../formats/time/reader.js";
import { seriesOfKey } from "../aggregates/groups.js";
import type { GroupResult } from "../aggregates/table.js";
import { compileOfGroup, type OfGroup } from "../plan/clause-scope.js";
import type { Scalar } from "../expressions/syntax.js";
import { TAG_SEPARATOR } from "./key-writer.js";
import type { PointFormatter } from "./points.js";
import type { Top } from "../plan/top.js";

const GROUPS_PER_STEP = 10_000;

interface Candidate {
  readonly key: string;
  readonly values: readonly Value[];
}

/** Those of one value of `BY` that may still be among the first. */
interface Shortlist {
  readonly candidates: Candidate[];
  /** A group that comes after this one is not. */
  last: Candidate | undefined;
}

export class Ranking {
  readonly #top: Top;
  readonly #formatter: PointFormatter;
  readonly #valuesOf: OfGroup<Value[]>;
  /** The places in a key of the tags of `BY`. */
  readonly #by: readonly number[];

  constructor(top: Top, formatter: PointFormatter, times: TimeOptions) {
    this.#top = top;
    this.#formatter = formatter;
    this.#by = top.by.map((name) => formatter.keyTags.findIndex((tag) => tag.name === name));
    this.#valuesOf = compileOfGroup(
      (compiler) => {
        const keys = top.keys.map(({ expression }) => compiler.scalar(expression));
        return (row) => keys.map((evaluate) => evaluate(row));
      },
      (key) => formatter.tags(key),
      times,
    );
  }

  /** The results of the first series among those that HAVING keeps. It yields after each small step. */
  *pick(table: { results(): Iterable<GroupResult> }): Generator<undefined, GroupResult[]> {
    const results: GroupResult[] = [];
    const shortlists = new Map<string, Shortlist>();
    for (const result of table.results()) if (results.push(result) % GROUPS_PER_STEP === 0) yield;
    let count = 0;
    for (const { key, fields } of namedFields(results)) {
      if (++count % GROUPS_PER_STEP === 0) yield;
      if (!this.#formatter.holds(fields, key)) continue;
      const by = this.#by.length > 0 ? this.#byOf(key) : "";
      let shortlist = shortlists.get(by);
      if (shortlist === undefined) shortlists.set(by, (shortlist = { candidates: [], last: undefined }));
      const candidate = { key, values: this.#valuesOf(fields, key) };
      if (shortlist.last && this.#compare(candidate, shortlist.last) > 0) continue;
      if (shortlist.candidates.push(candidate) >= 2 * this.#top.limit) this.#cut(shortlist);
    }
    const kept = new Set<string>();
    for (const shortlist of shortlists.values()) {
      if (shortlist.candidates.length > this.#top.limit) this.#cut(shortlist);
      for (const { key } of shortlist.candidates) kept.add(key);
    }
    return results.filter(({ key }) => kept.has(seriesOfKey(key)));
  }

  #byOf(key: string): string {
    const tags = key.split(TAG_SEPARATOR);
    return this.#by.map((at) => tags[at]).join(TAG_SEPARATOR);
  }

  #cut(shortlist: Shortlist): void {
    shortlist.candidates.sort((a, b) => this.#compare(a, b)).length = this.#top.limit;
    shortlist.last = shortlist.candidates.at(-1);
  }

  /** Nulls come last, and ties go by the tags' text. */
  #compare(a: Candidate, b: Candidate): number {
    const { keys } = this.#top;
    for (let at = 0; at < keys.length; at++) {
      const [one, other] = [a.values[at] as Scalar | null, b.values[at] as Scalar | null];
      if (one === other) continue;
      if (one === null || other === null) return one === null ? 1 : -1;
      const order = compareScalars(one, other);
      if (order !== 0) return keys[at]?.isDescending ? -order : order;
    }
    return compareKeys(a.key, b.key);
  }
}

/** Each series once, with the values of its group that no wildcard has made. */
function namedFields(results: readonly GroupResult[]): readonly Pick<GroupResult, "key" | "fields">[] {
  if (results.every(({ key }) => seriesOfKey(key) === key)) return results;
  const bySeries = new Map<string, GroupResult["fields"]>();
  for (const { key, fields } of results) {
    const series = seriesOfKey(key);
    if (series === key) bySeries.set(key, fields);
    else if (!bySeries.has(series)) bySeries.set(series, []);
  }
  return Array.from(bySeries, ([key, fields]) => ({ key, fields }));
}

/** Numbers come before texts, which go by their code points. */
function compareScalars(a: Scalar, b: Scalar): number {
  if (typeof a === "string") return typeof b === "string" ? compareKeys(a, b) : 1;
  return typeof b === "string" ? -1 : Number(a > b) - Number(a < b);
}
