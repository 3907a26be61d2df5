import type { Column } from "./aggregates/column.js";
import { AGGREGATE_KINDS, type ColumnKind } from "./aggregates/kinds.js";
import type { TableLayout } from "./aggregates/table.js";
import type { Row, Value } from "../base/event.js";
import { Compiler } from "./expressions/compiler.js";
import { formatArguments } from "./expressions/format.js";
import type { Named } from "./plan.js";
import { type Aggregate, descendants, type Expression } from "./expressions/syntax.js";
import { timeOptionsOf } from "./definition.js";

/** What feeds one column of a table. */
export interface ColumnSource {
  readonly kind: ColumnKind;
  readonly input: Expression | undefined;
  readonly filter: Expression | undefined;
}

/** Aggregates with one identity share a column. Stored chunks have their columns in the order of these. */
function identityOf(aggregate: Aggregate): string {
  return aggregate.column + formatArguments(aggregate);
}

export function isInteger(expression: Expression): boolean {
  return expression.kind === "aggregate" && AGGREGATE_KINDS[expression.column].isInteger === true;
}

/** Works out the columns that the fields need, and how the fields follow from them. */
export function compileFields(fields: readonly Named[]): { sources: ColumnSource[]; layout: TableLayout } {
  const aggregates = fields
    .flatMap(({ expression }) => descendants(expression))
    .filter((expression) => expression.kind === "aggregate");
  const byIdentity = new Map(aggregates.map((aggregate) => [identityOf(aggregate), aggregate]));
  const identities = [...byIdentity.keys()].sort();
  const sources = identities.map((identity) => {
    const aggregate = byIdentity.get(identity) as Aggregate;
    return { kind: aggregate.column, input: aggregate.input, filter: aggregate.filter };
  });
  const reads = aggregates.map((each) => ({ column: identities.indexOf(identityOf(each)), statistic: each.statistic }));

  // A field is evaluated over a row of the aggregates' results. The plan has made sure that it reads nothing else.
  const compiler = new Compiler((leaf) => aggregates.indexOf(leaf as Aggregate), 0, timeOptionsOf(undefined));
  const evaluators = fields.map(({ expression }) => compiler.numeric(expression));
  const results = { values: reads.map((): Value => null) } as Row;

  const layout: TableLayout = {
    columns: sources.map(({ kind }) => kind),
    fields(columns, group) {
      reads.forEach(({ column, statistic }, at) => {
        results.values[at] = (columns[column] as Column).value(group, statistic);
      });
      return evaluators.map((evaluate) => {
        const value = evaluate(results);
        return value === null ? null : Number(value);
      });
    },
  };
  return { sources, layout };
}
