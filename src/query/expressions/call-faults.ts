/** Checks the arguments of a call against the table of functions. */
import type { Constants } from "../functions/function.js";
import { type FunctionName, FUNCTIONS, parameterOf } from "../functions/table.js";
import type { Expression } from "./syntax.js";

const COUNTS = ["no", "one", "two", "three"];

export function constantsOf(args: readonly Expression[]): Constants {
  return args.map((arg) => (arg.kind === "literal" ? arg.value : undefined));
}

export function callFault(name: FunctionName, args: readonly Expression[]): string | undefined {
  const called = FUNCTIONS[name];
  const { takes, optional = 0, repeats = false, written } = called;
  const least = takes.length - optional;
  if (args.length < least || (args.length > takes.length && !repeats)) {
    const count = (repeats ? "at least " : optional > 0 ? `${COUNTS[least]} or ` : "") + String(COUNTS[takes.length]);
    return `${name}() takes ${count} argument${takes.length > 1 ? "s" : ""}, as in ${name}${written}`;
  }
  const constants = constantsOf(args);
  for (const [at, constant] of constants.entries()) {
    const parameter = parameterOf(called, at);
    if (parameter === "constant" && typeof constant !== "string") {
      return `${name}() takes a quoted ${/'(\w+)'/.exec(written)?.[1]}, as in ${name}${written}`;
    }
    if (parameter === "integer" && (constant ?? null) !== null && !Number.isSafeInteger(constant)) {
      return `argument ${at + 1} of ${name}${written} must be a whole number`;
    }
  }
  return called.fault?.(constants);
}
