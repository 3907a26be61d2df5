import { editDistance } from "../../base/edit-distance.js";
import { FUNCTIONS } from "../functions/table.js";
import { AGGREGATE_NAMES } from "../aggregates/kinds.js";

const KNOWN = [...AGGREGATE_NAMES, ...Object.keys(FUNCTIONS), "measurement"];

/** What other query languages call them. */
const ELSEWHERE: ReadonlyMap<string, string> = new Map([
  ["average", "mean"],
  ["total", "sum"],
  ["minimum", "min"],
  ["maximum", "max"],
  ["unique", "count_distinct"],
  ["uniq", "count_distinct"],
  ["distinct", "count_distinct"],
  ["approx_count_distinct", "approx_distinct"],
  ["quantile", "percentile"],
  ["percentile_disc", "percentile"],
  ["max_by", "arg_max"],
  ["min_by", "arg_min"],
  ["var_samp", "variance"],
  ["range", "spread"],
  ["std", "stddev"],
  ["stddev_samp", "stddev"],
  ["derivative", "rate"],
  ["non_negative_derivative", "rate"],
  ["irate", "rate"],
  ["difference", "increase"],
  ["non_negative_difference", "increase"],
  ["delta", "increase"],
  ["time_weighted_avg", "time_mean"],
  ["twa", "time_mean"],
  ["ifnull", "coalesce"],
  ["nvl", "coalesce"],
  ["safe_cast", "try_cast"],
  ["substr", "substring"],
  ["left", "substring"],
  ["len", "length"],
  ["strlen", "length"],
  ["char_length", "length"],
  ["split", "split_part"],
  ["ltrim", "trim"],
  ["rtrim", "trim"],
  ["regexp_substr", "regexp_extract"],
  ["ceiling", "ceil"],
  ["pow", "power"],
  ["log", "ln"],
  ["to_timestamp", "strptime"],
  ["epoch", "epoch_ms"],
  ["unix_timestamp", "epoch_ms"],
  ["isodow", "day_of_week"],
  ["extract", "hour"],
  ["date_part", "hour"],
  ["parse_json", "json"],
  ["json_extract", "json"],
  ["json_value", "json"],
]);

/** Where the way out is not another function. */
const ADVICE: ReadonlyMap<string, string> = new Map([
  ["concat", "texts are joined with ||, as in site || '/' || device"],
  ["mod", "a remainder is written with %, as in id % 4"],
  ["regexp_matches", "a match is written with ~, as in host ~ '^web-\\d+$'"],
  ["if", "write case when … then … else … end"],
  ["top", "keep each window's first groups with ORDER BY errors DESC LIMIT 10"],
  ["bottom", "keep each window's first groups with ORDER BY speed LIMIT 10"],
  ["cumulative_sum", "a running total is a window, as in SELECT sum(x) … GROUP BY cumulate(5m, 1d)"],
  ["moving_average", "that is a window, as in SELECT mean(x) … GROUP BY hop(1m, 1h)"],
  ["fill", "it comes after the tags with no comma, as in GROUP BY time(1m), host fill(0)"],
  ["tz", "it comes after the tags with no comma, as in GROUP BY time(1d), host tz('Europe/Berlin')"],
  ["now", "a query runs on, so it needs no time range; leave this out, and set KAFKA_START_FROM for where to begin"],
  ["time", "a window is written in GROUP BY alone, as in GROUP BY time(1m), and every point has its window's time"],
]);

export function unknownFunction(whole: string): string {
  const name = whole.slice(0, 40);
  if (ADVICE.has(name)) return `there is no function ${name}(): ${ADVICE.get(name)}`;
  if (/^p\d/.test(name)) return `there is no ${name}(): percentiles go from p0 to p100 with up to 4 decimals, as p99.9`;
  const [nearest] = KNOWN.map((known) => ({ known, edits: editDistance(name, known) }))
    .filter(({ edits }) => edits <= 2 && edits < name.length)
    .sort((a, b) => a.edits - b.edits);
  const suggestion = ELSEWHERE.get(name) ?? nearest?.known;
  const advice = suggestion === undefined ? `there are ${KNOWN.join(", ")}` : `did you mean ${suggestion}()?`;
  return `there is no function ${name}(); ${advice}`;
}
