/** What belongs to one event, and what to a group. */
import { format } from "./expressions/format.js";
import { childrenOf, descendants, type Expression, keyPathOf } from "./expressions/syntax.js";

/** A tag or a field. */
export interface Named {
  readonly name: string;
  readonly expression: Expression;
}

/** Notes a fault at a place in a setting's text. */
export type Complain = (problem: string, at: number) => void;

/** A path's last name, or the name of a part of the record. */
export function sourceName(expression: Expression): string | undefined {
  if (expression.kind === "path") return expression.path.findLast((step) => typeof step === "string");
  if (expression.kind !== "call") return undefined;
  if (expression.name === "key") return keyPathOf(expression).findLast((step) => typeof step === "string") ?? "key";
  const [argument] = expression.args;
  if (argument === undefined) return expression.name;
  return expression.name.startsWith("header") && argument.kind === "literal" ? String(argument.value) : undefined;
}

/** Outside its aggregates, a field is numbers alone: no single event is there to be read. */
export function checkField(expression: Expression, complain: Complain): void {
  if (expression.kind === "aggregate") {
    for (const child of childrenOf(expression)) refuseAggregates(child, "an aggregate cannot hold another", complain);
  } else if (readsEvent(expression)) {
    complain(`${format(expression)} belongs to one event; put it inside an aggregate, such as max(…)`, expression.at);
  } else if (isAboutText(expression)) {
    complain("a field is a number, so text can be used only inside an aggregate", expression.at);
  } else {
    for (const child of childrenOf(expression)) checkField(child, complain);
  }
}

export function readsEvent(expression: Expression): boolean {
  return expression.kind === "path" || sourceName(expression) !== undefined;
}

function isAboutText(expression: Expression): boolean {
  if (expression.kind === "call") return expression.name === "lower" || expression.name === "upper";
  return expression.kind === "literal" && typeof expression.value === "string";
}

export function refuseAggregates(expression: Expression, problem: string, complain: Complain): void {
  const aggregate = descendants(expression).find(({ kind }) => kind === "aggregate");
  if (aggregate !== undefined) complain(problem, aggregate.at);
}
