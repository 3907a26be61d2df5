import { formatDuration } from "../../base/duration.js";
import type { Definition } from "../definition.js";
import { hasNoTags } from "../plan.js";
import { sqlText } from "./dialects.js";
import { formatFrom, formatName } from "./names.js";

/** A statement that gives this definition again, under the same settings of the job. */
export function formatSql(definition: Definition): string {
  const { aggregates, destination, measurement, topics, where, groupBy, having } = definition;
  const [size, slide] = [definition.windowSizeMs, definition.windowSlideMs].map(formatDuration);
  const window = size === slide ? `time(${size})` : `hop(${slide}, ${size})`;
  const [only, second] = topics ?? [];
  const from = definition.from ?? (second === undefined && !only?.startsWith("/") ? only : undefined);
  const clauses = [
    `SELECT ${sqlText(aggregates)}`,
    `INTO ${destination === undefined ? "" : `${formatName(destination)}.`}${formatName(measurement)}`,
    from && `FROM ${formatFrom(from)}`,
    where && `WHERE ${sqlText(where)}`,
    `GROUP BY ${window}${hasNoTags(groupBy) ? "" : `, ${sqlText(groupBy)}`}`,
    having && `HAVING ${sqlText(having)}`,
  ];
  return `${clauses.filter((clause) => clause !== undefined).join("\n")};`;
}
