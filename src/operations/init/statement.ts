/** Lays a drafted query out as SQL for a person to edit. */
import { hasNoTags } from "../../query/plan/definition.js";
import { sqlText } from "../../query/sql/dialects.js";
import { formatName } from "../../query/sql/names.js";
import { formatWindow, type WindowDefinition } from "../../query/plan/windowing.js";
import type { TagsAndFields } from "./selection.js";
import type { Shape } from "./shapes.js";

export interface DraftQuery extends TagsAndFields {
  readonly measurement: string;
  readonly unnest: Shape["unnest"];
  readonly where: string | undefined;
  readonly windows: WindowDefinition;
}

/** It holds names, and no value from an event but the name of a Telegraf metric. */
export function statementOf(query: DraftQuery): string {
  const { fields, measurement, unnest, where, groupBy } = query;
  const groups = [formatWindow(query.windows), ...(hasNoTags(groupBy) ? [] : [sqlText(groupBy)])];
  const clauses = [
    `SELECT\n  ${fields.map(sqlText).join(",\n  ")}`,
    `INTO ${formatName(measurement)}`,
    unnest && `FROM UNNEST(${sqlText(unnest.list)}) AS ${unnest.alias}`,
    where && `WHERE ${sqlText(where)}`,
    `GROUP BY ${groups.join(", ")}`,
  ];
  return `${clauses.filter((clause) => clause !== undefined).join("\n")};`;
}
