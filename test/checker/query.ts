// The tags, filters and fields that a job can have: each as the job spells it, and as a plain function.
import { aheadMs, type ZoneName } from "./edges.js";

/** An event, with what its look-up gave. */
export interface Body {
  readonly t?: unknown;
  readonly id?: string;
  readonly isDuplicate?: true;
  readonly k: string;
  readonly u: string;
  /** A whole number, or text that is none. */
  readonly v: number | string;
  /** A number, text that spells one or none, `""`, null or missing. */
  readonly w?: number | string | null;
  readonly geo?: { readonly c?: string | null };
  readonly kind: string;
  readonly plan?: string;
  /** That of its query. */
  readonly zone?: ZoneName;
  /** A list of readings, and the event's own `t` where that has given way to theirs. */
  readonly rs?: readonly { readonly v: number | string; readonly at?: unknown }[] | null;
  readonly sent?: unknown;
}

export class NotANumber extends Error {}

const hasValue = <T>(value: T): value is NonNullable<T> => value !== undefined && value !== null && value !== "";

function numberOf(value: Body["w"]): number | undefined {
  if (!hasValue(value)) return undefined;
  if (Number.isNaN(Number(value))) throw new NotANumber();
  return Number(value);
}

interface Tag {
  readonly text: string;
  /** How many values it has in traffic of two keys, counting "none". */
  readonly values: number;
  readonly of: (body: Body) => string | null | undefined;
}

export const TAGS = {
  k: { text: "k", values: 2, of: ({ k }) => k },
  c: { text: "lower(geo.c)", values: 3, of: ({ geo }) => geo?.c?.toLowerCase() },
  early: { text: "case when u < 'u4' then 'yes' end", values: 2, of: ({ u }) => (u < "u4" ? "yes" : null) },
  half: {
    text: "replace(k, 'k', 'key-') || '/' || cast(substring(u, 2) as integer) % 2",
    values: 4,
    of: ({ k, u }) => `key-${k.slice(1)}/${Number(u.slice(1)) % 2}`,
  },
  hourly: {
    text: "split_part(k || '.' || day_of_week() || '-' || hour(), '.', -1)",
    values: 2,
    of: ({ t, zone }) => {
      const shown = new Date((t as number) + aheadMs(zone, t as number));
      return `${shown.getUTCDay() || 7}-${shown.getUTCHours()}`;
    },
  },
  odd: {
    text: "regexp_extract(u, '^(\\D)[13579]$', 1)",
    values: 2,
    of: ({ u }) => (Number(u.slice(1)) % 2 === 1 ? "u" : null),
  },
  plan: { text: "lookup.plan", values: 2, of: ({ plan }) => plan },
} satisfies Record<string, Tag>;

interface Filter {
  readonly text: string;
  readonly keeps: (body: Body) => boolean;
}

export const FILTERS = {
  none: { text: "", keeps: () => true },
  data: { text: "kind = 'data'", keeps: ({ kind }) => kind === "data" },
  large: { text: "v >= 200", keeps: ({ v }) => numberOf(v)! >= 200 },
  // Where `w` is null, so is its negated comparison.
  nullable: {
    text: "not (w < 0) or u in ('u1', 'u2')",
    keeps: ({ w, u }) => (numberOf(w) ?? -1) >= 0 || u === "u1" || u === "u2",
  },
  middling: {
    text: "abs(v) between 20 and 900 and not starts_with(u, 'u9')",
    keeps: ({ v, u }) => Math.abs(numberOf(v)!) >= 20 && Math.abs(numberOf(v)!) <= 900 && !u.startsWith("u9"),
  },
  matching: {
    text: "u !~ '^u[27]$' and kind ~* '^DA.+'",
    keeps: ({ u, kind }) => u !== "u2" && u !== "u7" && kind === "data",
  },
  paid: { text: "lookup.plan = 'paid'", keeps: ({ plan }) => plan === "paid" },
} satisfies Record<string, Filter>;

type Result = number | undefined;

const vs = (bodies: readonly Body[]) => bodies.map(({ v }) => numberOf(v)!);
const ws = (bodies: readonly Body[]) => bodies.flatMap(({ w }) => numberOf(w) ?? []);
const ofKey1 = (bodies: readonly Body[]) => bodies.filter(({ k }) => k === "k1");
const sorted = (values: number[]) => values.toSorted((a, b) => a - b);
const distinct = (values: unknown[]) => new Set(values.filter(hasValue).map(String)).size;
const sum = (values: number[]): Result => (values.length === 0 ? undefined : values.reduce((a, b) => a + b));
const minus = (a: Result, b: Result): Result => (a === undefined || b === undefined ? undefined : a - b);
const over = (a: Result, b: Result): Result => (a === undefined || b === undefined || b === 0 ? undefined : a / b);
const toTens = (v: number) => v - (v % 10) + (v % 10 >= 5 ? 10 : v % 10 <= -5 ? -10 : 0);
const mean = (values: number[]) => over(sum(values), values.length);

function percentile(percent: number, values: number[]): Result {
  return sorted(values)[Math.max(1, Math.ceil((percent * values.length) / 100)) - 1];
}

/** `less` is 1 for a sample, and 0 for a whole population. */
function variance(values: number[], less = 1): Result {
  if (values.length <= less) return undefined;
  const middle = mean(values)!;
  return sum(values.map((value) => (value - middle) ** 2))! / (values.length - less);
}

function stddev(values: number[], less = 1): Result {
  return values.length <= less ? undefined : Math.sqrt(variance(values, less)!);
}

/** The first of those with the greatest rank. */
function best<T>(items: readonly T[], rankOf: (item: T) => number): T | undefined {
  return items.find((item) => items.every((other) => rankOf(other) <= rankOf(item)));
}

const withW = (bodies: readonly Body[]) => bodies.filter(({ w }) => hasValue(w));
const places = (bodies: readonly Body[]) => bodies.map(({ geo }) => geo?.c).filter(hasValue);

/** A field's text, and its value for a group's events, which come in the order that `first` and `last` go by. */
type Field = readonly [text: string, of: (bodies: readonly Body[]) => Result | string | boolean];

/** These always have a value. Groups are small enough for `approx_distinct` to be exact. */
export const COUNTS = {
  n: ["count()", (all) => all.length],
  w_count: ["count(w)", (all) => all.filter(({ w }) => hasValue(w)).length],
  k1_count: ["count() filter (where k = 'k1')", (all) => ofKey1(all).length],
  users: ["count_distinct(u)", (all) => distinct(all.map(({ u }) => u))],
  w_distinct: ["count(distinct w)", (all) => distinct(all.map(({ w }) => w))],
  k1_users: ["count_distinct(u) filter (where k = 'k1')", (all) => distinct(ofKey1(all).map(({ u }) => u))],
  pairs: ["count_distinct(trim(k, 'k') || u)", (all) => distinct(all.map(({ k, u }) => k.slice(1) + u))],
  even_ms: [
    "count() filter (where epoch_ms(t) % 2 = 0 and t > timestamp '1999-12-31 00:00:00Z')",
    (all) => all.filter(({ t }) => (t as number) % 2 === 0 && (t as number) > Date.UTC(1999, 11, 31)).length,
  ],
  last_user: ["last(cast(u as text))", (all) => all.at(-1)!.u],
  least_pair: ["min(u || k)", (all) => all.map(({ u, k }) => u + k).sort()[0]],
  note: [`first('"é, ' || u || '\n#a=1 \\')`, (all) => `"é, ${all[0]!.u}\n#a=1 \\`],
  any_k1: ["max(cast(k = 'k1' as boolean))", (all) => ofKey1(all).length > 0],
  crowd: ["case when count() > 2 then 'many' else 'few' end", (all) => (all.length > 2 ? "many" : "few")],
  about_users: ["approx_distinct(u)", (all) => distinct(all.map(({ u }) => u))],
  about_places: ["approx_distinct(geo.c)", (all) => distinct(all.map(({ geo }) => geo?.c))],
} satisfies Record<string, Field>;

/** These reject an event whose `v` is no number. */
export const OF_V = {
  total: ["sum(v)", (all) => sum(vs(all))],
  least: ["min(v)", (all) => sorted(vs(all))[0]],
  most: ["max(v)", (all) => sorted(vs(all)).at(-1)],
  v_mean: ["avg(v)", (all) => mean(vs(all))],
  v_stddev: ["stddev(v)", (all) => stddev(vs(all))],
  v_variance: ["variance(v)", (all) => variance(vs(all))],
  v_spread: ["spread(v)", (all) => minus(sorted(vs(all)).at(-1), sorted(vs(all))[0])],
  v_p75: ["percentile(v, 75)", (all) => percentile(75, vs(all))],
  peak_user: ["arg_max(upper(u), round(v, -1))", (all) => best(all, ({ v }) => toTens(numberOf(v)!))!.u.toUpperCase()],
  v_of_least_user: ["arg_min(v, lower(u))", (all) => numberOf(best(all, ({ u }) => -Number(u.slice(1)))!.v)],
  v_first: ["first(v)", (all) => vs(all)[0]],
  v_last: ["last(v)", (all) => vs(all).at(-1)],
  v_median: ["median(v)", (all) => percentile(50, vs(all))],
  v_p90: ["p90(v)", (all) => percentile(90, vs(all))],
  thirds: ["sum(cast(v / 3 as integer))", (all) => sum(vs(all).map((v) => (v - (v % 3)) / 3))],
  tens: ["max(round(v, -1))", (all) => sorted(vs(all).map(toTens)).at(-1)],
  clamped: ["sum(least(greatest(v, 0), 500))", (all) => sum(vs(all).map((v) => (v < 0 ? 0 : v > 500 ? 500 : v)))],
  rise: ["last(v) - first(v)", (all) => minus(vs(all).at(-1), vs(all)[0])],
  ratio: ["sum(v) / sum(w)", (all) => over(sum(vs(all)), sum(ws(all)))],
} satisfies Record<string, Field>;

/** These are left out of a point where no event has a `w`. */
export const OF_W = {
  w_sum: ["sum(w)", (all) => sum(ws(all))],
  w_mean: ["mean(w)", (all) => mean(ws(all))],
  w_min: ["min(w)", (all) => sorted(ws(all))[0]],
  w_max: ["max(w)", (all) => sorted(ws(all)).at(-1)],
  w_stddev: ["stddev(w)", (all) => stddev(ws(all))],
  w_stddev_pop: ["stddev_pop(w)", (all) => stddev(ws(all), 0)],
  w_first: ["first(w)", (all) => ws(all)[0]],
  w_last: ["last(w)", (all) => ws(all).at(-1)],
  w_p0: ["p0(w)", (all) => percentile(0, ws(all))],
  w_exact: ["percentile(w, 33.3)", (all) => percentile(33.3, ws(all))],
  low_key: ["arg_min(cast(k as text), w)", (all) => best(withW(all), ({ w }) => -numberOf(w)!)?.k],
  top_place: [
    "max(cast(geo.c as text)) filter (where w > -9)",
    (all) =>
      places(all.filter(({ w }) => (numberOf(w) ?? -9) > -9))
        .sort()
        .at(-1),
  ],
  w_p25: ["p25(w)", (all) => percentile(25, ws(all))],
  w_p99: ["p99.9(w)", (all) => percentile(99.9, ws(all))],
  k1_last: ["last(w) filter (where k = 'k1')", (all) => ws(ofKey1(all)).at(-1)],
  w_up: ["ceil(sum(abs(w)))", (all) => (ws(all).length > 0 ? Math.ceil(sum(ws(all).map(Math.abs))!) : undefined)],
  w_wrapped: ["sum(json('{\"a\":[' || w * 1 || ']}').a[0])", (all) => sum(ws(all))],
  gains: ["sum(w * 2) filter (where w > 0)", (all) => sum(ws(all).flatMap((w) => (w > 0 ? w * 2 : [])))],
  spread: ["(max(w) - min(w)) / 2", (all) => over(minus(sorted(ws(all)).at(-1), sorted(ws(all))[0]), 2)],
} satisfies Record<string, Field>;

export const FIELDS = { ...COUNTS, ...OF_V, ...OF_W };

interface Having {
  readonly text: string;
  /** What the query must have. A field that is named here is in its `SELECT`, and one of `v` makes it read `v`. */
  readonly needs?: { readonly field?: keyof typeof FIELDS; readonly tag?: keyof typeof TAGS; readonly v?: true };
  /** Whether one more event can take a group's point away. */
  readonly mayRetract?: true;
  readonly keeps: (bodies: readonly Body[]) => boolean;
}

export const HAVINGS = {
  several: { text: "count() > 1", keeps: (all) => all.length > 1 },
  shared: { text: "users >= 2", needs: { field: "users" }, keeps: (all) => COUNTS.users[1](all) >= 2 },
  high: { text: "max(v) > 500", needs: { v: true }, keeps: (all) => OF_V.most[1](all)! > 500 },
  keyed: { text: "k = 'k1' or count() > 2", needs: { tag: "k" }, keeps: (all) => all[0]!.k === "k1" || all.length > 2 },
  named: { text: "max(lower(u)) > 'u3'", keeps: (all) => all.some(({ u }) => u > "u3") },
  few: { text: "n < 3", needs: { field: "n" }, mayRetract: true, keeps: (all) => all.length < 3 },
  odd: { text: "count() % 2 = 1", mayRetract: true, keeps: (all) => all.length % 2 === 1 },
} satisfies Record<string, Having> as Record<"several" | "shared" | "high" | "keyed" | "named" | "few" | "odd", Having>;

export interface Query {
  readonly tags: readonly (keyof typeof TAGS)[];
  readonly filter: keyof typeof FILTERS;
  readonly fields: readonly (keyof typeof FIELDS)[];
  readonly having?: keyof typeof HAVINGS;
  /** Keys of `WILDCARDS`. */
  readonly every?: readonly ("means" | "tops" | "middles" | "lasts")[];
}
