/** Tells the fields in a `SELECT` from the tags that it repeats. */
import { format, formatPath } from "../expressions/format.js";
import { type Expression, hasAggregate } from "../expressions/syntax.js";
import { shorten } from "../expressions/values.js";
import { sourceName } from "../scopes.js";
import type { SqlFault, Statement, WrittenItem } from "./statement.js";

const WINDOW_NEEDED = "add one, as in GROUP BY time(1m)";

/** A tag may have its name from `SELECT`, and `GROUP BY` may use that name, as in SQL. */
export function fieldsAndTags(
  statement: Statement,
  faults: SqlFault[],
): { fields: WrittenItem[]; tags: WrittenItem[] } {
  const fields = statement.select.filter(({ expression }) => hasAggregate(expression));
  const tags = [...statement.tags];
  if (fields.length === 0) {
    const problem =
      statement.window === undefined
        ? "a query with no window is not supported; aggregate, as in SELECT last(value) … GROUP BY time(1s)"
        : "a query needs a field with an aggregate, such as count() or sum(bytes)";
    faults.push({ problem, at: statement.at });
    return { fields, tags };
  }
  if (statement.window === undefined) {
    faults.push({ problem: `an aggregate needs a window; ${WINDOW_NEEDED}`, at: statement.groupByAt ?? statement.at });
  }

  const bySpelling = new Map(tags.map(({ expression }, at) => [format(expression), at]));
  const byName = new Map(tags.flatMap(({ alias }, at) => (alias ? [[formatPath([alias.name]), at] as const] : [])));
  for (const item of statement.select.filter(({ expression }) => !hasAggregate(expression))) {
    const { expression, alias } = item;
    const spelling = format(expression);
    const repeated = bySpelling.get(spelling) ?? byName.get(spelling);
    const at = repeated ?? (alias && bySpelling.get(formatPath([alias.name])));
    const tag = at === undefined ? undefined : tags[at];
    if (at === undefined || tag === undefined) {
      faults.push({ problem: strayProblem(expression), at: expression.at });
    } else if (alias !== undefined && tag.alias === undefined) {
      tags[at] = item;
    } else if (alias !== undefined && (alias.name !== tag.alias?.name || repeated === undefined)) {
      faults.push({ problem: "GROUP BY gives this tag another name; name it in one place", at: alias.at });
    }
  }
  return { fields, tags };
}

function strayProblem(expression: Expression): string {
  if (sourceName(expression) === "time") return "every point has its window's time; leave time out of SELECT";
  const shown = shorten(format(expression));
  return `${shown} is neither a tag nor an aggregate; add it to GROUP BY, or write an aggregate such as max(${shown})`;
}
