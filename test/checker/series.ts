// Counters, held values, fill and top n, each window worked out anew from all the rows.
import type { Point } from "../support/points.js";
import { type Job, MEASUREMENT, queryOf, stampOf } from "./job.js";
import type { DuePoint, FilledWindow, Kind } from "./kind.js";
import { isKept, pointOf } from "./oracle.js";
import type { Body } from "./query.js";

type Fields = Point["fields"];
type Reading = readonly [timeMs: number, value: number];

/** A group in one window. `earlier` are its rows from before it, in the windows that are still remembered. */
interface Seen {
  readonly startMs: number;
  readonly endMs: number;
  readonly staleMs: number;
  readonly earlier: readonly Body[];
  readonly rows: readonly Body[];
}

type Input = (body: Body) => unknown;

function readings(rows: readonly Body[], input: Input): Reading[] {
  const isNumber = (value: unknown) => (value ?? "") !== "" && !Number.isNaN(Number(value));
  return rows.filter((row) => isNumber(input(row))).map((row) => [row.t as number, Number(input(row))]);
}

function increase({ earlier, rows }: Seen, input: Input): number | undefined {
  let [from, total]: (number | undefined)[] = [];
  const before = readings(earlier, input);
  [...before, ...readings(rows, input)].forEach(([, value], at) => {
    const isRestart = from !== undefined && value < from && value * 10 < from * 9;
    if (from !== undefined && at >= before.length) total = (total ?? 0) + Math.max(0, isRestart ? value : value - from);
    from = isRestart ? value : Math.max(value, from ?? value);
  });
  return total;
}

/** The area in ms, and the time that it covers. */
function held({ startMs, endMs, staleMs, earlier, rows }: Seen, input: Input): [number, number] | undefined {
  const all = readings([...earlier, ...rows], input);
  let [area, coveredMs] = [0, 0];
  all.forEach(([timeMs, value], at) => {
    const ms = Math.min(all[at + 1]?.[0] ?? Infinity, timeMs + staleMs, endMs) - Math.max(timeMs, startMs);
    if (ms > 0) [area, coveredMs] = [area + value * ms, coveredMs + ms];
  });
  return coveredMs > 0 || readings(rows, input).length > 0 ? [area, coveredMs] : undefined;
}

const over = (a: number | undefined, b: number | undefined) => (a === undefined || !b ? undefined : a / b);
const v: Input = (body) => body.v;
const w: Input = (body) => body.w;
/** It mostly steps back by little, and now and then by more than a tenth. */
const jittery: Input = (body) => 1000 + (Number(body.v) % 130);
const ofKey1: Input = (body) => (body.k === "k1" ? body.v : null);

/** None of them refuses an event. */
export const OVER_TIME = {
  up: ["increase(number(v))", (it) => increase(it, v)],
  creep: ["increase(1000 + number(v) % 130)", (it) => increase(it, jittery)],
  laps: ["increase(t % 9000)", (it) => increase(it, ({ t }) => (t as number) % 9000)],
  w_rate: ["rate(number(w))", (it) => over(increase(it, w), (it.endMs - it.startMs) / 1000)],
  k1_up: ["increase(number(v)) filter (where k = 'k1') / 2", (it) => over(increase(it, ofKey1), 2)],
  area: ["integral(number(v), 2s)", (it) => over(held(it, v)?.[0], 2000), "holds"],
  k1_area: ["integral(number(v), 1m) filter (where k = 'k1')", (it) => over(held(it, ofKey1)?.[0], 60_000), "holds"],
  level: [
    "time_mean(number(w))",
    (it) => held(it, w) && (over(...held(it, w)!) ?? readings(it.rows, w).at(-1)![1]),
    "holds",
  ],
} satisfies Record<string, readonly [text: string, of: (seen: Seen) => number | undefined, holds?: "holds"]>;

/** What HAVING and ORDER BY see of a group. `rise` and `top_w` stand for aggregates that are no fields. */
interface Row {
  readonly tags: Point["tags"];
  readonly fields: Fields;
  readonly terms: { readonly rise?: number; readonly top_w?: number };
}

export const CONDITIONS = {
  silent: ["seen = 0", ({ fields }) => fields.seen === 0],
  thin: ["count() <= 2", ({ fields }) => Number(fields.seen) <= 2],
  rising: ["increase(number(v)) > 5", ({ terms }) => terms.rise! > 5],
} satisfies Record<string, readonly [text: string, keeps: (row: Row) => boolean]>;

export const ORDERS = {
  busiest: ["seen DESC", ({ fields }) => [-Number(fields.seen)]],
  lowest: ["max(number(w)), seen desc", ({ terms, fields }) => [terms.top_w, -Number(fields.seen)]],
  steepest: ["increase(number(v)) DESC", ({ terms }) => [terms.rise === undefined ? undefined : -terms.rise]],
} satisfies Record<string, readonly [text: string, rank: (row: Row) => (number | undefined)[]]>;

export interface OverTime {
  readonly staleMs: number;
  readonly fields: readonly (keyof typeof OVER_TIME)[];
}

export function selectOverTime(overTime: OverTime | undefined): string[] {
  return overTime?.fields.map((name) => `${OVER_TIME[name][0]} as ${name}`) ?? [];
}

export function fieldsOverTime({ staleMs, fields }: OverTime, seen: Omit<Seen, "staleMs">): Fields {
  const all = fields.map((name) => [name, OVER_TIME[name][1]({ ...seen, staleMs })]);
  return Object.fromEntries(all.filter(([, value]) => value !== undefined));
}

export interface SeriesOptions extends OverTime {
  readonly fill?: number | "previous";
  /** It takes the place of the job's own, which must have none where a silent group can have a point. */
  readonly having?: keyof typeof CONDITIONS;
  /** With `isByTag` the limit holds for each value of the job's first tag. */
  readonly top?: { readonly order: keyof typeof ORDERS; readonly limit: number; readonly isByTag: boolean };
}

export function seriesKind(options: SeriesOptions): Kind {
  const { staleMs, fill, having, top } = options;
  return {
    name: JSON.stringify(options),
    settings: { STALE_AFTER: `${staleMs}ms` },
    clauses(plain, job) {
      const [tag] = queryOf(job).tags;
      const limit =
        top && `ORDER BY ${ORDERS[top.order][0]} LIMIT ${top.limit}${top.isByTag && tag ? ` BY ${tag}` : ""}`;
      return {
        ...plain,
        select: [plain.select, "count() as seen", ...selectOverTime(options)].join(", "),
        having: having ? CONDITIONS[having][0] : plain.having,
        tail: [limit, fill !== undefined && `fill(${fill})`].filter(Boolean).join(" "),
      };
    },
    points: (job, windows) => pointsOver(job, windowsOf(job, windows, options), options),
  };
}

interface Window extends FilledWindow {
  readonly endMs: number;
  readonly stampMs: number;
}

/** With the empty ones, for as long as any series can be remembered. */
function windowsOf(job: Job, filled: readonly FilledWindow[], { staleMs }: SeriesOptions): Window[] {
  const { sizeMs, slideMs = sizeMs, periodMs, wholeFromMs = -Infinity } = job;
  const starts = new Set<number>();
  for (const { startMs } of filled)
    for (let ms = startMs; ms < startMs + sizeMs + staleMs + 2 * (periodMs ?? 0); ms += slideMs) starts.add(ms);
  const windows = [...starts].map((stepMs) => {
    const startMs = periodMs ? Math.floor(stepMs / periodMs) * periodMs : stepMs;
    const groups = filled.find((it) => it.startMs === stepMs)?.groups ?? new Map();
    return { startMs, endMs: stepMs + sizeMs, stampMs: stampOf(job, stepMs), groups };
  });
  return windows.filter(({ startMs }) => startMs >= wholeFromMs).sort((a, b) => a.endMs - b.endMs);
}

function pointsOver(job: Job, windows: readonly Window[], options: SeriesOptions): DuePoint[] {
  const { staleMs, having, top } = options;
  const real = new Map<Window, Map<string, Row>>();
  return windows.flatMap((window, at) => {
    const { startMs, endMs, stampMs } = window;
    const remembered = windows.slice(0, at).filter((it) => startMs - it.endMs < staleMs);
    const groups = new Set([...remembered, window].flatMap((it) => [...it.groups.keys()]));
    real.set(window, new Map());
    const rows = [...groups].flatMap((tags) => {
      // Where windows overlap, each row is taken from the last one that has it.
      const earlier = remembered.flatMap((it, place) =>
        (it.groups.get(tags) ?? []).filter(({ t }) => (t as number) < (remembered[place + 1] ?? window).startMs),
      );
      const own = window.groups.get(tags);
      const row = rowOf(job, tags, { startMs, endMs, staleMs, earlier, rows: own ?? [] }, options);
      if (own) real.get(window)!.set(tags, row);
      if (own) return isKept(job, own) ? [{ ...row, isFiller: false }] : [];
      const silent = silentRow(
        job,
        row,
        real.get(remembered.findLast((it) => it.groups.has(tags))!)!.get(tags)!,
        options,
      );
      return silent ? [{ ...silent, isFiller: true }] : [];
    });
    const kept = rows.filter((row) => !having || CONDITIONS[having][1](row));
    return (top ? firstOf(job, kept, top) : kept).map(({ tags, fields, isFiller }) => {
      return { measurement: job.measurement ?? MEASUREMENT, tags, fields, timeMs: stampMs, dueMs: endMs, isFiller };
    });
  });
}

/** The oracle of each of these needs a row. */
const NEED_ROWS = ["last_user", "least_pair", "note", "any_k1", "peak_user", "v_of_least_user"];
const TEXTS = ["last_user", "least_pair", "note", "crowd", "peak_user", "low_key", "top_place"];

function plainly(job: Job): Job {
  const { tags, filter, fields } = queryOf(job);
  return { ...job, query: { tags, filter, fields: fields.filter((name) => !NEED_ROWS.includes(name)) } };
}

function rowOf(job: Job, tags: string, seen: Seen, options: SeriesOptions): Row {
  const { rows } = seen;
  const point = pointOf(rows.length > 0 ? job : plainly(job), tags, rows, 0);
  return {
    tags: point.tags,
    fields: { ...point.fields, seen: rows.length, ...fieldsOverTime(options, seen) },
    terms: {
      rise: increase(seen, v),
      top_w: readings(rows, w)
        .map(([, it]) => it)
        .sort((a, b) => b - a)[0],
    },
  };
}

/** `blank` is what no rows give, and `last` what the group's last window with rows gave. */
function silentRow(job: Job, blank: Row, last: Row, { fields, fill }: SeriesOptions): Row | undefined {
  const holding = fields.filter((name) => OVER_TIME[name].length > 2 && name in blank.fields);
  if (fill === undefined) return holding.length > 0 ? blank : undefined;
  const stillHeld = Object.fromEntries(holding.map((name) => [name, blank.fields[name]!]));
  if (fill === "previous") return { ...last, fields: { ...last.fields, ...stillHeld } };
  const names = new Set([...queryOf(job).fields, ...fields, ...Object.keys(last.fields)]);
  const filled = [...names]
    .filter((name) => !TEXTS.includes(name) && typeof last.fields[name] !== "string")
    .map((name) => [name, typeof last.fields[name] === "boolean" ? fill !== 0 : fill]);
  return {
    tags: last.tags,
    fields: { ...Object.fromEntries(filled), ...stillHeld },
    terms: { rise: fill, top_w: fill },
  };
}

/** A group stays if fewer than `limit` of its rivals come before it. */
function firstOf<T extends Row>(job: Job, rows: readonly T[], top: NonNullable<SeriesOptions["top"]>): T[] {
  const names = queryOf(job).tags;
  const rankOf = (row: Row) => [
    ...ORDERS[top.order][1](row).map((it) => it ?? Infinity),
    ...names.toSorted().map((name) => row.tags[name] ?? ""),
  ];
  const comesBefore = (one: Row, other: Row) => {
    const [a, b] = [rankOf(one), rankOf(other)];
    const at = a.findIndex((value, place) => value !== b[place]);
    return at >= 0 && a[at]! < b[at]!;
  };
  const areRivals = (one: Row, other: Row) => !top.isByTag || !names[0] || one.tags[names[0]] === other.tags[names[0]];
  return rows.filter((row) => rows.filter((it) => areRivals(it, row) && comesBefore(it, row)).length < top.limit);
}
