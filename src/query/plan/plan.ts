import { ConfigError, type ConfigFault } from "../../base/errors.js";
import { memoize } from "../../base/memoize.js";
import {
  MAX_SERIES_KEY_BYTES,
  encodeSeries,
  nameFault,
  seriesBytesAllowed,
} from "../../formats/line-protocol/encode.js";
import { timeZoneFault } from "../../formats/time/zone.js";
import { type Definition, hasNoWindow, takesMeasurement, timeOptionsOf } from "./definition.js";
import { type Unnest, unnestsOf } from "../expressions/elements.js";
import { format, formatPath } from "../expressions/format.js";
import { parseExpression, parseItems } from "../expressions/parse.js";
import {
  descendants,
  type Expression,
  ExpressionError,
  hasAggregate,
  type Item,
  type Literal,
} from "../expressions/syntax.js";
import { readTimeConstant } from "../expressions/time-order.js";
import { Tokens } from "../expressions/tokens.js";
import { castTypeOf, givesText, isTimeConstant } from "../expressions/types.js";
import { functionNamed } from "../functions/table.js";
import { type Having, planHaving } from "./having.js";
import { checkField, type Complain, type Named, readsEvent, refuseAggregates, sourceName } from "./scopes.js";
import { checkForSessions } from "./sessions.js";
import { readList } from "./stars.js";
import { type PassThrough, WHOLE_EVENT } from "./pass-through.js";
import { parseSortKeys, planLimitBy, planOrder, type Top } from "./top.js";
import { checkWildcard, FIELD, hasWildcards, isWildcard } from "./wildcards.js";

export type { Named };

/** A definition, parsed and found sound. */
export interface Plan {
  readonly time: Expression;
  /** The parts of `DEDUPLICATE_BY`, if it is set. */
  readonly id: readonly Expression[];
  readonly unnests: readonly Unnest[];
  readonly where: Expression | undefined;
  readonly groupBy: readonly Named[];
  readonly fields: readonly Named[];
  /** Takes the place of `fields` where the query has no window. */
  readonly passThrough: PassThrough | undefined;
  readonly fill: Definition["fill"];
  readonly having: Having | undefined;
  readonly top: Top | undefined;
  readonly hasSessions: boolean;
  readonly measurement: string;
  readonly fixedTags: ReadonlyMap<string, string>;
  /** Where `:MEASUREMENT` and `GROUP BY *` find the event's own, if the query has them. */
  readonly eventMeasurement: Expression | undefined;
  readonly eventTags: Expression | undefined;
}

const MISPLACED = "an aggregate can be used in";

export interface PlanFault {
  readonly setting: string;
  readonly problem: string;
  readonly place?: { readonly text: string; readonly at: number };
}

export function toConfigFault({ setting, problem, place }: PlanFault): ConfigFault {
  return { setting, message: place ? new ExpressionError(problem, place.text, place.at).message : problem };
}

type Texts = Pick<
  Definition,
  "timeField" | "groupBy" | "aggregates" | "where" | "having" | "unnest" | "measurement" | "tags" | "input"
> &
  Partial<Pick<Definition, "deduplicate" | "windowSizeMs" | "sessionGapMs" | "orderBy" | "limit" | "limitBy" | "fill">>;

/** Throws one ConfigError with all the faults of the definition. */
export function planOf(definition: Texts): Plan {
  const { plan, faults } = draftPlan(definition);
  if (plan === undefined) throw new ConfigError(faults.map(toConfigFault));
  return plan;
}

/** Room for the definitions of a job with several hundred queries. */
const KEPT_DEFINITION_CHARS = 512 * 1024;

/** Gives a plan only where there is no fault. `aggregatesIn` is where the user may write an aggregate. */
export const draftPlan = memoize(KEPT_DEFINITION_CHARS, readPlan);

function readPlan(definition: Texts, aggregatesIn = "AGGREGATES"): { plan?: Plan; faults: readonly PlanFault[] } {
  const faults: PlanFault[] = [];
  function complainOf(setting: string, text: string): Complain {
    return (problem, at) => {
      const said = problem === MISPLACED ? `${problem} ${aggregatesIn} alone` : problem;
      faults.push({ setting, problem: said, place: { text, at } });
    };
  }
  function read<Result>(
    setting: string,
    text: string | undefined,
    parse: (text: string, complain: Complain) => Result,
  ): Result | undefined {
    if (text === undefined) return undefined;
    const complain = complainOf(setting, text);
    try {
      const result = parse(text, complain);
      if (setting !== "TAGS") checkTimeConstants(setting, text, timeOptionsOf(definition.input).zone, complain);
      return result;
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      complain(error.problem, error.at);
      return undefined;
    }
  }

  const names = new Names();
  const { measurement } = definition;
  const time = read("TIME_FIELD", definition.timeField, readTime);
  const id = read("DEDUPLICATE_BY", definition.deduplicate?.by, readId) ?? [];
  const tags = read("GROUP_BY", definition.groupBy, (text, complain) => readGroupBy(text, names, complain));
  const isPassedOn = hasNoWindow(definition);
  const ofEvent = (member: string): Expression => (isPassedOn ? WHOLE_EVENT : parseExpression(member));
  const [groupBy, eventTags] = [tags?.groupBy, tags?.hasStar ? ofEvent("tags") : undefined];
  const eventMeasurement = takesMeasurement(definition) ? ofEvent("measurement") : undefined;
  const { fields, passed } =
    read("AGGREGATES", definition.aggregates, (text, complain) => ({
      fields: isPassedOn ? [] : readFields(text, names, complain),
      passed: isPassedOn ? readPassedFields(text, names, complain) : undefined,
    })) ?? {};
  const passThrough = passed && { ...passed, whole: passed.star ? WHOLE_EVENT : (eventTags ?? eventMeasurement) };
  const unnests =
    read("UNNEST", definition.unnest, (text, complain) => readUnnests(text, fields ?? [], complain)) ?? [];
  const where = read("WHERE", definition.where, readOfEvent);
  const fault = nameFault("measurement", measurement);
  if (fault !== undefined) faults.push({ setting: "MEASUREMENT", problem: `${fault}; set MEASUREMENT to another` });
  const fixedTags = read("TAGS", definition.tags ?? "", (text, complain) => readFixedTags(text, names, complain));

  const fixedBytes = Buffer.byteLength(encodeSeries(measurement, Object.fromEntries(fixedTags ?? [])));
  if (fault === undefined && fixedBytes > seriesBytesAllowed(fields?.map(({ name }) => name) ?? [])) {
    faults.push({ setting: "TAGS", problem: `InfluxDB takes ${MAX_SERIES_KEY_BYTES} bytes of tags; shorten these` });
  }
  if (!groupBy || !fields || !fixedTags) return { faults };
  const point = { groupBy, fields, fixedTags, eventMeasurement, eventTags, passThrough };
  const having = read("HAVING", definition.having, (text, complain) => planHaving(text, point, complain));
  const termsBefore = having?.terms.length ?? 0;
  const order = read("ORDER BY", definition.orderBy, (text, complain) => planOrder(text, point, termsBefore, complain));
  const by = read("LIMIT", definition.limitBy, (text, complain) => planLimitBy(text, point, complain)) ?? [];
  const hasSessions = definition.sessionGapMs !== undefined;
  for (const [setting, text, expressions] of [
    ["AGGREGATES", definition.aggregates, fields],
    ["HAVING", definition.having, having ? [{ expression: having.written }] : []],
    ["ORDER BY", definition.orderBy, order?.written ?? []],
  ] as const) {
    for (const { expression } of expressions)
      checkForSessions(expression, hasSessions, complainOf(setting, text ?? ""));
  }
  const { fill, limit = Infinity } = definition;
  const top = order && { ...order, limit, by };
  if (typeof fill === "number" && fields.every(({ expression }) => givesText(expression))) {
    faults.push({ setting: "FILL", problem: "a number fills no text, and every field is text; write fill(previous)" });
  }
  return faults.length > 0 || !time
    ? { faults }
    : { plan: { time, id, unnests, where, ...point, fill, having, top, hasSessions, measurement }, faults };
}

/** All that is read of an event for its series. */
export function seriesExpressionsOf({ groupBy, eventMeasurement, eventTags }: Plan): Expression[] {
  return [...groupBy.map(({ expression }) => expression), eventMeasurement, eventTags].filter((it) => it !== undefined);
}

export function hasNoTags(groupBy: string): boolean {
  return groupBy.trim().toLowerCase() === "none";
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

/** Whether a local time exists, and only once, depends on TIME_ZONE, of which the parser knows nothing. */
function checkTimeConstants(setting: string, text: string, zone: string, complain: Complain): void {
  if (!/timestamp\s*'/i.test(text) || timeZoneFault(zone) !== undefined) return;
  const items = setting === "ORDER BY" ? parseSortKeys(text) : readList(new Tokens(text)).items;
  const parts = items.flatMap(({ expression }) => descendants(expression));
  for (const [, written] of parts.filter(isTimeConstant).map(descendants)) {
    const { value, at } = written as Literal;
    const timeMs = readTimeConstant(String(value), zone);
    if (typeof timeMs !== "number") complain(timeMs.message, at);
  }
}

function readOfEvent(text: string, complain: Complain): Expression {
  const expression = parseExpression(text);
  refuseAggregates(expression, MISPLACED, complain);
  return expression;
}

function readTime(text: string, complain: Complain): Expression {
  const expression = readOfEvent(text, complain);
  refuseConstant(expression, complain);
  for (const part of descendants(expression)) {
    if (part.kind !== "call" || part.args.length > 0 || functionNamed(part.name)?.takes[0] !== "time") continue;
    complain(`${part.name}() is of the event's time, so here it needs an argument`, part.at);
  }
  return expression;
}

function readId(text: string, complain: Complain): Expression[] {
  return parseItems(text).map(({ expression, alias }) => {
    refuseAggregates(expression, MISPLACED, complain);
    if (alias !== undefined) complain("a part of an id has no name; leave this out", alias.at);
    if (!descendants(expression).some(readsEvent)) {
      complain("this is the same for every event; name a member, without quotes", expression.at);
    }
    return expression;
  });
}

function readUnnests(text: string, fields: readonly Named[], complain: Complain): Unnest[] {
  const items = parseItems(text);
  if (hasWildcards(fields)) {
    complain("an aggregate of * or a /regex/ would take the event's fields once for each row; name the fields", 0);
  }
  for (const { expression, alias } of items) {
    refuseAggregates(expression, MISPLACED, complain);
    if (alias?.name === "measurement" || alias?.name === "tags") {
      complain("line protocol has a member of this name; give the element another", alias.at);
    }
  }
  return unnestsOf(items, complain);
}

function readGroupBy(text: string, names: Names, complain: Complain): { groupBy: Named[]; hasStar: boolean } {
  if (hasNoTags(text)) return { groupBy: [], hasStar: false };
  const { items, star } = readList(new Tokens(text));
  if (star?.except.length) complain("GROUP BY * takes no EXCEPT; name the tags to keep, as in tags.host", star.at);
  const groupBy = items.map((item) => {
    refuseAggregates(item.expression, MISPLACED, complain);
    return named("tag", item, sourceName(item.expression), names, complain);
  });
  return { groupBy, hasStar: star !== undefined };
}

function readFields(text: string, names: Names, complain: Complain): Named[] {
  return parseItems(text).map((item) => {
    const { expression } = item;
    if (!hasAggregate(expression)) {
      const example = expression.kind === "path" ? `sum(${format(expression)})` : "sum(bytes)";
      complain(`a field needs an aggregate, such as count() or ${example}`, expression.at);
      return { name: "", expression };
    }
    checkField(expression, complain);
    checkWildcard(item, complain);
    return named("field", item, fieldName(expression), names, complain);
  });
}

function readPassedFields(text: string, names: Names, complain: Complain): Omit<PassThrough, "whole"> {
  const { items, star } = readList(new Tokens(text));
  const fields = items.map((item) => {
    refuseAggregates(item.expression, "an aggregate needs a window; add one, as in GROUP BY time(1m)", complain);
    return named("field", item, sourceName(item.expression), names, complain);
  });
  return { fields, star };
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
  // Patterns may share a template, since each takes fields of its own.
  const isShared = isWildcard(expression) && expression.wildcard.pattern !== undefined;
  const fault = isShared ? nameFault(kind, name) : names.claim(kind, name);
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

function fieldName(expression: Expression): string | undefined {
  if (expression.kind === "call" && castTypeOf(expression)) return fieldName(expression.args[0] as Expression);
  if (expression.kind !== "aggregate" || expression.filter !== undefined) return undefined;
  const { name, label = name } = expression;
  if (expression.input === undefined) return label;
  const source = expression.wildcard ? FIELD : sourceName(expression.input);
  return source === undefined ? undefined : `${source}_${label}`;
}

function refuseConstant(expression: Expression, complain: Complain): void {
  if (descendants(expression).some(readsEvent)) return;
  complain("this is the same for every event; name a member, without quotes, or use timestamp()", expression.at);
}
