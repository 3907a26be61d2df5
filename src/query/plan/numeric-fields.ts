/** In checkpoints of versions 1 and 2 every field is a number, even `last(lower(x))`. */
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import type { Definition } from "./definition.js";
import { format, formatPath } from "../expressions/format.js";
import { parseItems } from "../expressions/parse.js";
import type { Expression, Item } from "../expressions/syntax.js";

/** Such a definition, with the casts that give it the same meaning today. */
export function withNumericFields(definition: Definition): Definition {
  const items = parseItems(definition.aggregates);
  const aggregates = formatItems(items.map((item) => ({ ...item, expression: numeric(item.expression) })));
  return aggregates === formatItems(items) ? definition : { ...definition, aggregates };
}

function formatItems(items: readonly Item[]): string {
  return items
    .map(({ expression, alias }) => format(expression) + (alias ? ` as ${formatPath([alias.name])}` : ""))
    .join(", ");
}

/** Outside its aggregates such a field has no text. */
function numeric(expression: Expression): Expression {
  if (expression.kind === "call") return { ...expression, args: expression.args.map(numeric) };
  if (expression.kind !== "aggregate" || !AGGREGATE_KINDS[expression.column].keepsType) return expression;
  const { input, at, height } = expression;
  const args = [input as Expression, { kind: "literal", value: "float", at, height: 0 } as const];
  return { ...expression, input: { kind: "call", name: "cast", args, at, height } };
}
