// Draws counters, held values, fill and top n.
import type { Random, Statement } from "../checker/index.js";
import { queryOf } from "../checker/job.js";
import { CONDITIONS, ORDERS, OVER_TIME, seriesKind, type SeriesOptions } from "../checker/series.js";

const keysOf = <T extends object>(table: T) => Object.keys(table) as (keyof T)[];

/** Gives the statement at least one of them. */
export function withSeries(statement: Statement, random: Random, staleMs: number, periodMs?: number): Statement {
  const main = random.pick(["over time", "over time", "fill", "top"]);
  const has = (part: string) => random.chance(0.3) || part === main;
  const names = keysOf(OVER_TIME);
  const options: SeriesOptions = {
    staleMs,
    periodMs,
    fields: has("over time") ? [...new Set([random.pick(names), random.pick(names), random.pick(names)])] : [],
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
export function drawSeries(statement: Statement, random: Random, { seed }: { readonly seed: number }): Statement {
  return withSeries(statement, random, [4000, 10_000, 17_500, 30_000][seed % 4]!, statement.periodMs);
}
