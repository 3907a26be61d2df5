import { type BenchJob, fillBoth, mapTopics } from "../comparison.js";
import { flinkSql, weirContender } from "../contenders.js";
import { fill, STANDARD, type Workload } from "../workload.js";

const TAGS = { stream_id: "stream_id", player: "player", country: "geo.country", bitrate: "bitrate" };
const SIZES = { "1m": "'1' MINUTE", "5m": "'5' MINUTE", "1h": "'1' HOUR", "1d": "'1' DAY" };

const QUERIES = Object.entries(TAGS)
  .map(
    ([tag, path]) => `
      SELECT count() AS events, sum(bytes) AS bytes, count_distinct(user_id) AS viewers,
        percentile(buffering_ms, 95) AS p95
      INTO by_${tag}_{window} GROUP BY time([${Object.keys(SIZES).join()}]), ${path};`,
  )
  .join("");

const FLINK = {
  columns: `
    \`time\` STRING, stream_id STRING, user_id STRING, \`bytes\` BIGINT, buffering_ms INT, bitrate INT, player STRING,
    geo ROW<country STRING>, country AS geo.country,
    ts AS iso_time(\`time\`), WATERMARK FOR ts AS ts - INTERVAL '30' SECOND`,
  queries: Object.keys(TAGS).flatMap((tag) =>
    Object.entries(SIZES).map(
      ([size, interval]) => `
        SELECT CONCAT('by_${tag}_${size},${tag}=', CAST(${tag} AS STRING), ' events=', CAST(COUNT(*) AS STRING),
          'i,bytes=', CAST(SUM(\`bytes\`) AS STRING), ',viewers=', CAST(COUNT(DISTINCT user_id) AS STRING),
          'i,p95=', CAST(PERCENTILE(buffering_ms, 0.95) AS STRING), ' ', CAST(epoch_ms(window_start) AS STRING))
        FROM TUMBLE(TABLE events, DESCRIPTOR(ts), INTERVAL ${interval}) GROUP BY window_start, window_end, ${tag}`,
    ),
  ),
};

/** Flink's percentile is interpolated, and Weir's is by nearest rank. The oracle has both. */
function withPercentile(workload: Workload, which: "p95" | "p95_interpolated"): Workload {
  const expected = workload.expected.map(({ fields: { events, bytes, viewers, [which]: p95 }, ...point }) => ({
    ...point,
    fields: { events: events!, bytes: bytes!, viewers: viewers!, p95: p95! },
  }));
  return { ...workload, expected };
}

/** Four groupings at four sizes, each with a count, a sum, a distinct count and a percentile. */
export const dashboard: BenchJob = async function* (brokers, events = 2_000_000) {
  const topics = await fillBoth(events, (events) => fill(brokers, { ...STANDARD, events, dashboard: true }));
  yield {
    title: "A dashboard of 16 queries",
    entries: [
      { contender: weirContender([], { QUERIES }), topics: mapTopics(topics, (it) => withPercentile(it, "p95")) },
      { contender: await flinkSql(FLINK), topics: mapTopics(topics, (it) => withPercentile(it, "p95_interpolated")) },
    ],
    heapsMb: [6144, 4096, 3072, 2048],
  };
};
