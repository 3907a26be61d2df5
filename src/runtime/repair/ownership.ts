/** Which of InfluxDB's points a query has written. Its tags and fields do not tell, since another job may have the same. */
import { isSameWindowing, type WindowAssigner, windowingOf, withWindowing } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { closesOuterEarly, hasOwnTimes, hasStages } from "../../query/plan/stages.js";
import { encodeSeries, encodeTagValue, compareKeys } from "../../formats/line-protocol/encode.js";
import type { PointName } from "../../formats/line-protocol/rewrite.js";
import { shardOfSeries } from "../../query/aggregates/groups.js";
import { AGGREGATE_KINDS } from "../../query/aggregates/kinds.js";
import { type Definition, EVENT_MEASUREMENT, outerOf } from "../../query/plan/definition.js";
import { byName } from "../../query/points/event-names.js";
import { format, formatPath } from "../../query/expressions/format.js";
import type { Expression } from "../../query/expressions/syntax.js";
import { TAG_SEPARATOR } from "../../query/points/key-writer.js";
import { planOf } from "../../query/plan/plan.js";
import { remembersSeries, staleAfterOf } from "../../query/plan/stale-after.js";
import { isWildcard } from "../../query/plan/wildcards.js";
import { compileQuery, type Point, type Query, type SeriesName } from "../../query/query.js";
import { pathsIn } from "../../query/plan/row-layout.js";
import type { DefinitionVersion } from "../checkpoint/checkpoint.js";
import { versionAt } from "../checkpoint/definition-versions.js";
import { stageShardOf } from "../source/routing.js";
import type { WrittenTags } from "./written-tags.js";

/** Of the series and fields that the events have been seen to give. Beyond it, they are found again. */
const SEEN_MAX = 500_000;

const EVERY_GROUP = { having: undefined, orderBy: undefined, limit: undefined, limitBy: undefined };

/** Whether a window that is computed again by the same definition can lack a point or a field that it had. */
export function mayLosePoints(definition: Definition, lookupAs: string): boolean {
  const { having, limit, fill, sessionGapMs, outer } = definition;
  const { where, groupBy, fields } = planOf(definition);
  const expressions = [...groupBy, ...fields].map(({ expression }) => expression).concat(where ?? []);
  return (
    (having ?? limit ?? fill ?? sessionGapMs ?? outer) !== undefined ||
    fields.some(({ expression }) => expression.kind !== "aggregate") ||
    expressions.some((it) => readsLookup(it, lookupAs))
  );
}

export function mayDeleteUnder({ definition, replaced }: DefinitionVersion, lookupAs: string): boolean {
  return replaced !== undefined || mayLosePoints(definition, lookupAs);
}

/** Whether the repair of any of the windows that start then may have something to delete. */
export function mayDeleteIn(
  versions: readonly DefinitionVersion[],
  starts: readonly number[],
  lookupAs: string,
): boolean {
  // A later definition's session of rows may have begun in any of them, and an earlier one's outer window too.
  if (versions.some(({ definition: it }) => it.outer?.sessionGapMs !== undefined || closesOuterEarly(it))) return true;
  return [...new Set(starts.flatMap((startMs) => versionAt(versions, startMs) ?? []))].some((version) =>
    mayDeleteUnder(version, lookupAs),
  );
}

/** How far before and after an earlier definition's point the events may lie that show it to have written that. */
export function evidenceOf(earlier: Definition, today: Definition): { beforeMs: number; afterMs: number } {
  const { longestMs, periods } = assignerOf(earlier);
  const afterMs = isSameWindowing(earlier, today) ? 0 : longestMs;
  const silentMs = compileQuery(earlier).seriesReader?.givesSilent === true ? staleAfterOf(earlier) + longestMs : 0;
  return { beforeMs: afterMs + (periods?.longestMs ?? 0) + silentMs, afterMs };
}

/** The tags whose earlier values the events cannot give again, so that the job must remember them. */
export function tagsToRemember(definition: Definition, lookupAs: string): string[] {
  // A replay may take a group's only row away from its window.
  if (definition.outer !== undefined) return planOf(outerOf(definition)).groupBy.map(({ name }) => name);
  return planOf(definition).groupBy.flatMap(({ name, expression }) => (readsLookup(expression, lookupAs) ? name : []));
}

/** Tells the shard that writes a series of the query. Any other has one too. `template` names their measurement. */
export function shardFinder(
  query: Query,
  shards: number,
  template = query.definition.measurement,
): (series: SeriesName) => number {
  const { definition, eventNames, tagNames } = query;
  if (shards === 1) return () => 0;
  if (hasStages(definition)) return () => stageShardOf(definition, shards);
  const keyTags = planOf(definition)
    .groupBy.map(({ name }) => name)
    .sort(compareKeys);
  const parts = template.split(EVENT_MEASUREMENT);
  return ({ measurement, tags }) => {
    const values = [keyTags.map((name) => valueOf(tags, name)).join(TAG_SEPARATOR)];
    const [start, ownChars] = [(parts[0] as string).length, measurement.length - parts.join("").length];
    if (eventNames.measurement) values.push(measurement.slice(start, start + ownChars / (parts.length - 1)));
    else if (eventNames.tags) values.push("");
    const own = eventNames.tags ? Object.entries(tags).filter(([name]) => !tagNames.includes(name)) : [];
    const key = Buffer.from([...values, ...own.sort(byName).flat()].join(TAG_SEPARATOR));
    return shardOfSeries(key, 0, key.length, shards);
  };
}

/** One definition that has written in a range, with what the range's events show it to have written. */
export class Authorship {
  readonly query: Query;
  readonly #assigner: WindowAssigner;
  readonly #fixedTags: readonly (readonly [string, string])[];
  readonly #lookupAs: string;
  readonly #remembered: readonly string[];
  readonly #written: WrittenTags;
  /** Whether a series has any part that only the events can vouch for. */
  readonly #hasEventTags: boolean;
  /** Series without their remembered tags, and each with those of its fields that a wildcard names. */
  readonly #seen = new Set<string>();

  constructor(definition: Definition, lookupAs: string, written: WrittenTags) {
    const { eventNames, tagNames } = (this.query = compileQuery(definition));
    this.#assigner = assignerOf(definition);
    this.#fixedTags = [...planOf(definition).fixedTags].map(([name, value]) => [name, encodeTagValue(value)]);
    this.#lookupAs = lookupAs;
    this.#remembered = tagsToRemember(definition, lookupAs);
    this.#written = written;
    this.#hasEventTags =
      eventNames.measurement || eventNames.tags || tagNames.length > this.#fixedTags.length + this.#remembered.length;
  }

  /** Whether the definition makes points of this shape. */
  mayHaveWritten({ tags, timeMs }: PointName, field: string): boolean {
    const { definition, tagNames, eventNames } = this.query;
    const assigner = this.#assigner;
    return (
      this.query.writesField(field) &&
      (hasOwnTimes(definition) || assigner.stamp(assigner.firstStampedFrom(timeMs)) === timeMs) &&
      this.#fixedTags.every(([name, value]) => valueOf(tags, name) === value) &&
      (eventNames.tags || Object.keys(tags).every((name) => tagNames.includes(name)))
    );
  }

  /** As far as the points that it has been shown tell. */
  hasWritten(point: PointName, field: string): boolean {
    if (!this.mayHaveWritten(point, field)) return false;
    const isRemembered = this.#written.hasAll(this.#remembered, point.tags);
    if (!isRemembered && !this.#seen.has(encodeSeries(point.measurement, point.tags))) return false;
    if (!this.query.fieldNames.includes(field)) return this.#seen.has(`${this.#seriesOf(point)} ${field}`);
    return !this.#hasEventTags || this.#seen.has(this.#seriesOf(point));
  }

  /** Whether `hasWritten` may say no only because the point's tags are no longer remembered. */
  mayHaveForgotten(point: PointName, field: string): boolean {
    const written = this.#written;
    return (
      written.mayHaveForgotten && this.mayHaveWritten(point, field) && !written.hasAll(this.#remembered, point.tags)
    );
  }

  /** Takes points of its own, or of `everyGroup`. */
  see(points: Iterable<Point>): void {
    for (const point of points) {
      const series = this.#remembered.length === 0 ? point.series : this.#seriesOf(point);
      this.#seen.add(series);
      // An outer query may have more series than are remembered.
      if (this.query.nested !== undefined) this.#seen.add(point.series);
      if (this.query.eventNames.fields) for (const field in point.fields) this.#seen.add(`${series} ${field}`);
    }
  }

  forgetIfFull(): void {
    if (this.#seen.size > SEEN_MAX) this.#seen.clear();
  }

  /** The definition without all that drops a group or needs a look-up, on the windows that `today` has a lineage of. */
  everyGroup(today: Definition): Definition {
    const { definition } = this.query;
    const { outer } = definition;
    const kept = conjunctsOf(planOf(definition).where).filter((it) => !readsLookup(it, this.#lookupAs));
    return {
      ...withWindowing(definition, windowingOf(today)),
      ...EVERY_GROUP,
      ...(outer && { outer: { ...outer, ...EVERY_GROUP, where: undefined } }),
      // The pane of a session's first event has its series, though the session may now be part of an earlier one.
      ...(outer === undefined && { sessionGapMs: undefined }),
      ...(outer === undefined && definition.sessionGapMs !== undefined && { aggregates: "count()" }),
      where: kept.length === 0 ? undefined : kept.map((it) => `(${format(it)})`).join(" and "),
    };
  }

  /** Likewise, but a window needs no other to give the series and fields of its events. An outer query has no such form. */
  everySeries(today: Definition): Definition | undefined {
    const widened = { ...this.everyGroup(today), fill: undefined };
    if (widened.outer !== undefined) return undefined;
    const plan = planOf(widened);
    const fields = plan.fields.map(({ name, expression }) => `${withoutMemory(expression)} as ${formatPath([name])}`);
    return remembersSeries(plan) ? { ...widened, aggregates: fields.join(", ") } : widened;
  }

  #seriesOf({ measurement, tags }: SeriesName): string {
    const others = Object.entries(tags).filter(([name]) => !this.#remembered.includes(name));
    return encodeSeries(measurement, Object.fromEntries(others));
  }
}

/** A field that has a value wherever this one may, and is no counter and no held value. */
function withoutMemory(field: Expression): string {
  if (!isWildcard(field)) return "count()";
  return format(AGGREGATE_KINDS[field.column].overTime ? { ...field, name: "sum", column: "sum" } : field);
}

function valueOf(tags: PointName["tags"], name: string): string {
  return Object.hasOwn(tags, name) ? (tags[name] as string) : "";
}

function readsLookup(expression: Expression, lookupAs: string): boolean {
  return pathsIn([expression], []).some(([first]) => first === lookupAs);
}

function conjunctsOf(condition: Expression | undefined): Expression[] {
  if (condition === undefined) return [];
  return condition.kind === "call" && condition.name === "and" ? condition.args.flatMap(conjunctsOf) : [condition];
}
