import { formatDuration } from "../../base/duration.js";
import type { Path } from "../../base/event.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import { isFunction } from "../functions/table.js";
import { type Aggregate, type Call, type Expression, memberPathOf, RESERVED, type Wildcard } from "./syntax.js";
import { isWord } from "./tokens.js";
import { castTypeOf } from "./types.js";

export function quote(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

export function formatPath(path: Path): string {
  const steps = path.map((step, at) => {
    if (typeof step === "number") return `[${step}]`;
    if (!isWord(step) || (at === 0 && RESERVED.has(step.toLowerCase()))) return `[${quote(step)}]`;
    return at === 0 ? step : `.${step}`;
  });
  return steps.join("");
}

export function formatKeyPath(path: Path): string {
  return `key()${formatSteps(path)}`;
}

function formatSteps(path: Path): string {
  return formatPath(["x", ...path]).slice("x".length);
}

/** The one spelling of an expression, which parses to the same tree. Stored columns are ordered by it: keep it. */
export function format(expression: Expression): string {
  switch (expression.kind) {
    case "literal":
      return formatLiteral(expression.value);
    case "path":
      return formatPath(expression.path);
    case "call":
      return formatCall(expression);
    case "aggregate":
      return expression.name + formatArguments(expression, constantOf(expression));
  }
}

/** A percent, or the unit of an integral. */
function constantOf({ name, column, statistic }: Aggregate): string | undefined {
  if (name === "integral") return formatDuration(statistic as number);
  return AGGREGATE_KINDS[column].second === "percent" ? String(statistic) : undefined;
}

/** All of an aggregate that follows its name. A constant is left out unless given, as it picks no other column. */
export function formatArguments({ input, by, filter, wildcard }: Aggregate, constant?: string): string {
  const second = by ? `, ${format(by)}` : constant === undefined ? "" : `, ${constant}`;
  const first = wildcard ? formatWildcard(wildcard) : input ? format(input) : "";
  return `(${first}${second})${filter ? ` filter (where ${format(filter)})` : ""}`;
}

function formatWildcard({ pattern, ignoresCase, except }: Wildcard): string {
  if (pattern !== undefined) return `/${pattern}/${ignoresCase ? "i" : ""}`;
  return except.length === 0 ? "*" : `* except (${except.map(formatPath).sort().join(", ")})`;
}

function formatLiteral(value: string | number | bigint | boolean | null): string {
  if (typeof value === "string") return quote(value);
  // In plain digits, a float this large would be read back as an exact integer.
  return typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
}

function formatCall(call: Call): string {
  const { name, args } = call;
  if (name === "key") return formatKeyPath(memberPathOf(call));
  if (name === "json") return `json(${format(args[0] as Expression)})${formatSteps(memberPathOf(call))}`;
  const type = castTypeOf(call);
  if (type !== undefined) return `${name}(${format(args[0] as Expression)} as ${type})`;
  if (isFunction(name)) return `${name}(${args.map(format).join(", ")})`;
  const operands = args.map((arg) => (arg.kind === "call" && !isFunction(arg.name) ? `(${format(arg)})` : format(arg)));
  const [subject = "", ...rest] = operands;
  switch (name) {
    case "negate":
      return `-${subject}`;
    case "not":
      return `not ${subject}`;
    case "is null":
      return `${subject} is null`;
    case "in":
      return `${subject} in (${rest.join(", ")})`;
    case "between":
      return `${subject} between ${rest.join(" and ")}`;
    case "time constant":
      return `timestamp ${subject}`;
    case "like":
      return `${subject} like ${rest.join(" escape ")}`;
    case "case": {
      const keyword = (at: number): string => (at === args.length - 1 ? "else" : at % 2 === 0 ? "when" : "then");
      return `case ${operands.map((operand, at) => `${keyword(at)} ${operand}`).join(" ")} end`;
    }
    default:
      return operands.join(` ${name} `);
  }
}
