/** From SQL to definitions, which are those that the settings for one query give. */
import { encodeTagValue, nameFault } from "../../formats/line-protocol/encode.js";
import { type Definition, EVENT_MEASUREMENT, nameOf } from "../plan/definition.js";
import { formatUnnests, readsElement } from "../expressions/elements.js";
import { draftPlan, type Plan, type PlanFault } from "../plan/plan.js";
import { withStaleAfter } from "../plan/stale-after.js";
import { defineWindows, onClock } from "../plan/windowing.js";
import { type SettingText, settingText } from "./dialects.js";
import { defineNested } from "./nested.js";
import { parseStatements } from "./parse.js";
import { resultClauseFaults } from "./result-clauses.js";
import { fieldsAndTags, passesThrough } from "./select.js";
import {
  MAX_NAME_BYTES,
  MAX_QUERIES,
  MAX_SQL_BYTES,
  type SqlFault,
  type Statement,
  type WrittenItem,
  type WrittenStar,
} from "./statement.js";
import { hasWindowInName, windowFaults } from "./window-faults.js";
import { MAX_FAULTS } from "./faults.js";

/** What the job's settings give each of its queries. */
export type Common = Pick<
  Definition,
  "timeField" | "tags" | "windowTimestamp" | "windowZone" | "staleAfterMs" | "input" | "functions" | "deduplicate"
>;

export interface SqlQuery {
  /** It has no `topics` yet, and is sound only if the text has no fault. */
  readonly definition: Definition;
  readonly statement: Statement;
}

/** Gives all the faults of the text, and none that `common` has by itself. */
export function readSql(text: string, common: Common): { queries: SqlQuery[]; faults: SqlFault[] } {
  const queries: SqlQuery[] = [];
  const faults: SqlFault[] = [];
  if (Buffer.byteLength(text) > MAX_SQL_BYTES) {
    const problem = `the queries are longer than the limit of ${MAX_SQL_BYTES / 2 ** 20} MiB; split them into several jobs`;
    return { queries, faults: [{ problem, at: 0 }] };
  }
  for (const statement of parseStatements(text)) {
    if ("problem" in statement) {
      faults.push(statement);
    } else if (queries.length + (statement.window?.sizes.length ?? 1) > MAX_QUERIES) {
      const problem = `a job may have ${MAX_QUERIES} queries, where each size in a list is one; move the rest to another`;
      faults.push({ problem, at: statement.at });
      break;
    } else if (statement.inner !== undefined) {
      const { inner } = statement;
      const definitions = defineNested(statement, inner, faults, (each, check) => define(each, common, faults, check));
      const whole = { ...statement, from: inner.from, unnests: inner.unnests };
      queries.push(...definitions.map((definition) => ({ definition, statement: whole })));
    } else {
      queries.push(...define(statement, common, faults).map((definition) => ({ definition, statement })));
    }
    if (faults.length > MAX_FAULTS) break;
  }
  if (queries.length === 0 && faults.length === 0) {
    faults.push({
      problem: "there is no query; write one such as SELECT count() INTO events GROUP BY time(1m)",
      at: 0,
    });
  }
  return { queries, faults: faults.length > 0 ? faults : rowTimeFaults(queries) };
}

/** The job reads an event's time once, for all its queries. */
function rowTimeFaults(queries: readonly SqlQuery[]): SqlFault[] {
  if (queries.every(({ definition }) => definition.unnest === undefined)) return [];
  const plans = queries.map(({ definition }) => draftPlan(definition).plan);
  const timed = plans.find((plan) => plan && readsElement(plan.time, plan.unnests));
  if (timed === undefined) return [];
  const wanted = formatUnnests(timed.unnests);
  const problem = `TIME_FIELD reads an element, so every query needs the same UNNEST (${wanted}); run this one as another job`;
  const others = queries.filter((_, at) => plans[at] && formatUnnests(plans[at].unnests) !== wanted);
  return others.map(({ statement }) => ({ problem, at: statement.at }));
}

function define(
  statement: Statement,
  { windowZone, staleAfterMs, ...common }: Common,
  faults: SqlFault[],
  check?: (plan: Plan) => PlanFault[],
): Definition[] {
  const { into, from, where, having, top, fill, window } = statement;
  const { fields, tags } = fieldsAndTags(statement, faults);
  const isPassThrough = passesThrough(statement);
  const aggregates = listText(fields, isPassThrough ? statement.selectStars : []);
  const groupBy = listText(tags, statement.tagStars);
  const unnest = listText(statement.unnests, []);
  const clauses: Readonly<Record<string, SettingText | undefined>> = {
    AGGREGATES: aggregates,
    GROUP_BY: groupBy,
    UNNEST: unnest,
    WHERE: where && settingText([where.tokens]),
    HAVING: having && settingText([having.tokens]),
    "ORDER BY": top && settingText(top.keys),
    LIMIT: top?.by.length ? settingText(top.by) : undefined,
    FILL: fill && { text: "", sourceOf: () => fill.at },
  };
  const shared = {
    ...common,
    ...onClock(statement.zone?.name ?? windowZone),
    groupBy: groupBy?.text ?? "none",
    aggregates: aggregates?.text ?? (isPassThrough ? "*" : "count()"),
    ...(isPassThrough && { windowSizeMs: 0 }),
    where: clauses.WHERE?.text,
    ...(clauses.HAVING && !isPassThrough && { having: clauses.HAVING.text }),
    ...(clauses["ORDER BY"] && window && { orderBy: clauses["ORDER BY"].text, limit: top?.limit }),
    ...(clauses.LIMIT && window && { limitBy: clauses.LIMIT.text }),
    ...(fill?.value !== undefined && window && { fill: fill.value }),
    ...(unnest && { unnest: unnest.text }),
    ...(from && { from: from.text }),
  };
  faults.push(...windowFaults(statement), ...resultClauseFaults(statement));
  const sizes = hasWindowInName(into) ? window?.sizes : window?.sizes.slice(0, 1);
  const definitions = (isPassThrough ? [{ ms: 0, text: "" }] : (sizes ?? [])).map((size) => ({
    ...shared,
    measurement: into.measurement.join(size.text),
    ...(into.destination && { destination: into.destination.join(size.text) }),
    ...(window ? defineWindows({ ...window, size }) : { windowSizeMs: 0, windowSlideMs: 0 }),
    // A session's point has its first event's time, whatever the job's setting.
    ...(window?.kind === "session" && { windowTimestamp: "start" as const }),
  }));
  const [nameProblem] = definitions.flatMap((definition) => problemOfName(definition) ?? []);
  if (nameProblem !== undefined) faults.push({ problem: nameProblem, at: into.at });

  // The sizes differ in nothing that a plan holds but their names, and the longest leaves the least room for tags.
  const [longest = "m"] = definitions.map((it) => it.measurement).sort((a, b) => b.length - a.length);
  const planned = { ...shared, ...definitions[0], measurement: nameProblem ? "m" : longest };
  const draft = draftPlan(planned, "SELECT and HAVING");
  for (const fault of [...draft.faults, ...((draft.plan && check?.(draft.plan)) ?? [])]) {
    const { setting, problem, place } = fault;
    const clause = clauses[setting];
    if (clause !== undefined) faults.push({ problem, at: clause.sourceOf(place?.at ?? 0) });
    else if (setting === "TAGS" && !isFaultOfCommon(common, problem)) {
      faults.push({ problem: `this query does not go with TAGS: ${problem}`, at: statement.at });
    }
  }
  return definitions.map((definition) => withStaleAfter(definition, staleAfterMs));
}

function listText(items: readonly WrittenItem[], stars: readonly WrittenStar[]): SettingText | undefined {
  const entries = [...stars.map(({ tokens }) => tokens), ...items.map((it) => [...it.tokens, ...it.aliasTokens])];
  return entries.length === 0 ? undefined : settingText(entries);
}

function isFaultOfCommon(common: Common, problem: string): boolean {
  const plain = { ...common, groupBy: "none", aggregates: "", where: undefined, measurement: "m" };
  return draftPlan(plain).faults.some((fault) => fault.problem === problem);
}

export function problemOfName(definition: Pick<Definition, "destination" | "measurement">): string | undefined {
  const { destination, measurement } = definition;
  if (Buffer.byteLength(nameOf(definition)) > MAX_NAME_BYTES) {
    return `a query's name may have ${MAX_NAME_BYTES} bytes at most; shorten it`;
  }
  if (destination === "" || (destination !== undefined && encodeTagValue(destination) !== destination)) {
    return "a destination needs a name, with no control character; give a retention policy, a bucket or a database";
  }
  if (destination?.includes(EVENT_MEASUREMENT)) {
    return `a destination cannot come from events; write ${EVENT_MEASUREMENT} after the dot, as in raw.${EVENT_MEASUREMENT}`;
  }
  const fault = nameFault("measurement", measurement);
  return fault && `${fault}; choose another`;
}
