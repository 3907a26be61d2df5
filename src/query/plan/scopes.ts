/** What belongs to one event, and what to a group. */
import { format } from "../expressions/format.js";
import { type Call, childrenOf, descendants, type Expression } from "../expressions/syntax.js";
import { givesText, operandsOf, resultsOf } from "../expressions/types.js";
import { functionNamed, parameterOf } from "../functions/table.js";

/** A tag or a field. */
export interface Named {
  readonly name: string;
  readonly expression: Expression;
}

/** Notes a fault at a place in a setting's text. */
export type Complain = (problem: string, at: number) => void;

/** Outside its aggregates, a field has constants alone: no single event is there to be read. */
export function checkField(expression: Expression, complain: Complain): void {
  if (expression.kind === "aggregate") {
    const problem =
      "an aggregate cannot hold another; compute the inner one in FROM (SELECT … GROUP BY time(1m), host)";
    for (const child of childrenOf(expression)) refuseAggregates(child, problem, complain);
  } else if (readsEvent(expression)) {
    complain(`${format(expression)} belongs to one event; put it inside an aggregate, such as max(…)`, expression.at);
  } else {
    if (expression.kind === "call") refuseTextAsNumber(expression, complain);
    for (const child of operandsOf(expression)) checkField(child, complain);
  }
}

/** Whether it does so by itself, and not only through its parts. */
export function readsEvent(expression: Expression): boolean {
  if (expression.kind !== "call") return expression.kind === "path";
  return expression.args.length === 0 || expression.name === "key" || expression.name.startsWith("header");
}

/** Those of its arguments that must be numbers. */
export function numberOperandsOf(call: Call): Expression[] {
  const called = functionNamed(call.name);
  const needsNumber = (at: number): boolean =>
    called ? ["number", "integer"].includes(parameterOf(called, at)) : /^(?:[-+*/%]|negate)$/.test(call.name);
  return call.args.filter((_, at) => needsNumber(at));
}

/** No event is there to refuse, so the field would be left out with no word. */
function refuseTextAsNumber(call: Call, complain: Complain): void {
  const operand = numberOperandsOf(call).find(givesText);
  if (operand) complain("this is text, where a number is needed; write cast(… as float)", operand.at);
  else if (!givesText(call) && resultsOf(call).some(givesText)) {
    complain("a field has one type, and this may be text or not; write cast(… as text) for each choice", call.at);
  }
}

export function refuseAggregates(expression: Expression, problem: string, complain: Complain): void {
  const aggregate = descendants(expression).find(({ kind }) => kind === "aggregate");
  if (aggregate !== undefined) complain(problem, aggregate.at);
}
