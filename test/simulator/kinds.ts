// Gives some of a seed's queries a kind: a running total, sessions, a top n and the like.
import { type List, nameOf, Random, type Statement } from "../checker/index.js";
import { drawCumulate, hasEdges } from "./edges.js";
import type { Plan } from "./plan.js";
import { drawSeries } from "./series.js";
import { drawOuter, drawSessions } from "./sessions.js";

/**
 * Gives the statement with a kind, and changed as that needs, or nothing if it does not suit. It is called for each
 * definition that a name has, with a `random` in the same state. It must draw the same kind and window for them all, and
 * leave each event the same fate.
 */
export type KindDraw = (statement: Statement, random: Random, plan: Plan) => Statement | undefined;

const KIND_DRAWS: readonly KindDraw[] = [drawSessions, drawOuter, drawSeries, drawCumulate];

/** A quarter of the seeds that have checkpoints on. */
export function withKinds(plan: Plan): Plan {
  const random = new Random(3_000_000_019 + plan.seed).fork();
  if (plan.checkpoints !== "on" || plan.shape === "flush" || KIND_DRAWS.length === 0 || random.chance(0.75))
    return plan;
  const rebuilt = plan.rebuilds ? [[{ ...plan.job, query: plan.rebuiltQuery }], [plan.job]] : [];
  const lists: readonly List[] = plan.lists.length > 0 ? plan.lists : [[plan.job], ...rebuilt];
  // The oracles of the other kinds know only even windows from 1970.
  const draws = hasEdges(plan.job) ? [drawCumulate] : KIND_DRAWS;
  const changed = new Map<Statement, Statement>();
  for (const name of new Set(lists.flat().map(nameOf))) {
    const own = lists.flat().filter((it) => nameOf(it) === name);
    const [draw, seed] = [random.pick(draws), random.int(0, 2 ** 30)];
    const drawn = own.map((it) => (it.isSecond || it.sizesMs ? undefined : draw(it, new Random(seed).fork(), plan)));
    if (drawn.includes(undefined) || (changed.size > 0 && random.chance(0.3))) continue;
    own.forEach((it, at) => changed.set(it, drawn[at]!));
  }
  if (changed.size === 0) return plan;
  return {
    ...plan,
    rebuilds: false,
    switchesToSql: false,
    lists: lists.map((list) => list.map((it) => changed.get(it) ?? it)),
  };
}
