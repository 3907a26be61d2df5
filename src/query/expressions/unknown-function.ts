import { editDistance } from "../../base/edit-distance.js";
import { FUNCTIONS } from "../functions/table.js";
import { AGGREGATE_NAMES } from "../aggregates/kinds.js";

const KNOWN = [...AGGREGATE_NAMES, ...Object.keys(FUNCTIONS), "measurement"];

/** What other query languages call each. */
const ELSEWHERE = {
  mean: "average",
  sum: "total",
  min: "minimum",
  max: "maximum",
  count_distinct: "unique uniq distinct",
  approx_distinct: "approx_count_distinct",
  percentile: "quantile percentile_disc percentile_cont",
  arg_max: "max_by",
  arg_min: "min_by",
  variance: "var_samp",
  spread: "range",
  stddev: "std stddev_samp",
  rate: "derivative non_negative_derivative irate",
  increase: "difference non_negative_difference delta",
  time_mean: "time_weighted_avg twa",
  coalesce: "ifnull nvl",
  try_cast: "safe_cast",
  substring: "substr left",
  length: "len strlen char_length",
  split_part: "split",
  trim: "ltrim rtrim",
  regexp_extract: "regexp_substr",
  ceil: "ceiling",
  power: "pow",
  strptime: "to_timestamp",
  epoch_ms: "epoch unix_timestamp",
  day_of_week: "isodow",
  hour: "extract date_part",
  json: "parse_json json_extract json_value",
};

/** Where the way out is not another function. */
const ADVICE: ReadonlyMap<string, string> = new Map([
  ["concat", "texts are joined with ||, as in site || '/' || device"],
  ["mod", "a remainder is written with %, as in id % 4"],
  ["regexp_matches", "a match is written with ~, as in host ~ '^web-\\d+$'"],
  ["log", "write ln(x) for the natural logarithm, or ln(x) / ln(10)"],
  ["date_trunc", "that is a window, as in GROUP BY time(1h)"],
  ["time_bucket", "that is a window, as in GROUP BY time(1h)"],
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
  const [suggestion = nearest?.known] =
    Object.entries(ELSEWHERE).find(([, all]) => all.split(" ").includes(name)) ?? [];
  const advice = suggestion === undefined ? `there are ${KNOWN.join(", ")}` : `did you mean ${suggestion}()?`;
  return `there is no function ${name}(); ${advice}`;
}
