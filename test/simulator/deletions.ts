import { Random, type Statement } from "../checker/index.js";
import { queryOf } from "../checker/job.js";
import type { Plan } from "./plan.js";

/** In half of the seeds with replays, a replay makes a point come or go, and another job writes points of the same shape. */
export function withDeletions(plan: Plan): Plan {
  const random = new Random(5_000_000_029 + plan.seed).fork();
  if (plan.replays === 0 || plan.rebuilds || plan.recomputes || random.chance(0.5)) return plan;
  const flipping = (it: Statement): Statement => ({
    ...it,
    query: { ...queryOf(it), having: queryOf(it).having ?? "odd" },
  });
  const lists = plan.lists.length > 0 ? plan.lists : [[plan.job]];
  return { ...plan, switchesToSql: false, hasNeighbour: true, lists: lists.map((list) => list.map(flipping)) };
}
