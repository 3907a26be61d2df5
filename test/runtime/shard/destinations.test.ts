import { expect, it } from "vitest";
import type { DeadLetter } from "../../../src/engine/ledger/dead-letter.js";
import { fromRecord } from "../../../src/runtime/dead-letters/headers.js";
import { eventIn, StoredJob } from "../../stored-formats/stored-job.js";

const SUMS = "SELECT sum(v) AS total INTO sums GROUP BY time(1m);";
const COUNTS = "SELECT count() AS n INTO down.counts GROUP BY time(1m);";

// After a split, shard 0 holds unwritten points of every shard's series, and repairs must not overtake them.
it.each([
  ["a removed query", SUMS],
  ["another query", `${SUMS} ${COUNTS} SELECT count() AS n INTO more GROUP BY time(1h)`],
])("a repair does not wait for the points of %s whose destination is down", async (_, QUERIES) => {
  const job = new StoredJob(["12:00:10 a 1 x", "12:00:20 a many x", "12:01:10 a 4 x"]);
  const { cluster } = job;
  const { scheduler, influx, kafka } = cluster;
  influx.destination("down").downUntilMs = Infinity;
  await scheduler.run(async () => {
    const first = job.launch({ SHARDS: "2", QUERIES: SUMS + COUNTS }, "follow");
    await cluster.until("the first window is written", () => job.points().length > 0);
    cluster.kill(first.host);
    job.launch({ SHARDS: "2", QUERIES, ON_JOB_CHANGE: "rebuild" }, "follow");
    await scheduler.sleep(20_000);
    const letter = fromRecord(kafka.deadLetters.records[0]!) as DeadLetter;
    job.replay({ ...letter, value: eventIn("12:00:20 a 2 x").value });
    await scheduler.sleep(20_000);
  });
  expect([job.points(), job.points("down"), cluster.violations]).toEqual([["12:00 sums total=3"], [], []]);
});
