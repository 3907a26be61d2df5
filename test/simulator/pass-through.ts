// Runs whose job has a query with no window, alone or beside the plan's own.
import { Random, sqlSettingsOf } from "../checker/index.js";
import { type RowQuery, rowSqlOf, SELECTS } from "../checker/pass-through.js";
import { FILTERS, TAGS } from "../checker/query.js";
import type { Plan } from "./plan.js";
import { namesIn } from "./queries.js";

export interface RowsPlan {
  readonly query: RowQuery;
  readonly isAlone: boolean;
}

/** Coarse times give many points of one series and time. */
export function withRows(plan: Plan): Plan {
  const random = new Random(plan.seed + 0x1000_0000);
  const hasLookup = plan.job.planOf !== undefined;
  const query: RowQuery = {
    unnest: plan.job.unnest,
    select: plan.job.unnest ? "doubled" : random.pick(namesIn(SELECTS)),
    filter: random.pick(namesIn(FILTERS).filter((name) => hasLookup || name !== "paid")),
    tags: namesIn(TAGS).filter((name) => (name === "plan" ? hasLookup : random.chance(name === "k" ? 0.5 : 0.1))),
    destination: random.pick([undefined, undefined, "raw"]),
  };
  const fixed = { lists: [], topics: ["in"], rebuilds: false, switchesToSql: false, start: "earliest" } as const;
  return {
    ...plan,
    ...fixed,
    timeStepMs: random.pick([1, 1000, 5000]),
    rows: { query, isAlone: random.chance(0.5) },
  };
}

export function rowSettingsOf({ job }: Plan, { query, isAlone }: RowsPlan): Record<string, string> {
  const { QUERIES, ...shared } = sqlSettingsOf([job]);
  return { ...shared, QUERIES: [rowSqlOf(query), ...(isAlone ? [] : [QUERIES])].join(";\n") };
}
