// The lists of queries that a seed's job has, one after the other.
import { jobsOf, type List, nameOf, type Random, type Statement } from "../checker/index.js";
import { COUNTS, FILTERS, HAVINGS, OF_V, OF_W, type Query, TAGS } from "../checker/query.js";
import type { Plan } from "./plan.js";
import { namesIn } from "./queries.js";

const MAX_QUERIES = 4;
const SIZES_MS = [3000, 6000, 12_000];
const DESTINATIONS = [undefined, undefined, "week", "year"];

/** What decides which events a query filters and rejects. */
interface Needs {
  readonly filter: Query["filter"];
  readonly readsV: boolean;
  readonly readsW: boolean;
}

/** One of the lists at least has several queries. */
export function drawLists(plan: Plan, changes: number, random: Random): List[] {
  const needsOf = new Map<Statement, Needs>();
  const taken = new Set([nameOf(plan.job)]);
  const withQuery = (statement: Statement, needs: Needs): Statement => {
    const changed = { ...statement, query: drawQuery(plan, needs, random) };
    needsOf.set(changed, needs);
    return changed;
  };
  const grown = (list: List, count: number): List => {
    const room = count - jobsOf(list).length;
    if (room <= 0) return list;
    const statement = drawStatement(plan, room, taken, random);
    const filter = random.pick(namesIn(FILTERS).filter((name) => plan.job.planOf || name !== "paid"));
    const added = withQuery(statement, { filter, readsV: random.chance(0.5), readsW: random.chance(0.5) });
    return grown(list.toSpliced(random.int(0, list.length), 0, added), count);
  };

  function changed(list: List): List {
    const count = jobsOf(list).length;
    if (count === 1) return grown(list, random.int(2, MAX_QUERIES));
    // A job of one query takes another one for a change of that query, so only the plan's own is ever left alone.
    if (list.includes(plan.job) && random.chance(0.2)) return [plan.job];
    const kept = list.filter(() => random.chance(0.75));
    const next = grown(
      kept.map((it) => (needsOf.has(it) && random.chance(0.4) ? withQuery(it, needsOf.get(it)!) : it)),
      random.int(2, MAX_QUERIES),
    );
    return random.chance(0.4) ? next.toReversed() : next;
  }

  const isShort = changes > 0 && random.chance(0.3);
  const lists = [isShort ? [plan.job] : grown(random.chance(0.7) ? [plan.job] : [], random.int(2, MAX_QUERIES))];
  while (lists.length <= changes) lists.push(changed(lists.at(-1)!));
  return lists;
}

/** It stands for at most `room` queries. Two may have one measurement, in different destinations. */
function drawStatement({ job, topics }: Plan, room: number, taken: Set<string>, random: Random): Statement {
  const destination = random.pick(DESTINATIONS);
  let number = 1;
  while (taken.has(nameOf({ ...job, destination, measurement: `q${number}` }))) number++;
  const sizeMs = random.pick(SIZES_MS);
  const statement = {
    ...{ ...job, measurement: `q${number}`, destination, sizeMs },
    slideMs: (sizeMs * random.pick([60, 60, 60, 60, 30, 20, 42])) / 60,
    from: topics.length > 1 ? random.pick([undefined, ...topics]) : random.pick([undefined, undefined, topics[0]]),
    sizesMs: room > 1 && random.chance(0.25) ? SIZES_MS.filter((ms) => ms !== sizeMs) : undefined,
  };
  taken.add(nameOf(statement));
  return statement;
}

function drawQuery({ job, replays }: Plan, { filter, readsV, readsW }: Needs, random: Random): Query {
  const some = <T extends string>(names: T[], sure = names) => {
    const surely = random.pick(sure);
    return names.filter((name) => name === surely || random.chance(0.15));
  };
  const ofV = namesIn(OF_V).filter((name) => readsW || name !== "ratio");
  const ofEveryW = namesIn(OF_W).filter((name) => name !== "k1_last");
  const fields = [
    ...some(namesIn(COUNTS)),
    ...(readsV ? some(ofV) : []),
    ...(readsW ? some(namesIn(OF_W), ofEveryW) : []),
  ];
  const tags = namesIn(TAGS).filter(
    (name) => (name !== "plan" || job.planOf) && random.chance(name === "k" ? 0.55 : 0.3),
  );
  if (!random.chance(0.35)) return { tags, filter, fields };
  const having = random.pick(
    namesIn(HAVINGS).filter((name) => {
      const { needs = {}, mayRetract } = HAVINGS[name];
      return (readsV || !needs.v) && (replays === 0 || !mayRetract);
    }),
  );
  const { field, tag } = HAVINGS[having].needs ?? {};
  return {
    tags: [...new Set(tags.concat(tag ?? []))],
    filter,
    fields: [...new Set(fields.concat(field ?? []))],
    having,
  };
}
