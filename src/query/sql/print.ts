import { type Definition, hasNoWindow } from "../definition.js";
import { format, formatPath } from "../expressions/format.js";
import { parseItems } from "../expressions/parse.js";
import type { Item } from "../expressions/syntax.js";
import { hasNoTags } from "../plan.js";
import { formatWindow, onClock } from "../windowing.js";
import { sqlText } from "./dialects.js";
import { formatFrom, formatName } from "./names.js";
import { formatResultClauses } from "./result-clauses.js";

function formatUnnest({ expression, alias }: Item): string {
  return `UNNEST(${sqlText(format(expression))}) AS ${formatPath([alias?.name ?? ""])}`;
}

/** A statement that gives this definition again, under the same settings of the job. */
export function formatSql(definition: Definition, zoneOfJob?: string): string {
  const { aggregates, destination, measurement, topics, where, groupBy, having } = definition;
  const groups = [
    ...(hasNoWindow(definition) ? [] : [formatWindow(definition)]),
    ...(hasNoTags(groupBy) ? [] : [sqlText(groupBy)]),
  ];
  const [only, second] = topics ?? [];
  const from = definition.from ?? (second === undefined && !only?.startsWith("/") ? only : undefined);
  const unnests = definition.unnest === undefined ? [] : parseItems(definition.unnest).map(formatUnnest);
  const sources = [...(from ? [formatFrom(from)] : []), ...unnests];
  const zone = definition.windowZone ?? (onClock(zoneOfJob).windowZone && "UTC");
  const clauses = [
    `SELECT ${sqlText(aggregates)}`,
    `INTO ${destination === undefined ? "" : `${formatName(destination)}.`}${formatName(measurement)}`,
    sources.length === 0 ? undefined : `FROM ${sources.join(", ")}`,
    where && `WHERE ${sqlText(where)}`,
    groups.length > 0 ? `GROUP BY ${groups.join(", ")}` : undefined,
    having && `HAVING ${sqlText(having)}`,
    ...formatResultClauses(definition),
    zone && `tz('${zone}')`,
  ];
  return `${clauses.filter((clause) => clause !== undefined).join("\n")};`;
}
