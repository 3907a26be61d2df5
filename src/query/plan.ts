import { ConfigError, type ConfigFault } from "../base/errors.js";
import { MAX_SERIES_KEY_BYTES, encodeSeries, nameFault, seriesBytesAllowed } from "../formats/line-protocol/encode.js";
import type { Definition } from "./definition.js";
import { format, formatPath } from "./expressions/format.js";
import { parseExpression, parseItems } from "./expressions/parse.js";
import {
  childrenOf,
  descendants,
  type Expression,
  ExpressionError,
  type Item,
  keyPathOf,
} from "./expressions/syntax.js";

export interface Named {
  readonly name: string;
  readonly expression: Expression;
}

/** A definition, parsed and found sound. */
export interface Plan {
  readonly time: Expression;
  readonly where: Expression | undefined;
  readonly groupBy: readonly Named[];
  readonly fields: readonly Named[];
  readonly measurement: string;
  readonly fixedTags: ReadonlyMap<string, string>;
}

/** Notes a fault at a place in a setting's text. */
type Complain = (problem: string, at: number) => void;

/** Throws one ConfigError with all the faults of the definition. */
export function planOf(definition: Definition): Plan {
  const faults: ConfigFault[] = [];
  function read<Result>(
    setting: string,
    text: string,
    parse: (text: string, complain: Complain) => Result,
  ): Result | undefined {
    const complain: Complain = (problem, at) => {
      faults.push({ setting, message: new ExpressionError(problem, text, at).message });
    };
    try {
      return parse(text, complain);
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      faults.push({ setting, message: error.message });
      return undefined;
    }
  }

  const names = new Names();
  const { measurement } = definition;
  const time = read("TIME_FIELD", definition.timeField, readTime);
  const groupBy = read("GROUP_BY", definition.groupBy, (text, complain) => readGroupBy(text, names, complain));
  const fields = read("AGGREGATES", definition.aggregates, (text, complain) => readFields(text, names, complain));
  const where = definition.where === undefined ? undefined : read("WHERE", definition.where, readOfEvent);
  const fault = nameFault("measurement", measurement);
  if (fault !== undefined) faults.push({ setting: "MEASUREMENT", message: `${fault}; set MEASUREMENT to another` });
  const fixedTags = read("TAGS", definition.tags ?? "", (text, complain) => readFixedTags(text, names, complain));

  const fixedBytes = Buffer.byteLength(encodeSeries(measurement, Object.fromEntries(fixedTags ?? [])));
  if (fault === undefined && fixedBytes > seriesBytesAllowed(fields?.map(({ name }) => name) ?? [])) {
    faults.push({ setting: "TAGS", message: `InfluxDB takes ${MAX_SERIES_KEY_BYTES} bytes of tags; shorten these` });
  }
  if (faults.length > 0 || !time || !groupBy || !fields || !fixedTags) throw new ConfigError(faults);
  return { time, where, groupBy, fields, measurement, fixedTags };
}

/** The names of a point's tags and fields, which must all differ. */
class Names {
  readonly #kinds = new Map<string, "tag" | "field">();

  /** Takes the name, and says what is wrong with it, if anything is. */
  claim(kind: "tag" | "field", name: string): string | undefined {
    const holder = this.#kinds.get(name);
    if (holder === undefined) {
      this.#kinds.set(name, kind);
      return nameFault(kind, name);
    }
    return `${holder === kind ? `two ${kind}s` : "a tag and a field"} are both named ${JSON.stringify(name)}`;
  }
}

function readOfEvent(text: string, complain: Complain): Expression {
  const expression = parseExpression(text);
  refuseAggregates(expression, "an aggregate can be used in AGGREGATES alone", complain);
  return expression;
}

function readTime(text: string, complain: Complain): Expression {
  const expression = readOfEvent(text, complain);
  refuseConstant(expression, complain);
  return expression;
}

function readGroupBy(text: string, names: Names, complain: Complain): Named[] {
  if (text.trim().toLowerCase() === "none") return [];
  return parseItems(text).map((item) => {
    refuseAggregates(item.expression, "an aggregate can be used in AGGREGATES alone", complain);
    return named("tag", item, sourceName(item.expression), names, complain);
  });
}

function readFields(text: string, names: Names, complain: Complain): Named[] {
  return parseItems(text).map((item) => {
    const { expression } = item;
    if (!descendants(expression).some(({ kind }) => kind === "aggregate")) {
      const example = expression.kind === "path" ? `sum(${format(expression)})` : "sum(bytes)";
      complain(`a field needs an aggregate, such as count() or ${example}`, expression.at);
      return { name: "", expression };
    }
    checkField(expression, complain);
    return named("field", item, fieldName(expression), names, complain);
  });
}

function readFixedTags(text: string, names: Names, complain: Complain): Map<string, string> {
  const tags = new Map<string, string>();
  for (const { 0: pair, index } of text.matchAll(/[^,\s][^,]*/g)) {
    const split = pair.indexOf("=");
    const name = pair.slice(0, Math.max(0, split)).trim();
    const value = pair.slice(split + 1).trim();
    if (name === "" || value === "") {
      complain("expected a name and a value, as in env=prod,dc=ams", index);
      continue;
    }
    const fault = names.claim("tag", name);
    if (fault !== undefined) complain(`${fault}; give this one another name`, index);
    tags.set(name, value);
  }
  return tags;
}

function named(
  kind: "tag" | "field",
  { expression, alias }: Item,
  fallback: string | undefined,
  names: Names,
  complain: Complain,
): Named {
  const name = alias?.name ?? fallback;
  if (name === undefined) {
    complain(`this ${kind} needs a name; add "as" and one${hyphenHint(expression)}`, expression.at);
    return { name: "", expression };
  }
  const fault = names.claim(kind, name);
  if (fault !== undefined) complain(`${fault}; give this one another name with "as"`, (alias ?? expression).at);
  return { name, expression };
}

/** `user-id` reads as a subtraction, which is rarely what was meant. */
function hyphenHint(expression: Expression): string {
  const subtraction = descendants(expression).find(
    (each) => each.kind === "call" && each.name === "-" && each.args.every(({ kind }) => kind === "path"),
  );
  if (subtraction === undefined) return "";
  return ` (a member with "-" in its name is written as ${formatPath([format(subtraction).replace(" - ", "-")])})`;
}

/** A path's last name, or the name of a part of the record. */
function sourceName(expression: Expression): string | undefined {
  if (expression.kind === "path") return expression.path.findLast((step) => typeof step === "string");
  if (expression.kind !== "call") return undefined;
  if (expression.name === "key") return keyPathOf(expression).findLast((step) => typeof step === "string") ?? "key";
  const [argument] = expression.args;
  if (argument === undefined) return expression.name;
  return expression.name.startsWith("header") && argument.kind === "literal" ? String(argument.value) : undefined;
}

function fieldName(expression: Expression): string | undefined {
  if (expression.kind !== "aggregate" || expression.filter !== undefined) return undefined;
  const { name, label = name } = expression;
  if (expression.input === undefined) return label;
  const source = sourceName(expression.input);
  return source === undefined ? undefined : `${source}_${label}`;
}

/** Outside its aggregates, a field is numbers alone: no single event is there to be read. */
function checkField(expression: Expression, complain: Complain): void {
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

function readsEvent(expression: Expression): boolean {
  return expression.kind === "path" || sourceName(expression) !== undefined;
}

function isAboutText(expression: Expression): boolean {
  if (expression.kind === "call") return expression.name === "lower" || expression.name === "upper";
  return expression.kind === "literal" && typeof expression.value === "string";
}

function refuseAggregates(expression: Expression, problem: string, complain: Complain): void {
  const aggregate = descendants(expression).find(({ kind }) => kind === "aggregate");
  if (aggregate !== undefined) complain(problem, aggregate.at);
}

function refuseConstant(expression: Expression, complain: Complain): void {
  if (descendants(expression).some(readsEvent)) return;
  complain("this is the same for every event; name a member, without quotes, or use timestamp()", expression.at);
}
