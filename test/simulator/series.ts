// Draws counters, held values, fill and top n.
import type { Random, Statement } from "../checker/index.js";
import { queryOf } from "../checker/job.js";
import { CONDITIONS, ORDERS, OVER_TIME, type OverTime, seriesKind, type SeriesOptions } from "../checker/series.js";

const keysOf = <T extends object>(table: T) => Object.keys(table) as (keyof T)[];

function drawFields(random: Random) {
  // It reads the event's time, which the rows of an outer query lack.
  const names = keysOf(OVER_TIME).filter((name) => name !== "laps");
  return [...new Set(Array.from({ length: 3 }, () => random.pick(names)))];
}

/** Gives the statement at least one of them. */
export function withSeries(statement: Statement, random: Random, staleMs: number): Statement {
  const main = random.pick(["over time", "over time", "fill", "top"]);
  const has = (part: string) => random.chance(0.3) || part === main;
  const options: SeriesOptions = {
    staleMs,
    fields: has("over time") ? drawFields(random) : [],
    fill: has("fill") ? random.pick([0, 0, 7, "previous", "previous"] as const) : undefined,
    having: random.chance(0.25) ? random.pick(keysOf(CONDITIONS)) : undefined,
    top: has("top")
      ? { order: random.pick(keysOf(ORDERS)), limit: random.int(1, 3), isByTag: random.chance(0.3) }
      : undefined,
  };
  const keepsHaving = options.fields.length === 0 && options.fill === undefined && options.having === undefined;
  const { having, ...query } = queryOf(statement);
  return { ...statement, query: keepsHaving ? { ...query, having } : query, kind: seriesKind(options) };
}

/** STALE_AFTER is a setting of the job, so it goes by the seed. */
const staleMsOf = (seed: number) => [4000, 10_000, 17_500, 30_000][seed % 4]!;

export function drawSeries(statement: Statement, random: Random, { seed }: { readonly seed: number }): Statement {
  return withSeries(statement, random, staleMsOf(seed));
}

export function drawOverTime(random: Random, seed: number): OverTime {
  return { staleMs: staleMsOf(seed), fields: drawFields(random) };
}
