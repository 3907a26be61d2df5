import { expect, test } from "vitest";
import { StoredJob } from "../stored-formats/stored-job.js";

test.each(["1", "2"])(
  "with ALLOWED_LATENESS a drain fills no window after its last event's: %s shards",
  async (SHARDS) => {
    const job = new StoredJob(["12:00:10 a 1 x", "12:01:10 a 2 x"], ["12:00:10 b 4 x", "12:01:20 a 1 x"]);
    const QUERIES = "SELECT max(v) AS m INTO f GROUP BY time(1m), k fill(previous)";
    const settings = { QUERIES, SHARDS, ALLOWED_LATENESS: "10m", STALE_AFTER: "10m" };
    const { cluster } = job;
    await cluster.scheduler.run(async () => {
      const running = job.launch(settings, "follow");
      await cluster.scheduler.sleep(6000);
      cluster.stop(running);
      await cluster.until("it has stopped", () => cluster.running.size === 0);
    });
    job.produce(0, "12:02:10 a 3 x");
    job.produce(1, "12:02:10 a 1 x");
    await job.drain(settings);
    expect(job.points()).toEqual([1, 2, 3].flatMap((m, at) => [`12:0${at} f,k=a m=${m}`, `12:0${at} f,k=b m=4`]));
  },
);
