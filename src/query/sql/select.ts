/** Tells the fields in a `SELECT` from the tags that it repeats. */
import { format, formatPath } from "../expressions/format.js";
import { type Expression, hasAggregate } from "../expressions/syntax.js";
import { shorten } from "../expressions/values.js";
import { sourceName } from "../plan/point-names.js";
import type { SqlFault, Statement, WrittenItem } from "./statement.js";

/** Whether it asks for a point of each event. With an aggregate, it has only forgotten its window. */
export function passesThrough({ window, select }: Statement): boolean {
  return window === undefined && !select.some(({ expression }) => hasAggregate(expression));
}

/** A tag may have its name from `SELECT`, and `GROUP BY` may use that name, as in SQL. */
export function fieldsAndTags(
  statement: Statement,
  faults: SqlFault[],
): { fields: WrittenItem[]; tags: WrittenItem[] } {
  const fields = statement.select.filter(({ expression }) => hasAggregate(expression));
  const tags = [...statement.tags];
  const isPassThrough = passesThrough(statement);
  const [star] = statement.selectStars;
  if (star !== undefined && !isPassThrough) {
    const problem = "* is each member of one event, for a query with no window; in a window, aggregate each field";
    faults.push({ problem, at: star.at });
    return { fields, tags };
  }
  if (fields.length === 0 && !isPassThrough) {
    faults.push({
      problem: "a query with a window needs a field with an aggregate, such as count() or sum(bytes)",
      at: statement.at,
    });
    return { fields, tags };
  }
  if (statement.window === undefined && !isPassThrough) {
    faults.push({
      problem: "an aggregate needs a window; add one, as in GROUP BY time(1m)",
      at: statement.groupByAt ?? statement.at,
    });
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
      if (isPassThrough) fields.push(item);
      else faults.push({ problem: strayProblem(expression), at: expression.at });
    } else if (
      isPassThrough &&
      alias !== undefined &&
      repeated !== undefined &&
      alias.name !== (tag.alias?.name ?? sourceName(expression))
    ) {
      fields.push(item);
    } else if (alias !== undefined && tag.alias === undefined) {
      tags[at] = item;
    } else if (alias !== undefined && (alias.name !== tag.alias?.name || repeated === undefined)) {
      faults.push({ problem: "GROUP BY gives this tag another name; name it in one place", at: alias.at });
    }
  }
  if (isPassThrough && fields.length === 0 && star === undefined) {
    faults.push({
      problem: "a point needs a field, and these are all tags; add one, or write SELECT *",
      at: statement.at,
    });
  }
  if (isPassThrough && statement.having !== undefined) {
    const problem = "HAVING is for the groups of a window; keep single events with WHERE";
    faults.push({ problem, at: statement.having.expression.at });
  }
  return { fields, tags };
}

function strayProblem(expression: Expression): string {
  if (sourceName(expression) === "time") return "every point has its window's time; leave time out of SELECT";
  const shown = shorten(format(expression));
  return `${shown} is neither a tag nor an aggregate; add it to GROUP BY, or write an aggregate such as max(${shown})`;
}
