import type { ColumnValues } from "../aggregates/column.js";
import { AGGREGATE_KINDS, type ColumnKind } from "../aggregates/kinds.js";
import type { TableLayout } from "../aggregates/table.js";
import type { Row, Value } from "../../base/event.js";
import { Compiler } from "../expressions/compiler.js";
import { type Evaluate, unary } from "../expressions/evaluate.js";
import { asText } from "../expressions/function-calls.js";
import { formatArguments } from "../expressions/format.js";
import type { Plan } from "./plan.js";
import { type Aggregate, descendants, type Expression, type Wildcard } from "../expressions/syntax.js";
import { isInt64 } from "../expressions/casts.js";
import { castTypeOf, givesBoolean, givesInteger, givesText } from "../expressions/types.js";
import { type FieldType, type FieldValue, fieldValueFault } from "../../formats/line-protocol/encode.js";
import type { TimeOptions } from "../../formats/time/reader.js";
import { SESSION_SPAN } from "./sessions.js";
import { isWildcard } from "./wildcards.js";

/** What feeds one column of a table. */
export interface ColumnSource {
  readonly kind: ColumnKind;
  readonly input: Expression | undefined;
  readonly by?: Expression;
  readonly filter: Expression | undefined;
  readonly wildcard?: Wildcard;
}

/**
 * Aggregates with one identity share a column. Stored chunks have their columns in the order of these, so the cast that
 * `withNumericFields` adds must not move a column.
 */
function identityOf(aggregate: Aggregate): string {
  const { column, input } = aggregate;
  const text = input && AGGREGATE_KINDS[column].ofAnyType ? textCastToFloat(input) : undefined;
  return column + (text ? `${formatArguments({ ...aggregate, input: text })} as float` : formatArguments(aggregate));
}

function textCastToFloat(expression: Expression): Expression | undefined {
  const isCast = expression.kind === "call" && expression.name === "cast" && castTypeOf(expression) === "float";
  return isCast ? expression.args.slice(0, 1).find(givesText) : undefined;
}

const KEEP_INTEGERS = new Set(["sum", "min", "max", "first", "last"]);

export function fieldTypeOf(expression: Expression): FieldType {
  // Of a wildcard, `first` and `last` give the value as a line spells it.
  if (isWildcard(expression) && AGGREGATE_KINDS[expression.column].keepsType === true) return "string";
  if (givesText(expression)) return "string";
  if (givesBoolean(expression)) return "boolean";
  return isInteger(expression) ? "integer" : "float";
}

function isInteger(expression: Expression): boolean {
  if (expression.kind !== "aggregate") return givesInteger(expression);
  const { column, name, input } = expression;
  const { isInteger: isCount = false, keepsType = KEEP_INTEGERS.has(name) } = AGGREGATE_KINDS[column];
  return isCount || (keepsType && givesInteger(input as Expression));
}

/** All that is computed of a group. */
export function groupExpressionsOf({ fields, having, top }: Plan): Expression[] {
  return [...fields.map(({ expression }) => expression), ...(having?.terms ?? []), ...(top?.terms ?? [])];
}

/** `spread(x)` is `max(x) - min(x)`, and shares their columns. */
function withoutSpread(expression: Expression): Expression {
  if (expression.kind === "call") return { ...expression, args: expression.args.map(withoutSpread) };
  if (expression.kind !== "aggregate" || expression.name !== "spread") return expression;
  const args = (["max", "min"] as const).map((name) => ({ ...expression, name, column: name }));
  return { kind: "call", name: "-", args, at: expression.at, height: expression.height + 1 };
}

/** Works out the columns that the fields need, and how the fields follow from them. Terms come last. */
export function compileFields(plan: Plan, times: TimeOptions): { sources: ColumnSource[]; layout: TableLayout } {
  const expressions = groupExpressionsOf(plan).map(withoutSpread);
  const aggregates = expressions.flatMap(descendants).filter((expression) => expression.kind === "aggregate");
  const stored = plan.hasSessions ? [SESSION_SPAN, ...aggregates] : aggregates;
  const byIdentity = new Map(stored.map((aggregate) => [identityOf(aggregate), aggregate]));
  const identities = [...byIdentity.keys()].sort();
  const sources = identities.map((identity) => {
    const { column: kind, input, by, filter, wildcard } = byIdentity.get(identity) as Aggregate;
    return { kind, input, by, filter, wildcard };
  });
  const reads = aggregates.map((each) => ({ column: identities.indexOf(identityOf(each)), statistic: each.statistic }));

  // A field is evaluated over a row of the aggregates' results. The plan has made sure that it reads nothing else.
  const compiler = new Compiler((leaf) => aggregates.indexOf(leaf as Aggregate), 0, times);
  const evaluators = expressions.map((expression, at) => {
    return at < plan.fields.length ? compileField(expression, compiler) : compileTerm(expression, compiler);
  });
  const results = { values: reads.map((): Value => null) } as Row;

  const layout: TableLayout = {
    columns: sources.map(({ kind }) => kind),
    fields(columns, group) {
      reads.forEach(({ column, statistic }, at) => {
        results.values[at] = (columns[column] as ColumnValues).value(group, statistic);
      });
      return evaluators.map((evaluate) => evaluate(results));
    },
  };
  return { sources, layout };
}

/** What InfluxDB cannot hold comes out as a number that is not finite, which a table leaves out and counts. */
function compileField(expression: Expression, compiler: Compiler): Evaluate<FieldValue | null> {
  switch (fieldTypeOf(expression)) {
    case "float":
      return unary(compiler.numeric(expression), Number);
    case "integer":
      return unary(compiler.numeric(expression), (value) => {
        if (Number.isSafeInteger(value)) return value;
        return isInt64(value) ? BigInt(value) : Infinity;
      });
    case "boolean":
      return compiler.truth(expression);
    case "string":
      return unary(asText(expression, compiler), (text) => {
        if (fieldValueFault(text) !== undefined) return Infinity;
        // UTF-8 has no spelling for half a character, and an audit must expect what is written.
        return text.replace(/\p{Cs}/gu, "\ufffd");
      });
  }
}

/** A term of HAVING or ORDER BY keeps all the digits of a whole number, and never counts as a field that was left out. */
function compileTerm(expression: Expression, compiler: Compiler): Evaluate<FieldValue | null> {
  if (givesText(expression)) return asText(expression, compiler);
  if (givesBoolean(expression)) return compiler.truth(expression);
  return unary(compiler.numeric(expression), (value) => (Number.isFinite(Number(value)) ? value : null));
}
