/** `ORDER BY … LIMIT` and `fill()`, which come after a window's aggregates. */
import type { Definition } from "../plan/definition.js";
import { format } from "../expressions/format.js";
import { readExpression } from "../expressions/parse.js";
import type { Token, Tokens } from "../expressions/tokens.js";
import { parseSortKeys, readSortKey } from "../plan/top.js";
import { sqlText } from "./dialects.js";
import type { FillClause, SqlFault, Statement, TopClause } from "./statement.js";

export const TOP_EXAMPLE = "ORDER BY errors DESC LIMIT 10";
const FILLS = "fill(0) with any number, fill(previous) or fill(none)";

export function readTop(tokens: Tokens): TopClause | undefined {
  const { at } = tokens.peek();
  if (tokens.sees("limit")) throw tokens.error(`say which groups come first, as in ${TOP_EXAMPLE}`, at);
  if (!tokens.accept("order")) return undefined;
  tokens.expect("by", "BY");
  const keys = readEach(tokens, readSortKey);
  tokens.expect("limit", `LIMIT and how many groups of each window to keep, as in ${TOP_EXAMPLE}`);
  const count = tokens.expectKind("number", "how many groups of each window to keep, as in LIMIT 10");
  const limit = Number(count.text);
  if (!Number.isSafeInteger(limit) || limit < 1) {
    throw tokens.error("a limit is a whole number from 1 on, as in LIMIT 10", count.at);
  }
  return { keys, limit, by: tokens.accept("by") ? readEach(tokens, readExpression) : [], at };
}

/** The tokens of each item in a comma list. */
function readEach(tokens: Tokens, readItem: (tokens: Tokens) => unknown): Token[][] {
  return tokens.list(() => tokens.record(() => readItem(tokens))[1]);
}

export function readFill(tokens: Tokens): FillClause | undefined {
  const { at } = tokens.peek();
  if (!tokens.accept("fill")) return undefined;
  tokens.expect("(", `brackets, as in ${FILLS}`);
  const value = readFillValue(tokens);
  tokens.expect(")");
  return { value, at };
}

function readFillValue(tokens: Tokens): FillClause["value"] {
  const { at } = tokens.peek();
  if (tokens.accept("none")) return undefined;
  if (tokens.accept("previous")) return "previous";
  if (tokens.sees("null")) throw tokens.error("InfluxDB stores no null; write fill(none), or leave fill() out", at);
  if (tokens.sees("linear")) {
    const problem = "a window is written before the next value is known";
    throw tokens.error(`${problem}; write fill(previous), or keep fill(linear) for the dashboard's query`, at);
  }
  const sign = tokens.accept("-") ? -1 : 1;
  const number = Number(tokens.expectKind("number", FILLS).text);
  if (!Number.isFinite(number)) throw tokens.error("this number is too large", at);
  // Adding 0 turns -0 into 0.
  return sign * number + 0;
}

/** These clauses need windows that all groups have in common. */
export function resultClauseFaults({ window, top, fill }: Statement): SqlFault[] {
  if (window !== undefined && window.kind !== "session") return [];
  const remedy =
    window === undefined
      ? "add one, as in GROUP BY time(1m)"
      : "put the sessions in FROM (SELECT …), and this in a query over them with GROUP BY time(1h)";
  const needs = window === undefined ? "needs a window" : "needs windows that all groups share";
  return [
    ...(top === undefined ? [] : [{ problem: `ORDER BY ${needs}; ${remedy}`, at: top.at }]),
    ...(fill?.value === undefined ? [] : [{ problem: `fill() ${needs}; ${remedy}`, at: fill.at }]),
  ];
}

export function formatResultClauses(definition: Pick<Definition, "orderBy" | "limit" | "limitBy" | "fill">): string[] {
  const { orderBy, limit, limitBy, fill } = definition;
  const filled = fill === undefined ? [] : [`fill(${fill})`];
  if (orderBy === undefined) return filled;
  const keys = parseSortKeys(orderBy).map((it) => sqlText(format(it.expression)) + (it.isDescending ? " DESC" : ""));
  return [
    `ORDER BY ${keys.join(", ")} LIMIT ${limit}${limitBy === undefined ? "" : ` BY ${sqlText(limitBy)}`}`,
    ...filled,
  ];
}
