import { type List, nameOf, Random, type Statement } from "../checker/index.js";
import { drawLists } from "./lists.js";
import type { Plan } from "./plan.js";

/** A twelfth of the seeds that have checkpoints on. Their queries change their fields, tags, filters and windows. */
export function withRecomputes(plan: Plan): Plan {
  const random = new Random(6_000_000_001 + plan.seed).fork();
  if (plan.checkpoints !== "on" || plan.shape === "flush" || random.chance(11 / 12)) return plan;
  const drawn = drawLists({ ...plan, replays: 0 }, random.int(1, 2), random);
  // The points of a query that was removed are nobody's, even if its name comes back.
  const hasLeft = (name: string, at: number) =>
    drawn.slice(0, at).some((list, before) => has(list, name) && !has(drawn[before + 1]!, name));
  const lists = narrowed(drawn.map((list, at) => list.filter((it) => !hasLeft(nameOf(it), at))));
  const stormMs = Math.min(plan.stormMs, 25_000);
  const rescales = plan.rescales.slice(0, 1);
  return {
    ...plan,
    recomputes: true,
    lists,
    stormMs,
    rescales,
    replays: 2,
    rebuilds: false,
    refuses: false,
    switchesToSql: false,
  };
}

/** To keep the run short: a query that is in every list, and one that changes or else is added, where there are such. */
function narrowed(lists: readonly List[]): readonly List[] {
  const last = lists.at(-1)!;
  const isChanged = (it: Statement) => lists.flat().some((other) => nameOf(other) === nameOf(it) && other !== it);
  const focus = last.find(isChanged) ?? last.find((it) => !has(lists[0]!, nameOf(it))) ?? last[0]!;
  const anchor = last.find((it) => it !== focus && lists.every((list) => has(list, nameOf(it))));
  const names = [focus, anchor ?? focus].map(nameOf);
  return anchor ? lists.map((list) => list.filter((it) => names.includes(nameOf(it)))) : lists;
}

const has = (list: List, name: string) => list.some((it) => nameOf(it) === name);
