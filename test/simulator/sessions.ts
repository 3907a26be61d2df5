// Draws sessions, and queries over queries.
import { CUMULATE } from "../checker/cumulate.js";
import type { Job, Random, Statement } from "../checker/index.js";
import { queryOf } from "../checker/job.js";
import { outerKind } from "../checker/outer.js";
import { TAGS } from "../checker/query.js";
import { sessionKind } from "../checker/sessions.js";
import type { Plan } from "./plan.js";
import { namesIn } from "./queries.js";
import { drawOverTime, drawSeries } from "./series.js";

/** Each gap with its pane, as the manual gives it. */
const GAPS = [
  [700, 500],
  [1000, 1000],
  [2500, 1000],
  [2500, 1000],
  [4000, 1000],
  [7000, 1000],
  [20_000, 2000],
] as const;

/** These need no member that a row lacks. */
const OUTER_FIELDS = [
  "k1_count",
  "users",
  "total",
  "most",
  "v_mean",
  "v_first",
  "v_last",
  "v_p75",
  "v_stddev",
] as const;

export function drawSessions(statement: Statement, random: Random, plan?: Pick<Plan, "seed">): Statement {
  const [gapMs, paneMs] = random.pick(GAPS);
  const query = { ...queryOf(statement), every: [] };
  const overTime = plan && random.chance(0.3) ? drawOverTime(random, plan.seed) : undefined;
  return { ...statement, query, sizeMs: paneMs, slideMs: paneMs, kind: sessionKind(gapMs, overTime) };
}

function cumulating(job: Job): Job {
  const { slideMs = job.sizeMs } = job;
  return { ...job, sizeMs: slideMs, slideMs, periodMs: 3 * slideMs, kind: CUMULATE };
}

export function drawOuter(
  statement: Statement,
  random: Random,
  plan: Pick<Plan, "seed" | "drains" | "idleMs">,
): Statement {
  const kindOf = (job: Job, own: Random, maySeries = true) =>
    own.pick([
      job,
      cumulating(job),
      drawSessions(job, own),
      drawSessions(job, own),
      maySeries ? drawSeries(job, own, plan) : job,
    ]);
  const { tags, fields, ...rest } = queryOf(statement);
  const query = {
    ...rest,
    tags: [...new Set(["k" as const, ...tags])],
    fields: [...new Set(["n" as const, "last_user" as const, ...fields])],
  };
  // The oracle does not know where a drain ends the rows that stand in for missing events.
  const inner = kindOf({ ...statement, query }, random.fork(), !plan.drains && plan.idleMs < Infinity);
  const slideMs = random.pick([3000, 4000, 10_000]);
  const plain: Job = {
    ...{ slideMs, sizeMs: slideMs * random.pick([1, 1, 1, 2]), graceMs: 0 },
    query: {
      tags: namesIn(TAGS).filter((name) => random.chance(0.4) && query.tags.includes(name)),
      filter: "none",
      fields: ["n", ...OUTER_FIELDS.filter(() => random.chance(0.4))],
      having: random.chance(0.2) ? "several" : undefined,
    },
  };
  const job = random.chance(0.5) ? plain : kindOf(plain, random.fork());
  const kind = outerKind({ inner: inner.kind, job, dropsCount: random.chance(0.3) ? 2 : undefined });
  if (inner.kind?.gapMs === undefined) return { ...inner, kind };
  // No pane crosses an edge of the outer windows.
  const paneMs = [2000, 1000, 500].find((ms) => ms <= inner.sizeMs && job.slideMs! % ms === 0)!;
  return { ...inner, sizeMs: paneMs, slideMs: paneMs, kind };
}
