/** `ORDER BY … LIMIT n BY …`: which of a window's groups come first. */
import { format, formatPath } from "../expressions/format.js";
import { parseItems, readExpression } from "../expressions/parse.js";
import { descendants, type Expression, hasAggregate } from "../expressions/syntax.js";
import { Tokens } from "../expressions/tokens.js";
import { shorten } from "../expressions/values.js";
import { ClauseScope, type PointParts } from "./clause-scope.js";
import { type Complain, readsEvent } from "./scopes.js";

export interface SortKey {
  readonly expression: Expression;
  readonly isDescending: boolean;
}

export interface Order {
  readonly written: readonly SortKey[];
  /** These two are as a `ClauseScope` gives them. */
  readonly terms: readonly Expression[];
  readonly keys: readonly SortKey[];
}

export interface Top extends Order {
  readonly limit: number;
  /** The names of the tags for each of whose values the limit holds, sorted. */
  readonly by: readonly string[];
}

export function readSortKey(tokens: Tokens): SortKey {
  const expression = readExpression(tokens);
  const isDescending = !tokens.accept("asc") && tokens.accept("desc");
  const { at } = tokens.peek();
  if (tokens.accept("nulls") && !tokens.accept("last"))
    throw tokens.error("nulls always come last; leave this out", at);
  return { expression, isDescending };
}

export function parseSortKeys(text: string): SortKey[] {
  const tokens = new Tokens(text);
  const keys = tokens.list(() => readSortKey(tokens));
  tokens.expectKind("end", 'ASC, DESC or ","');
  return keys;
}

export function planOrder(text: string, point: PointParts, termsBefore: number, complain: Complain): Order {
  const scope = new ClauseScope("ORDER BY", point, complain, termsBefore);
  const written = parseSortKeys(text);
  const keys = written.map(({ expression, isDescending }) => {
    const problem = problemOfKey(expression);
    if (problem !== undefined) complain(problem, expression.at);
    return { expression: problem === undefined ? scope.resolve(expression) : expression, isDescending };
  });
  return { written, keys, terms: scope.terms };
}

function problemOfKey(expression: Expression): string | undefined {
  if (format(expression) === "time") {
    return "ORDER BY ranks the groups of one window, which all have its time; name a field, as in ORDER BY errors DESC";
  }
  if (hasAggregate(expression) || descendants(expression).some(readsEvent)) return undefined;
  return "this is the same for every group; name a field or a tag, without single quotes, as in ORDER BY errors DESC";
}

export function planLimitBy(text: string, point: PointParts, complain: Complain): string[] {
  const scope = new ClauseScope("LIMIT", point, complain);
  const names = parseItems(text).flatMap(({ expression }) => {
    const found = scope.find(expression);
    if (typeof found === "string") return point.fixedTags.has(found) ? [] : [found];
    const problem = `LIMIT … BY takes tags, and ${shorten(format(expression))} is none; add it to GROUP BY`;
    complain(problem, expression.at);
    return [];
  });
  return [...new Set(names)].sort();
}

/** A text that is the same however the clauses are spelled. */
export function topMeaning({ written, limit, by }: Top): string {
  const keys = written.map(({ expression, isDescending }) => format(expression) + (isDescending ? " desc" : ""));
  const tags = by.map((name) => formatPath([name])).join(", ");
  return `${keys.join(", ")} limit ${limit}${tags && ` by ${tags}`}`;
}
