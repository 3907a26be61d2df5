import type { Path } from "../../base/event.js";
import type { AggregateFunction } from "../aggregates/kinds.js";
import type { FunctionName } from "../functions/table.js";

/** SQL adds comments, `"names"` and `;` to the settings' expressions. */
export type Dialect = "settings" | "sql";

export type Scalar = boolean | number | bigint | string;

export type ComparisonOperator = "=" | "!=" | "<" | "<=" | ">" | ">=";
export type Arithmetic = "+" | "-" | "*" | "/" | "%";

/**
 * Arguments: `and` and `or` take any number; `in` the subject and then the choices; `like` the subject, the pattern
 * and perhaps an escape character; `case` pairs of a condition and a result, and then the result for no match;
 * `between` the subject and its two bounds; `time constant` the text after TIMESTAMP.
 */
export type OperatorName =
  | ComparisonOperator
  | Arithmetic
  | "negate"
  | "and"
  | "or"
  | "not"
  | "in"
  | "like"
  | "is null"
  | "case"
  | "||"
  | "~"
  | "~*"
  | "between"
  | "time constant";

interface Located {
  /** Where it starts in the text, from 0. */
  readonly at: number;
  /** How many levels lie below it. */
  readonly height: number;
}

export interface Literal extends Located {
  readonly kind: "literal";
  readonly value: Scalar | null;
}

export interface PathRead extends Located {
  readonly kind: "path";
  readonly path: Path;
  /** In HAVING, whether it stands for a field that is a time in ms. */
  readonly isInMs?: boolean;
}

export interface Call extends Located {
  readonly kind: "call";
  readonly name: OperatorName | FunctionName;
  readonly args: readonly Expression[];
}

/** Which of an event's fields an aggregate takes: all but `except`, or those whose names match. */
export interface Wildcard {
  readonly pattern: string | undefined;
  readonly ignoresCase: boolean;
  readonly except: readonly Path[];
}

export interface Aggregate extends Located, AggregateFunction {
  readonly kind: "aggregate";
  /** Only `count` and `duration` may have none. */
  readonly input: Expression | undefined;
  /** What ranks the events, in `arg_max` and `arg_min`. */
  readonly by?: Expression;
  readonly filter: Expression | undefined;
  /** With this, its input is the whole event. */
  readonly wildcard?: Wildcard;
}

export type Expression = Literal | PathRead | Call | Aggregate;

/** One entry of GROUP_BY or AGGREGATES. */
export interface Item {
  readonly expression: Expression;
  readonly alias: { readonly name: string; readonly at: number } | undefined;
}

/** Words that cannot start a path. The other keywords can, since their place tells them apart. */
export const RESERVED: ReadonlySet<string> = new Set(
  "and or not is like as case when then else null true false distinct".split(" "),
);

/** In SQL, these cannot start a path either. */
export const CLAUSE_WORDS: ReadonlySet<string> = new Set("select into from where group having".split(" "));

/** The path that follows `key()` or `json(x)`, whose steps are kept as the call's last arguments. */
export function memberPathOf({ name, args }: Call): Path {
  return args.slice(name === "json" ? 1 : 0).map((step) => (step as Literal).value as string | number);
}

export function childrenOf(expression: Expression): readonly Expression[] {
  if (expression.kind === "call") return expression.args;
  if (expression.kind !== "aggregate") return [];
  return [expression.input, expression.by, expression.filter].filter((child) => child !== undefined);
}

/** The expression and all that is in it, from left to right. */
export function descendants(expression: Expression): Expression[] {
  const all: Expression[] = [];
  const visit = (each: Expression): void => {
    all.push(each);
    childrenOf(each).forEach(visit);
  };
  visit(expression);
  return all;
}

export function hasAggregate(expression: Expression): boolean {
  return expression.kind === "aggregate" || childrenOf(expression).some(hasAggregate);
}

const EXCERPT_REACH = 60;

/** Two lines: the text around a place, and a caret under it. */
export function excerptAt(text: string, at: number): string {
  const start = Math.max(0, at - EXCERPT_REACH);
  const before = (start > 0 ? "…" : "") + text.slice(start, at);
  const after = text.slice(at, at + EXCERPT_REACH) + (at + EXCERPT_REACH < text.length ? "…" : "");
  const excerpt = (before + after).replace(/\p{Cc}/gu, " ");
  return `  ${excerpt}\n  ${" ".repeat(Array.from(before).length)}^`;
}

/** A fault in an expression. Its message shows the text with a caret under the place. */
export class ExpressionError extends Error {
  override readonly name = "ExpressionError";
  readonly problem: string;
  /** From 0. */
  readonly at: number;

  constructor(problem: string, text: string, at: number) {
    super(`column ${at + 1}: ${problem}\n${excerptAt(text, at)}`);
    this.problem = problem;
    this.at = at;
  }

  /** From 1. */
  get column(): number {
    return this.at + 1;
  }
}
