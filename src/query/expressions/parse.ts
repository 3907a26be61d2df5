import { parseDuration } from "../../base/duration.js";
import type { Path } from "../../base/event.js";
import { compileRegex } from "../../formats/text/regex.js";
import { FUNCTIONS, isFunction } from "../functions/table.js";
import { callFault } from "./call-faults.js";
import { castTypeNamed } from "./casts.js";
import { unknownFunction } from "./unknown-function.js";
import {
  type Aggregate,
  type Call,
  CLAUSE_WORDS,
  type Expression,
  type Item,
  type Literal,
  RESERVED,
} from "./syntax.js";
import { readAlias, readSteps } from "./paths.js";
import { Tokens } from "./tokens.js";
import { readWildcard } from "./wildcard.js";
import { givesBoolean, givesText } from "./types.js";
import { parseNumber } from "../../formats/text/number.js";
import type { Variant } from "../aggregates/column.js";
import { AGGREGATE_KINDS, type AggregateFunction, aggregateNamed, ofAnyType } from "../aggregates/kinds.js";

/** How deep brackets, calls and operators may nest. It keeps every walk over an expression far from the stack's end. */
const MAX_DEPTH = 100;
const COMPARISONS = ["=", "!=", "<", "<=", ">", ">="] as const;
const MATCHES = ["~", "~*", "!~", "!~*"] as const;
const CONDITIONS = new Set<string>([...COMPARISONS, ..."~ ~* and or not in like between".split(" "), "is null"]);
const NO_OR = 'write "or" in place of "||", which joins texts';
const NO_WILDCARDS =
  "* and /regex/ are not supported here; they stand alone in an aggregate, as in mean(*) or max(/^usage_/)";
const DURATION = /\d[\p{L}\d.]{0,40}/uy;
const CONSTANTS = [null, true, false];

export function parseExpression(text: string): Expression {
  const tokens = new Tokens(text);
  const expression = readExpression(tokens);
  tokens.expectKind("end", "an operator or the end");
  return expression;
}

export function readExpression(tokens: Tokens): Expression {
  return new Parser(tokens).expression();
}

/** An expression, perhaps with `as` and a name. */
export function readItem(tokens: Tokens): Item {
  return { expression: readExpression(tokens), alias: tokens.accept("as") ? readAlias(tokens) : undefined };
}

export function parseItems(text: string): Item[] {
  const tokens = new Tokens(text);
  const items = tokens.list(() => readItem(tokens));
  expectEndOfItems(tokens, items);
  return items;
}

export function expectEndOfItems(tokens: Tokens, items: readonly Item[]): void {
  tokens.expectKind("end", items.at(-1)?.alias ? `"," (an unusual name is written as ['a name'])` : '"as" or ","');
}

/** Throws an ExpressionError for anything but a path. */
export function parsePath(text: string): Path {
  const tokens = new Tokens(text);
  const expression = readExpression(tokens);
  if (expression.kind !== "path") throw tokens.error("expected a path, such as geo.country or ['a name']", 0);
  tokens.expectKind("end", "the end of the path");
  return expression.path;
}

function literal(value: Literal["value"], at: number): Literal {
  return { kind: "literal", value, at, height: 0 };
}

/** Recursive descent, from the loosest binding to the tightest. Spellings of one meaning give one tree. */
class Parser {
  readonly #tokens: Tokens;
  #depth = 0;

  constructor(tokens: Tokens) {
    this.#tokens = tokens;
  }

  expression(): Expression {
    return this.#nested(() => this.#junction("or", () => this.#junction("and", () => this.#negation())));
  }

  #junction(name: "and" | "or", operand: () => Expression): Expression {
    const first = operand();
    if (!this.#tokens.sees(name)) return first;
    const operands = [first];
    while (this.#tokens.accept(name)) operands.push(operand());
    const args = operands.flatMap((each) => (each.kind === "call" && each.name === name ? each.args : [each]));
    return this.#call(name, args, first.at);
  }

  #negation(): Expression {
    const { at } = this.#tokens.peek();
    return this.#tokens.accept("not") ? this.#call("not", [this.#nested(() => this.#negation())], at) : this.#test();
  }

  #test(): Expression {
    const tokens = this.#tokens;
    const subject = this.#joined();
    const comparison = tokens.accept("<>") ? "!=" : COMPARISONS.find((symbol) => tokens.accept(symbol));
    if (comparison !== undefined) {
      const other = this.#joined();
      const isJoined = other.kind === "call" && other.name === "||";
      if (isJoined && COMPARISONS.some((symbol) => tokens.sees(symbol))) throw tokens.error(NO_OR, other.at);
      if (other.kind === "literal" && other.value === null) {
        throw tokens.error('a comparison with null is never true; write "is null" or "is not null"', other.at);
      }
      return this.#call(comparison, [subject, other], subject.at);
    }

    const match = MATCHES.find((symbol) => tokens.accept(symbol));
    if (match !== undefined) return this.#match(match, subject);

    const isNullTest = tokens.accept("is");
    const isNegated = tokens.accept("not");
    let test: Expression;
    if (isNullTest) {
      tokens.expect("null");
      test = this.#call("is null", [subject], subject.at);
    } else if (tokens.accept("in")) {
      tokens.expect("(");
      test = this.#call("in", [subject, ...this.#list()], subject.at);
    } else if (tokens.accept("like")) test = this.#call("like", [subject, ...this.#pattern()], subject.at);
    else if (tokens.accept("between")) {
      const low = this.#joined();
      tokens.expect("and");
      test = this.#call("between", [subject, low, this.#joined()], subject.at);
    } else if (isNegated) throw tokens.unexpected('"between", "in" or "like"');
    else return subject;
    return isNegated ? this.#call("not", [test], subject.at) : test;
  }

  #pattern(): Literal[] {
    const pattern = this.#tokens.expectKind("text", "a quoted pattern, such as 'error%'");
    if (!this.#tokens.accept("escape")) return [literal(pattern.text, pattern.at)];
    const { text, at } = this.#tokens.expectKind("text", "a quoted character");
    if (Array.from(text).length !== 1) throw this.#tokens.error("an escape is one character, such as '!'", at);
    return [literal(pattern.text, pattern.at), literal(text, at)];
  }

  #match(symbol: (typeof MATCHES)[number], subject: Expression): Expression {
    const { text, at } = this.#tokens.expectKind("text", "a quoted pattern, such as '^web-\\d+$'");
    const regex = compileRegex(text, symbol.endsWith("*"));
    if (typeof regex === "string") throw this.#tokens.error(regex, at);
    const test = this.#call(symbol.endsWith("*") ? "~*" : "~", [subject, literal(text, at)], subject.at);
    return symbol.startsWith("!") ? this.#call("not", [test], subject.at) : test;
  }

  #joined(): Expression {
    const joined = this.#chain(["||"], () => this.#sum());
    if (joined.kind !== "call" || joined.name !== "||") return joined;
    const isCondition = (each: Expression): boolean => each.kind === "call" && CONDITIONS.has(each.name);
    const isNumber = (each: Expression): boolean => each.kind === "literal" && typeof each.value === "number";
    if (joined.args.some(isCondition) || joined.args.every(isNumber)) throw this.#tokens.error(NO_OR, joined.at);
    return joined;
  }

  #sum(): Expression {
    return this.#chain(["+", "-"], () => this.#chain(["*", "/", "%"], () => this.#signed()));
  }

  #chain(symbols: readonly Call["name"][], operand: () => Expression): Expression {
    for (let left = operand(); ;) {
      const symbol = symbols.find((each) => this.#tokens.accept(each));
      if (symbol === undefined) return left;
      left = this.#call(symbol, [left, operand()], left.at);
    }
  }

  #signed(): Expression {
    const { at } = this.#tokens.peek();
    if (!this.#tokens.accept("-")) return this.#primary();
    const operand = this.#nested(() => this.#signed());
    const value = operand.kind === "literal" ? operand.value : null;
    if (typeof value !== "number" && typeof value !== "bigint") return this.#call("negate", [operand], at);
    return literal(value === 0 ? 0 : -value, at);
  }

  #primary(): Expression {
    const tokens = this.#tokens;
    const { kind, text, at } = tokens.peek();
    if (kind === "text") return literal(tokens.take().text, at);
    if (kind === "number") {
      const value = parseNumber(tokens.take().text);
      if (value === undefined) throw tokens.error("this number is too large", at);
      return literal(value, at);
    }
    if (tokens.accept("(")) {
      const inner = this.expression();
      tokens.expect(")");
      return inner;
    }
    if (tokens.sees("[")) return { kind: "path", path: readSteps(tokens, []), at, height: 0 };
    if (kind === "name") return { kind: "path", path: readSteps(tokens, [tokens.take().text]), at, height: 0 };
    const isSql = tokens.dialect === "sql";
    if (isSql && (tokens.sees("*") || tokens.sees("/"))) throw tokens.error(NO_WILDCARDS, at);
    if (kind !== "word") throw tokens.unexpected("a value");

    const constant = CONSTANTS.find((value) => tokens.accept(String(value)));
    if (constant !== undefined) return literal(constant, at);
    if (tokens.accept("case")) return this.#case(at);
    if (tokens.peek(1).kind === "text" && tokens.accept("timestamp")) {
      return this.#call("time constant", [literal(tokens.take().text, at)], at);
    }
    if (tokens.sees("(", 1)) return this.#function();
    if (RESERVED.has(text.toLowerCase()) || (isSql && CLAUSE_WORDS.has(text.toLowerCase()))) {
      throw tokens.unexpected(`a value (a member of this name is ${isSql ? `"${text}"` : `['${text}']`})`);
    }
    return { kind: "path", path: readSteps(tokens, [tokens.take().text]), at, height: 0 };
  }

  #case(at: number): Expression {
    const tokens = this.#tokens;
    const args: Expression[] = [];
    tokens.expect("when", `"when" (a member of this name is ['case'])`);
    do {
      args.push(this.expression());
      tokens.expect("then");
      args.push(this.expression());
    } while (tokens.accept("when"));
    args.push(tokens.accept("else") ? this.expression() : literal(null, at));
    tokens.expect("end");
    return this.#call("case", args, at);
  }

  #function(): Expression {
    const tokens = this.#tokens;
    const { text, at } = tokens.take();
    const name = text.toLowerCase();
    tokens.expect("(");
    const aggregate = aggregateNamed(name);
    if (aggregate !== undefined) return this.#aggregate(aggregate, at);
    if (name === "measurement") {
      tokens.expect(")");
      return { kind: "path", path: [name], at, height: 0 };
    }
    if (!isFunction(name)) throw tokens.error(unknownFunction(name), at);

    const isCast = name === "cast" || name === "try_cast";
    const args = isCast ? this.#castArguments() : this.#arguments(name);
    const fault = callFault(name, args);
    if (fault !== undefined) throw tokens.error(fault, at);
    if (FUNCTIONS[name].hasMembers) for (const step of readSteps(tokens, [])) args.push(literal(step, at));
    return this.#call(name, args, at);
  }

  #arguments(name: string): Expression[] {
    const tokens = this.#tokens;
    if (tokens.accept(")")) return [];
    const args = [this.expression()];
    if (name === "substring" && tokens.accept("from")) {
      args.push(this.expression());
      if (tokens.accept("for")) args.push(this.expression());
    }
    return this.#list(args);
  }

  #castArguments(): Expression[] {
    const tokens = this.#tokens;
    const subject = this.expression();
    tokens.expect("as", '"as" and a type, as in cast(x as integer)');
    const { kind, text, at } = tokens.peek();
    const type = kind === "word" ? castTypeNamed(text) : undefined;
    if (type === undefined) throw tokens.unexpected("integer, float, text or boolean (for a time, write epoch_ms(x))");
    if (tokens.accept("double")) tokens.accept("precision");
    else tokens.take();
    tokens.expect(")");
    return [subject, literal(type, at)];
  }

  #aggregate(called: AggregateFunction, at: number): Aggregate {
    const tokens = this.#tokens;
    if (called.name === "count" && tokens.accept("distinct"))
      called = { name: "count_distinct", column: "count_distinct" };
    const isDuration = called.name === "duration";
    if (isDuration && !tokens.sees(")")) throw tokens.error("duration() takes no argument", tokens.peek().at);
    const countsAll = isDuration || (called.name === "count" && (tokens.accept("*") || tokens.sees(")")));
    const wildcard = countsAll ? undefined : readWildcard(tokens);
    const whole: Expression = { kind: "path", path: [], at, height: 0 };
    const input = countsAll ? undefined : wildcard ? whole : this.expression();
    const { second } = AGGREGATE_KINDS[called.column];
    if (second === "percent") called = { ...called, ...this.#percent() };
    if (called.name === "integral" && tokens.accept(",")) called = { ...called, statistic: this.#unit() };
    if (called.name === "rate" && tokens.sees(",")) {
      throw tokens.error("a rate is per second; for one per minute write rate(x) * 60 as per_minute", tokens.peek().at);
    }
    if (second === "by") tokens.expect(",", `a comma and what ranks the events, as in ${called.name}(host, load)`);
    const by = second === "by" ? this.expression() : undefined;
    const takesAnyField = wildcard && (called.name === "first" || called.name === "last");
    if (takesAnyField || (input && (givesText(input) || givesBoolean(input)))) called = ofAnyType(called);
    tokens.expect(")");
    let filter: Expression | undefined;
    if (tokens.accept("filter")) {
      tokens.expect("(");
      tokens.expect("where");
      filter = this.expression();
      tokens.expect(")");
    }
    const height = this.#heightOver([input, by, filter], at);
    return { kind: "aggregate", ...called, input, by, filter, ...(wildcard && { wildcard }), at, height };
  }

  /** `percentile(x, 95)` takes the percents that `p95(x)` does, and its field is named alike. */
  #percent(): Omit<Variant, "name"> {
    const tokens = this.#tokens;
    tokens.expect(",", "a comma and the percent, as in percentile(x, 95)");
    const { text, at } = tokens.expectKind("number", "the percent as a number, as in percentile(x, 95)");
    const called = aggregateNamed(`p${Number(text)}`);
    if (called === undefined) throw tokens.error("a percent goes from 0 to 100, with up to 4 decimals", at);
    return { label: called.name, statistic: called.statistic };
  }

  /** That of an integral, in ms. */
  #unit(): number {
    const tokens = this.#tokens;
    const token = tokens.takeMatch(DURATION);
    if (token === undefined) throw tokens.unexpected("a unit of time with no quotes, as in integral(watts, 1h)");
    const unitMs = parseDuration(token.text) ?? 0;
    if (unitMs === 0)
      throw tokens.error("this is no unit of time; write it in lower case, as 1s, 1m, 1h or 1d", token.at);
    return unitMs;
  }

  /** A comma list, or the rest of one, and its closing bracket. */
  #list(list = [this.expression()]): Expression[] {
    while (this.#tokens.accept(",")) list.push(this.expression());
    this.#tokens.expect(")", '"," or ")"');
    return list;
  }

  #call(name: Call["name"], args: readonly Expression[], at: number): Call {
    return { kind: "call", name, args, at, height: this.#heightOver(args, at) };
  }

  #heightOver(children: readonly (Expression | undefined)[], at: number): number {
    const height = 1 + children.reduce((most, child) => Math.max(most, child?.height ?? 0), 0);
    this.#checkDepth(height, at);
    return height;
  }

  #nested(parse: () => Expression): Expression {
    this.#checkDepth(this.#depth++, this.#tokens.peek().at);
    const expression = parse();
    this.#depth--;
    return expression;
  }

  #checkDepth(depth: number, at: number): void {
    if (depth > MAX_DEPTH) throw this.#tokens.error(`this nests deeper than the limit of ${MAX_DEPTH} levels`, at);
  }
}
