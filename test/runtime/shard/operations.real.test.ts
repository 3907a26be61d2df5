import { describe, expect, it } from "vitest";
import { check } from "../../operations/check/commands.js";
import { run } from "../../support/sums-job.js";
import { ledgerOf, seconds, sums, sumsJob, textAt, timeAt } from "../../support/traffic.js";
import { produce, until, withAdmin } from "../../support/index.js";

/** Every series has events in each of the four partitions. */
const shardedJob = (settings: Record<string, string> = {}) => sumsJob({ SHARDS: "3", ...settings }, { partitions: 4 });

type Job = Awaited<ReturnType<typeof shardedJob>>;

/** Runs until InfluxDB has this many points, and stops with a window open. */
async function runUntil(job: Job, points: number, env = {}) {
  const running = job.start(env);
  await running.waitFor(async () => (await job.database.points("sums")).length === points, { everyMs: 200 });
  expect((await running.stop()).code, running.stderr).toBe(0);
}

/** A stopped job that has written its first two minutes, and had a bad event. */
async function stoppedJob() {
  const job = await shardedJob();
  await job.feed(["not JSON", ...seconds(0, 150)]);
  await runUntil(job, 6);
  return job;
}

describe.concurrent("a job with shards", () => {
  it("is reset to a new definition and other SHARDS, and leaves written windows and dead letters alone", async () => {
    const job = await stoppedJob();
    const tagged = { GROUP_BY: "host, zone", SHARDS: "2" };
    const asked = await run(["reset", "--to", "earliest"], { ...job.env, ...tagged }, 2);
    expect(asked.stdout).toMatch(/1 open window.*GROUP_BY, SHARDS.*through 2020-01-01T00:02:00Z stay.*--yes/s);
    await job.ok(["reset", "--to", "earliest", "--yes"], tagged);
    expect(ledgerOf(await job.drain(tagged))).toMatchObject({ events: 151, aggregated: 150, rejected: 1 });
    await job.expectOnly([...sums(seconds(0, 120)), ...sums(seconds(120, 150), { byZone: true })]);
    expect(await job.deadLetters()).toHaveLength(1);
  });

  it("rebuilds its open windows for a new definition, only when told to", async () => {
    const job = await stoppedJob();
    const changed = { AGGREGATES: "count() as n, sum(bytes) as bytes, max(bytes) as most", GROUP_BY: "host, zone" };
    expect((await run(["run"], { ...job.env, ...changed }, 2)).stderr).toContain("ON_JOB_CHANGE=rebuild");
    await job.feed(seconds(150, 210));
    const rebuilt = await job.drain({ ...changed, ON_JOB_CHANGE: "rebuild" });
    expect(ledgerOf(rebuilt)).toMatchObject({ events: 211, aggregated: 210, rejected: 1 });
    await job.expectOnly([...sums(seconds(0, 120)), ...sums(seconds(120, 210), { withMax: true, byZone: true })]);
  });

  it("takes another schedule of checkpoints, but cannot do without them", async () => {
    const job = await shardedJob();
    await job.feed(seconds(0, 90));
    await job.start().waitFor(() => job.hasWritten(0));
    const changed = await job.ok(["checkpointing", "--interval", "7s", "--min-pause", "100ms"]);
    expect(changed.stdout).toBe("Checkpoints: on, every 7s, at least 100ms apart (custom).\n");
    const off = await run(["checkpointing", "--enabled", "false"], job.env, 2);
    expect(off.stderr).toContain("SHARDS needs its checkpoints");
    expect((await job.status()).checkpointing).toEqual({ enabled: true, intervalMs: 7000, minPauseMs: 100 });
  });

  it("leaves the windows within the grace of now to --close-windows", async () => {
    const job = await shardedJob({ WINDOW_GRACE: "1d" });
    const shiftMs = Math.floor(Date.now() / 60_000 - 10) * 60_000 - timeAt(0);
    const events = seconds(0, 90).map((second) => ({ ...JSON.parse(textAt(second)), time: timeAt(second) + shiftMs }));
    await job.feed(events.map((it) => JSON.stringify(it)));
    expect(ledgerOf(await job.drain())).toMatchObject({ aggregated: 90, points: 0 });
    await job.ok(["run", "--close-windows"]);
    await job.expectOnly(sums(seconds(0, 90)).map((it) => ({ ...it, timeMs: it.timeMs + shiftMs })));
  });

  it("ends on every replica at KAFKA_STOP_AT", async () => {
    const job = await shardedJob({ KAFKA_STOP_AT: new Date(timeAt(120)).toISOString() });
    await job.feed(seconds(0, 200));
    await Promise.all([job.ok(["run"]), job.ok(["run"])]);
    await job.expectOnly(sums(seconds(0, 120)));
  });

  it("trims its shuffle topic, and passes `weir check`", async () => {
    const job = await shardedJob();
    const running = job.start();
    // A shard that runs has read the topic, so its partitions have their leader.
    await running.waitFor(() => running.stderr.match(/Running on/g)?.length === 3);
    let minutes = 0;
    await until(async () => {
      await job.feed(seconds(60 * minutes, 60 * ++minutes));
      const spans = await withAdmin((admin) => admin.fetchTopicOffsets(`${job.group}-shuffle`));
      return spans.filter(({ partition, low }) => partition > 0 && Number(low) > 0).length === 3;
    });
    expect((await check(job.env)).troubles.filter((line) => line.startsWith("fault"))).toEqual([]);
  });

  it("stops when its shuffle topic has been deleted, and a restore gets it going again", async () => {
    const job = await stoppedJob();
    await job.ok(["savepoint", "create", "sound"]);
    const topic = `${job.group}-shuffle`;
    await withAdmin(async (admin) => {
      await admin.deleteTopics({ topics: [topic] });
      await until(async () => !(await admin.listTopics()).includes(topic));
    });
    await job.feed(seconds(150, 210));
    expect((await run(["run"], job.env, 1)).stderr).toMatch(/The shuffle topic .*RESTORE_FROM.*weir reset/);
    expect((await check(job.env)).troubles).toContainEqual(expect.stringMatching(/^fault .*The shuffle topic/));
    await job.drain({ RESTORE_FROM: "sound" });
    await job.expectOnly(sums(seconds(0, 210)));
    expect(await job.deadLetters()).toHaveLength(1);
  });

  it("stops when the checkpoint of one shard is damaged, and a reset gets it going again", async () => {
    const job = await stoppedJob();
    await produce(`${job.group}-checkpoints`, ["hello"], { partition: 2 });
    await job.feed(seconds(150, 210));
    expect((await run(["run"], job.env, 1)).stderr).toMatch(/partition 2, is damaged.*RESTORE_FROM.*weir reset/);
    await job.ok(["reset", "--to", "earliest", "--yes"]);
    await job.drain();
    await job.expectOnly(sums(seconds(0, 210)));
  });
});
