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
    const query = drawQuery(plan, needs, random);
    const changed = { ...statement, query: { ...query, ...(needs.readsW && { every: plan.job.query?.every }) } };
    needsOf.set(changed, needs);
    return changed;
  };
  const grown = (list: List, count: number): List => {
    const room = count - jobsOf(list).length;
    if (room <= 0) return list;
    const statement = drawStatement(plan, room, taken, random);
    const filter = drawFilter(plan, random);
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
  // The oracle cannot tell which of two queries of one name a replay is for.
  return plan.replays > 0 ? lists : withSecondQueries(plan, lists, random);
}

function drawFilter({ job }: Plan, random: Random): Query["filter"] {
  return random.pick(namesIn(FILTERS).filter((name) => job.planOf || name !== "paid"));
}

function drawWindow(random: Random): Pick<Statement, "sizeMs" | "slideMs"> {
  const sizeMs = random.pick(SIZES_MS);
  return { sizeMs, slideMs: (sizeMs * random.pick([60, 60, 60, 60, 30, 20, 42])) / 60 };
}

/** From one list on, a name may have another filter or another window, or be back after it was removed. */
function withSecondQueries(plan: Plan, lists: List[], random: Random): List[] {
  const names = new Set(lists.flat().flatMap((it) => (it === plan.job ? [] : nameOf(it))));
  return [...names].reduce((all, name) => {
    const own = all.map((list) => list.find((it) => nameOf(it) === name));
    const [first, last] = [own.findIndex(Boolean), own.findLastIndex(Boolean)];
    const mayReturn = last + 2 < all.length;
    if (!(mayReturn || (first < last && random.chance(0.5)))) return all;
    const from = mayReturn ? last + 2 : random.int(first + 1, last);
    const filter = drawFilter(plan, random);
    const window = own[last]!.sizesMs === undefined && random.chance(0.5) ? drawWindow(random) : undefined;
    const second = (it: Statement): Statement => ({
      ...it,
      isSecond: true,
      ...(window ?? { query: { ...it.query!, filter } }),
    });
    return all.map((list, at) => {
      if (at < from) return list;
      return mayReturn ? [...list, second(own[last]!)] : list.map((it) => (it === own[at] ? second(it) : it));
    });
  }, lists);
}

/** It stands for at most `room` queries. Two may have one measurement, in different destinations. */
function drawStatement({ job, topics }: Plan, room: number, taken: Set<string>, random: Random): Statement {
  const destination = random.pick(DESTINATIONS);
  let number = 1;
  while (taken.has(nameOf({ ...job, destination, measurement: `q${number}` }))) number++;
  const { sizeMs, slideMs } = drawWindow(random);
  const statement = {
    ...{ ...job, measurement: `q${number}`, destination, sizeMs, slideMs },
    // Only where the rows have no times of their own may some queries do without them.
    ...(job.unnest === "plain" && number === 2 && { unnest: undefined }),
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
      return name !== "odd" && (readsV || !needs.v) && (replays === 0 || !mayRetract);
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
