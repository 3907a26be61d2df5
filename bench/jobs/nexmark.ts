import type { Database } from "../../test/support/index.js";
import { type BenchJob, fillBoth, mapTopics } from "../comparison.js";
import { flinkSql, weirContender } from "../contenders.js";
import { differencesIn } from "../measure.js";
import { topicOf } from "../workload.js";
import { bids, jsonOf } from "./bids.js";
import { NEXMARK } from "./nexmark-queries.js";

const COLUMNS = `
  \`time\` STRING, auction BIGINT, bidder BIGINT, price BIGINT, channel STRING, url STRING, extra STRING,
  ts AS iso_time(\`time\`), WATERMARK FOR ts AS ts - INTERVAL '4' SECOND`;

/** The Nexmark queries that Weir can say, each as a job by itself. */
export const nexmark: BenchJob = async function* (brokers, events = 2_000_000) {
  const filled = await fillBoth(events, (events) => topicOf(brokers, bids(events), jsonOf));
  for (const [name, { weir, flink, points }] of Object.entries(NEXMARK)) {
    const topics = mapTopics(filled, (topic) => ({
      ...topic,
      differencesIn: (database: Database) => differencesIn(database, { expected: points([...bids(topic.events)]) }),
    }));
    const contenders = [
      weirContender([], { QUERIES: weir, WINDOW_GRACE: "4s" }),
      await flinkSql({ columns: COLUMNS, queries: [flink] }),
    ];
    yield {
      title: `Nexmark ${name}`,
      entries: contenders.map((contender) => ({ contender, topics })),
      heapsMb: [1024],
    };
  }
};
