import { describe, expect, it } from "vitest";
import { createTopic, produce, weir } from "../../support/index.js";
import { ledgerOf, seconds, sums, sumsJob, textAt, timeAt } from "../../support/traffic.js";

const REBUILD = { ON_JOB_CHANGE: "rebuild" };

describe.concurrent("a change of a job's input", () => {
  it.for([
    ["1", (a: string, b: string) => `${a},${b}`],
    ["2", (a: string, b: string) => `/^(${a}|${b})$/`],
  ] as const)("by another topic, with %s shards, counts it from the open windows on", async ([SHARDS, both]) => {
    const job = await sumsJob({ SHARDS });
    const added = await createTopic();
    await produce(
      added,
      seconds(0, 100).map((it) => ({ value: textAt(it), timestampMs: timeAt(it) })),
    );
    await job.feed(seconds(0, 90));
    await job.runThrough(0);
    const KAFKA_TOPICS = both(job.topic, added);
    const refused = await weir(["run", "--drain"], { ...job.env, KAFKA_TOPICS });
    expect([refused.code, refused.stderr]).toEqual([2, expect.stringMatching(/KAFKA_TOPICS: .*ON_JOB_CHANGE=rebuild/)]);
    const last = await job.drain({ KAFKA_TOPICS, ...REBUILD });
    expect(ledgerOf(last)).toMatchObject({ events: 190, aggregated: 130, partial: 60, late: 0 });
    await job.expectOnly(sums([...seconds(0, 90), ...seconds(60, 100)]));
  });

  it("to another topic keeps the old one's events in the open windows, and refuses a rebuild that would not", async () => {
    const job = await sumsJob(REBUILD);
    const KAFKA_TOPICS = await createTopic();
    await produce(
      KAFKA_TOPICS,
      seconds(90, 120).map((it) => ({ value: textAt(it), timestampMs: timeAt(it) })),
    );
    await job.feed(seconds(0, 90));
    await job.runThrough(0);
    const refused = await weir(["run", "--drain"], { ...job.env, KAFKA_TOPICS, GROUP_BY: "zone" });
    expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("would lose them")]);
    await job.drain({ KAFKA_TOPICS });
    await job.expectOnly(sums(seconds(0, 120)));
    const range = ["--from", "2020-01-01T00:00Z", "--to", "2020-01-01T00:02Z"];
    expect((await weir(["audit", ...range], { ...job.env, KAFKA_TOPICS })).stdout).toContain("cannot be recomputed");
  });

  it("by other CSV_COLUMNS is refused, and after a rebuild each window is audited by its own", async () => {
    const job = await sumsJob({ INPUT_FORMAT: "csv", CSV_COLUMNS: "time,sent,host,bytes" });
    await job.feed(seconds(0, 90).map((it) => `${timeAt(it)},${timeAt(it - 10)},h0,1`));
    await job.runThrough(0);
    const CSV_COLUMNS = "sent,time,host,bytes";
    const refused = await weir(["run", "--drain"], { ...job.env, CSV_COLUMNS });
    expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("CSV_COLUMNS: is sent,time")]);
    const last = await job.drain({ CSV_COLUMNS, ...REBUILD });
    expect(ledgerOf(last)).toMatchObject({ events: 90, aggregated: 80, late: 10 });
    expect((await job.database.points("sums")).map(({ fields }) => Number(fields.n))).toEqual([60, 20]);
    await job.ok(["audit", "--from", "2020-01-01T00:00Z", "--to", "2020-01-01T00:02Z"], { CSV_COLUMNS });
  });
});
