import { describe, expect, it } from "vitest";
import { Random } from "../../checker/random.js";
import { event, point, run, saved, SUMS, sumsJob, T0 } from "../../support/sums-job.js";
import { assertSamePoints, createDatabase, produce, startWeir, uniqueName } from "../../support/index.js";
import { spreadFlightsJob } from "./shards.js";

describe.concurrent("the results of shards", () => {
  it("are exact with more shards than partitions, drained by two replicas", async () => {
    const job = await spreadFlightsJob({ SHARDS: "5" }, 2);
    await job.feed();
    await Promise.all([run(["run", "--drain"], job.env), run(["run", "--drain"], job.env)]);
    await job.expectExact();
  });

  it("are exact for a hot key whose window is larger than a record", async () => {
    const job = await sumsJob({ SHARDS: "3", AGGREGATES: "count() as count, count_distinct(n) as users" }, 3);
    // Each user is seen in two partitions, and each partition sees 4,000, which take more than a megabyte.
    const events = Array.from({ length: 12_000 }, (_, at) => event(1, "hot", String(at >> 1).padStart(400, "u")));
    await produce(job.topic, events, { partition: (at) => at % 3 });
    await run(["run", "--drain"], job.env);
    const hot = { measurement: "m", tags: { host: "hot" }, fields: { count: 12_000, users: 6000 }, timeMs: T0 };
    assertSamePoints(job.recorder.points(), [hot]);
  });

  it("equal those of one task for first, last, percentiles and sketches, in sliding windows", async () => {
    const AGGREGATES =
      "first(n) as opening, last(n) as closing, median(n) as middle, p99(n) as high, stddev(n) as spread, " +
      "approx_distinct(n) as roughly";
    const job = await sumsJob({ AGGREGATES, WINDOW_SLIDE: "30s" }, 5);
    const random = new Random(4);
    // Many events share a time, and the busy host has too many values for an exact sketch.
    const events = Array.from({ length: 15_000 }, (_, at) =>
      event(Math.floor(at / 100), random.chance(0.7) ? "busy" : `h${random.int(1, 9)}`, random.int(1, 1e6)),
    );
    await produce(job.topic, events, { partition: () => random.int(0, 4) });
    const sharded = await createDatabase();
    const env = { ...job.env, ...sharded.env, KAFKA_GROUP_ID: uniqueName("job"), SHARDS: "3" };
    await Promise.all([run(["run", "--drain"], job.env), run(["run", "--drain"], env)]);
    const points = await job.database.points("m");
    expect(points).toHaveLength(60);
    expect(Math.max(...points.map(({ fields }) => Number(fields.roughly)))).toBeGreaterThan(4000);
    assertSamePoints(await sharded.points("m"), points);
  });

  it("hold the last window of a topic that falls silent, one of whose partitions never had a record", async () => {
    const job = await sumsJob({ SHARDS: "3", WINDOW_SIZE: "1s", IDLE_TIMEOUT: "1s" }, 3);
    await produce(job.topic, [event(0, "a", 1), event(0, "a", 2), event(1, "b", 4)], { partition: (at) => at % 2 });
    const running = startWeir(["run"], job.env);
    await running.waitFor(async () => (await job.database.points("m")).length === 2, { everyMs: 200 });
    assertSamePoints(job.recorder.points(), [
      { measurement: "m", tags: { host: "a" }, fields: { count: 2, total: 3 }, timeMs: T0 },
      { measurement: "m", tags: { host: "b" }, fields: { count: 1, total: 4 }, timeMs: T0 + 1000 },
    ]);
  });

  it("do not matter to a file, which one task reads", async () => {
    const database = await createDatabase();
    const file = saved([event(1, "a", 2), event(2, "b", 3), event(3, "a", 4)].join("\n"));
    await run(["run", file], { ...SUMS, ...database.env, SHARDS: "3" });
    assertSamePoints(await database.points("m"), [point(0, "a", 2, 6), point(0, "b", 1, 3)]);
  });
});
