import { ConfigError, type ConfigFault } from "../../base/errors.js";
import { memoize } from "../../base/memoize.js";
import {
  MAX_SERIES_KEY_BYTES,
  encodeSeries,
  nameFault,
  seriesBytesAllowed,
} from "../../formats/line-protocol/encode.js";
import { timeZoneFault } from "../../formats/time/zone.js";
import type { Unnest } from "../expressions/elements.js";
import { parseExpression } from "../expressions/parse.js";
import { descendants, type Expression, ExpressionError, type Literal } from "../expressions/syntax.js";
import { readTimeConstant } from "../expressions/time-order.js";
import { givesText, isTimeConstant } from "../expressions/types.js";
import { readFields, readFixedTags, readGroupBy, readId, readPassThrough, readTime, readUnnests } from "./clauses.js";
import { type Definition, hasNoWindow, takesMeasurement, timeOptionsOf } from "./definition.js";
import { type Having, planHaving } from "./having.js";
import { findMistakes } from "./mistakes.js";
import { type PassThrough, WHOLE_EVENT } from "./pass-through.js";
import { NameClaims } from "./point-names.js";
import { type Complain, type Named, refuseAggregates } from "./scopes.js";
import { checkForSessions } from "./sessions.js";
import { planLimitBy, planOrder, type Top } from "./top.js";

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

export type Clause =
  "TIME_FIELD" | "DEDUPLICATE_BY" | "UNNEST" | "WHERE" | "GROUP_BY" | "AGGREGATES" | "HAVING" | "ORDER BY";

type Clauses = Partial<Record<Clause, readonly (Expression | undefined)[]>>;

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

/** Throws one ConfigError with all the faults of a definition that cannot run. */
export function planOf(definition: Texts): Plan {
  const { plan, faults } = draftPlan(definition);
  if (plan === undefined) throw new ConfigError(faults.map(toConfigFault));
  return plan;
}

/** Room for the definitions of a job with several hundred queries. */
const KEPT_DEFINITION_CHARS = 512 * 1024;

/**
 * Where there is a plan, the faults are likely mistakes: settings are refused for them, while a stored definition still
 * runs. `aggregatesIn` is where the user may write an aggregate.
 */
export const draftPlan = memoize(KEPT_DEFINITION_CHARS, readPlan);

function readPlan(definition: Texts, aggregatesIn = "AGGREGATES"): { plan?: Plan; faults: readonly PlanFault[] } {
  const faults: PlanFault[] = [];
  const complaints = new Map<string, Complain>();
  function read<Result>(
    setting: string,
    text: string | undefined,
    parse: (text: string, complain: Complain) => Result,
  ): Result | undefined {
    if (text === undefined) return undefined;
    const complain: Complain = (problem, at) => faults.push({ setting, problem, place: { text, at } });
    complaints.set(setting, complain);
    try {
      return parse(text, complain);
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
      complain(error.problem, error.at);
      return undefined;
    }
  }
  function check(clauses: Clauses, find: (expression: Expression, complain: Complain) => void): void {
    for (const [setting, expressions] of Object.entries(clauses)) {
      for (const expression of expressions) if (expression) find(expression, complaints.get(setting) as Complain);
    }
  }

  const names = new NameClaims();
  const { measurement, fill, limit = Infinity } = definition;
  const time = read("TIME_FIELD", definition.timeField, readTime);
  const id = read("DEDUPLICATE_BY", definition.deduplicate?.by, readId) ?? [];
  const tags = read("GROUP_BY", definition.groupBy, (text, complain) => readGroupBy(text, names, complain));
  const isPassThrough = hasNoWindow(definition);
  const memberOfEvent = (name: string): Expression => (isPassThrough ? WHOLE_EVENT : parseExpression(name));
  const [groupBy, eventTags] = [tags?.groupBy, tags?.hasStar ? memberOfEvent("tags") : undefined];
  const eventMeasurement = takesMeasurement(definition) ? memberOfEvent("measurement") : undefined;
  const { fields, passed } =
    read("AGGREGATES", definition.aggregates, (text, complain) => ({
      fields: isPassThrough ? [] : readFields(text, names, complain),
      passed: isPassThrough ? readPassThrough(text, names, complain) : undefined,
    })) ?? {};
  const passThrough = passed && { ...passed, whole: passed.star ? WHOLE_EVENT : (eventTags ?? eventMeasurement) };
  const unnests =
    read("UNNEST", definition.unnest, (text, complain) => readUnnests(text, fields ?? [], complain)) ?? [];
  const where = read("WHERE", definition.where, parseExpression);
  const fault = nameFault("measurement", measurement);
  if (fault !== undefined) faults.push({ setting: "MEASUREMENT", problem: `${fault}; set MEASUREMENT to another` });
  const fixedTags = read("TAGS", definition.tags ?? "", (text, complain) => readFixedTags(text, names, complain));

  const fixedBytes = Buffer.byteLength(encodeSeries(measurement, Object.fromEntries(fixedTags ?? [])));
  if (fault === undefined && fixedBytes > seriesBytesAllowed(fields?.map(({ name }) => name) ?? [])) {
    faults.push({ setting: "TAGS", problem: `InfluxDB takes ${MAX_SERIES_KEY_BYTES} bytes of tags; shorten these` });
  }

  const point = groupBy && fields && fixedTags && { groupBy, fields, fixedTags };
  const having = read("HAVING", definition.having, (text, complain) => point && planHaving(text, point, complain));
  const termsBefore = having?.terms.length ?? 0;
  const order = read(
    "ORDER BY",
    definition.orderBy,
    (text, complain) => point && planOrder(text, point, termsBefore, complain),
  );
  const by = read("LIMIT", definition.limitBy, (text, complain) => point && planLimitBy(text, point, complain)) ?? [];
  if (typeof fill === "number" && fields?.every(({ expression }) => givesText(expression))) {
    faults.push({ setting: "FILL", problem: "a number fills no text, and every field is text; write fill(previous)" });
  }

  const ofEvent = {
    TIME_FIELD: [time],
    DEDUPLICATE_BY: id,
    GROUP_BY: expressionsIn(groupBy),
    UNNEST: expressionsIn(unnests),
    WHERE: [where],
  };
  const ofPoint = {
    AGGREGATES: expressionsIn(passed?.fields ?? fields),
    HAVING: [having?.written],
    "ORDER BY": expressionsIn(order?.written),
  };
  const [all, hasSessions] = [{ ...ofEvent, ...ofPoint }, definition.sessionGapMs !== undefined];
  check(ofEvent, (it, complain) => refuseAggregates(it, `an aggregate can be used in ${aggregatesIn} alone`, complain));
  check(ofPoint, (it, complain) => checkForSessions(it, hasSessions, complain));
  check(all, (it, complain) => checkTimeConstants(it, timeOptionsOf(definition.input).zone, complain));
  const canRun = faults.length === 0;
  check(all, findMistakes);
  if (!canRun || !time || !point) return { faults };
  const [top, ofEvents] = [order && { ...order, limit, by }, { eventMeasurement, eventTags, passThrough }];
  return {
    plan: { time, id, unnests, where, ...point, ...ofEvents, fill, having, top, hasSessions, measurement },
    faults,
  };
}

/** Whether a local time exists, and only once, depends on TIME_ZONE, of which the parser knows nothing. */
function checkTimeConstants(expression: Expression, zone: string, complain: Complain): void {
  for (const [, written] of descendants(expression).filter(isTimeConstant).map(descendants)) {
    if (timeZoneFault(zone) !== undefined) return;
    const { value, at } = written as Literal;
    const timeMs = readTimeConstant(String(value), zone);
    if (typeof timeMs !== "number") complain(timeMs.message, at);
  }
}

function expressionsIn(items: readonly { readonly expression: Expression }[] = []): Expression[] {
  return items.map(({ expression }) => expression);
}

/** All that reads an event, or an inner query's row, by the clause that it stands in. */
export function readsByClause(plan: Plan): (readonly [Clause, readonly Expression[]])[] {
  return [
    ["TIME_FIELD", [plan.time]],
    ["DEDUPLICATE_BY", plan.id],
    ["UNNEST", expressionsIn(plan.unnests)],
    ["WHERE", plan.where ? [plan.where] : []],
    ["GROUP_BY", expressionsIn(plan.groupBy)],
    ["AGGREGATES", expressionsIn(plan.passThrough?.fields ?? plan.fields)],
    ["HAVING", plan.having?.terms ?? []],
    ["ORDER BY", plan.top?.terms ?? []],
  ];
}

/** All that is read of an event for its series. */
export function seriesExpressionsOf({ groupBy, eventMeasurement, eventTags }: Plan): Expression[] {
  return [...expressionsIn(groupBy), eventMeasurement, eventTags].filter((it) => it !== undefined);
}
