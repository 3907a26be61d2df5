/** A query over a query, from SQL to definitions. */
import { DAY_MS } from "../../formats/time/calendar.js";
import { type Definition, EVENT_MEASUREMENT, withOuter } from "../plan/definition.js";
import type { Token } from "../expressions/tokens.js";
import { InnerMembers } from "../plan/inner-members.js";
import { draftPlan, type Plan, type PlanFault } from "../plan/plan.js";
import { paneOfGap } from "../plan/session-panes.js";
import type { SqlFault, Statement, Written } from "./statement.js";

/** Gives the definitions of a statement as if it stood alone. `check` finds more faults in a sound plan. */
export type DefineStatement = (statement: Statement, check?: (plan: Plan) => PlanFault[]) => Definition[];

/** These keep their argument's type, if they are told it. */
const CHOOSING = /^(?:first|last|min|max|arg_min|arg_max)$/i;

/** The offset of every zone's clock is a multiple of this. */
const ZONE_STEP_MS = 900_000;

export function defineNested(
  outer: Statement,
  inner: Statement,
  faults: SqlFault[],
  define: DefineStatement,
): Definition[] {
  const shapeFault = faultOfShape(outer, inner);
  if (shapeFault !== undefined) {
    faults.push(shapeFault);
    return [];
  }
  const takesMeasurement = outer.into.measurement.some((piece) => piece.includes(EVENT_MEASUREMENT));
  const into = { ...inner.into, measurement: [takesMeasurement ? EVENT_MEASUREMENT : "m"] };
  const [rows] = define({ ...inner, into, zone: inner.zone ?? outer.zone });
  const plan = rows && draftPlan(rows).plan;
  if (rows === undefined || plan === undefined) return [];
  const members = new InnerMembers(plan);
  return define(withCasts(outer, members), (it) => members.faultsIn(it)).map((it) =>
    withOuter(inPanesOf(it, rows), it),
  );
}

function faultOfShape(outer: Statement, inner: Statement): SqlFault | undefined {
  const [[unnest], [, secondSize] = []] = [outer.unnests, inner.window?.sizes];
  if (inner.window === undefined) {
    const wayOut = "add one, as in GROUP BY time(1m), or write its expressions in the outer query";
    return { problem: `a query in FROM needs a window of its own; ${wayOut}`, at: inner.groupByAt ?? inner.at };
  }
  if (outer.window === undefined) {
    const wayOut = "add one, as in GROUP BY time(1h); to keep some of the inner groups, give that query a HAVING";
    return { problem: `a query over a query needs a window; ${wayOut}`, at: outer.groupByAt ?? outer.at };
  }
  if (secondSize !== undefined) {
    return { problem: "a query in FROM has one size; list the outer sizes, or write two queries", at: secondSize.at };
  }
  return unnest && { problem: "a query's row holds no list; put UNNEST in the inner query", at: unnest.expression.at };
}

/** An outer window closes with the pane of sessions that ends with it, so no pane may cross its edges. */
function inPanesOf(outer: Definition, inner: Definition): Definition {
  if (inner.sessionGapMs === undefined) return inner;
  const { windowUnit, windowSizeMs, windowSlideMs, windowOffsetMs = 0, windowZone } = outer;
  const lengthsMs = windowUnit === "month" ? [DAY_MS] : [windowSizeMs, windowSlideMs];
  const paneMs = paneOfGap(inner.sessionGapMs, [...lengthsMs, windowOffsetMs, windowZone ? ZONE_STEP_MS : 0]);
  return { ...inner, windowSizeMs: paneMs, windowSlideMs: paneMs };
}

/** `last(host)` becomes `last(cast(host as text))` where the inner query gives `host` as text. */
function withCasts(statement: Statement, members: InnerMembers): Statement {
  const cast = (tokens: readonly Token[]): Token[] =>
    tokens.flatMap((token, at) => {
      const [called, bracket, next] = [tokens[at - 2], tokens[at - 1], tokens[at + 1]];
      const isArgument = bracket?.text === "(" && (next?.text === ")" || next?.text === ",");
      const isMember = (token.kind === "word" || token.kind === "name") && isArgument;
      const type = isMember && CHOOSING.test(called?.text ?? "") ? members.castOf(token.text) : undefined;
      if (type === undefined) return token;
      const added = (at: number, ...texts: string[]): Token[] =>
        texts.map((text) => ({ kind: text.length === 1 ? "symbol" : "word", text, at, end: at }));
      return [...added(token.at, "cast", "("), token, ...added(token.end, "as", type, ")")];
    });
  const inItem = <T extends Written>(item: T): T => ({ ...item, tokens: cast(item.tokens) });
  const { select, having, top } = statement;
  return {
    ...statement,
    select: select.map(inItem),
    having: having && inItem(having),
    top: top && { ...top, keys: top.keys.map(cast) },
  };
}
