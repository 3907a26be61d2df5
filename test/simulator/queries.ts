import type { Random } from "../checker/index.js";
import { COUNTS, FILTERS, OF_V, OF_W, type Query, TAGS } from "../checker/query.js";

export const namesIn = <T extends object>(table: T) => Object.keys(table) as (keyof T)[];

/** A query, and one for a rebuild to change to. They filter and reject the same events, and differ in all else. */
export function drawQueries(random: Random, hasLookup: boolean): [Query, Query] {
  const filter = random.pick(namesIn(FILTERS).filter((name) => hasLookup || name !== "paid"));
  const readsV = random.chance(0.8);
  const some = <T extends object>(table: T) => {
    const surely = random.pick(namesIn(table));
    const names = namesIn(table).filter((name) => name === surely || random.chance(0.2));
    // By itself, that one would not reject the other keys' events.
    return names.length === 1 && surely === "k1_last" ? [...names, "w_sum" as keyof T] : names;
  };
  const draw = (): Query => {
    const tags = namesIn(TAGS).filter((name) => name !== "plan" && random.chance(name === "k" ? 0.55 : 0.25));
    return {
      tags: hasLookup && (filter !== "paid" || random.chance(0.3)) ? [...tags, "plan"] : tags,
      filter,
      fields: [...some(COUNTS), ...(readsV ? some(OF_V) : []), ...some(OF_W)],
    };
  };
  return [draw(), draw()];
}
