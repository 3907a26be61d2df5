import { type Definition, hasNoTags, hasNoWindow, outerOf } from "../plan/definition.js";
import { format, formatPath } from "../expressions/format.js";
import { parseItems } from "../expressions/parse.js";
import type { Item } from "../expressions/syntax.js";
import { formatWindow, onClock } from "../plan/windowing.js";
import { sqlText } from "./dialects.js";
import { formatFrom, formatName } from "./names.js";
import { formatResultClauses } from "./result-clauses.js";

function formatUnnest({ expression, alias }: Item): string {
  return `UNNEST(${sqlText(format(expression))}) AS ${formatPath([alias?.name ?? ""])}`;
}

/** A statement that gives this definition again, under the same settings of the job. */
export function formatSql(definition: Definition, zoneOfJob?: string): string {
  const { destination, measurement, topics } = definition;
  const [only, second] = topics ?? [];
  const from = definition.from ?? (second === undefined && !only?.startsWith("/") ? only : undefined);
  const unnests = definition.unnest === undefined ? [] : parseItems(definition.unnest).map(formatUnnest);
  const sources = [...(from ? [formatFrom(from)] : []), ...unnests];
  const into = `INTO ${destination === undefined ? "" : `${formatName(destination)}.`}${formatName(measurement)}`;
  if (definition.outer === undefined) return `${clausesOf(definition, into, sources, zoneOfJob).join("\n")};`;
  const outer = outerOf(definition);
  const inner = clausesOf(definition, undefined, sources, outer.windowZone);
  const nested = `(\n  ${inner.join("\n  ")}\n)`;
  return `${clausesOf(outer, into, [nested], zoneOfJob).join("\n")};`;
}

/** `givenZone` is the one that the query would have with no `tz()`. */
function clausesOf(
  definition: Definition,
  into: string | undefined,
  sources: readonly string[],
  givenZone: string | undefined,
): string[] {
  const { aggregates, where, groupBy, having } = definition;
  const groups = [
    ...(hasNoWindow(definition) ? [] : [formatWindow(definition)]),
    ...(hasNoTags(groupBy) ? [] : [sqlText(groupBy)]),
  ];
  const zone = definition.windowZone ?? (onClock(givenZone).windowZone && "UTC");
  const clauses = [
    `SELECT ${sqlText(aggregates)}`,
    into,
    sources.length === 0 ? undefined : `FROM ${sources.join(", ")}`,
    where && `WHERE ${sqlText(where)}`,
    groups.length > 0 ? `GROUP BY ${groups.join(", ")}` : undefined,
    having && `HAVING ${sqlText(having)}`,
    ...formatResultClauses(definition),
    zone && `tz('${zone}')`,
  ];
  return clauses.filter((clause) => clause !== undefined);
}
