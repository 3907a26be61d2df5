import { readdirSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { emptyFolder, produce, startWeir, weir, withAdmin } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { event, run } from "../../support/sums-job.js";
import { ledgerOf, seconds, sums, sumsJob } from "../../support/traffic.js";

const topicsOf = async (group: string) =>
  (await withAdmin((admin) => admin.listTopics())).filter((topic) => topic.startsWith(group));

describe.concurrent("checkpointing", () => {
  it("is changed on a running job, survives a failover, and returns to its defaults", async () => {
    const job = await sumsJob();
    const owner = job.start();
    await owner.waitForLog("Running on");
    const standby = job.start();
    const changed = await job.ok(["checkpointing", "--interval", "7s", "--min-pause", "100ms"]);
    expect(changed.stdout).toBe("Checkpoints: on, every 7s, at least 100ms apart (custom).\n");
    await owner.stop();
    await standby.waitForLog("Running on");
    expect(await job.status()).toMatchObject({
      checkpointing: { enabled: true, intervalMs: 7000, minPauseMs: 100 },
      checkpointingIsDefault: false,
    });
    await standby.stop();

    expect((await job.ok(["checkpointing", "--default"])).stdout).toContain("holds from the job's next start");
    await job.feed(seconds(0, 60));
    await job.drain();
    expect((await job.ok(["status"])).stdout).toMatch(/Checkpointing +on, every 1m, at least 5s apart \(default\)/);
  });

  it("is turned off and on again, and no stale checkpoint comes back", async () => {
    const job = await sumsJob();
    await job.feed(seconds(0, 90));
    const first = job.start();
    await first.waitFor(() => job.hasWritten(0));
    const off = await job.ok(["checkpointing", "--enabled", "false", "--json"]);
    expect(JSON.parse(off.stdout)).toMatchObject({ enabled: false, default: false, pending: false });
    expect((await weir(["savepoint", "create", "x"], job.env)).stderr).toContain("checkpoints are off");
    await job.feed(seconds(90, 210));
    await first.waitFor(() => job.hasWritten(120));
    await first.stop();

    const second = job.start();
    await second.waitForLog("Checkpoints are off");
    await job.ok(["checkpointing", "--enabled"]);
    await job.feed(seconds(210, 270));
    await second.waitFor(() => job.hasWritten(180));
    await second.stop();
    expect((await job.drain()).stderr).not.toContain("Checkpoints are off");
    await job.expectOnly(sums(seconds(0, 270)));
    expect(job.recorder.lines()).toHaveLength(15);
    expect(await topicsOf(job.group)).not.toContain(`${job.group}-dlq`);
  });

  it("goes off under a replay, which then says so and does not wait for ever", async () => {
    const job = await sumsJob();
    await job.feed([...seconds(0, 150), 1]);
    await job.drain();
    await job.ok(["checkpointing", "--enabled", "false"]);
    expect((await run(["dlq", "replay"], job.env, 1)).stderr).toContain("checkpoints are off needs them on");
  });

  it("is off from the start: a SIGKILL loses nothing, and there is no checkpoint topic", async () => {
    const job = await sumsJob({ CHECKPOINT_ENABLED: "false" }, { partitions: 3 });
    await job.feed(seconds(0, 150));
    const doomed = job.start();
    await doomed.waitFor(() => job.hasWritten(60));
    expect((await job.ok(["status"])).stdout).toMatch(/Checkpointing +off \(custom\)/);
    await doomed.kill();
    await job.feed(seconds(150, 300));
    await job.drain();
    await job.expectOnly(sums(seconds(0, 300)));
    expect(await topicsOf(job.group)).toEqual([]);
  });

  it("goes to CHECKPOINT_DIR for a Kafka job", async () => {
    const folder = emptyFolder();
    const job = await sumsJob({ CHECKPOINT_DIR: folder });
    await job.feed([...seconds(0, 90), "not JSON"]);
    await job.runThrough(0);
    await job.feed(seconds(90, 180));
    expect(ledgerOf(await job.drain())).toMatchObject({ events: 181, aggregated: 180, rejected: 1, written: 9 });
    await job.expectOnly(sums(seconds(0, 180)));
    expect(readdirSync(folder)).toHaveLength(2);
    expect(await topicsOf(job.group)).toEqual([`${job.group}-dlq`]);
  });

  it("stays on for several queries, which status and a savepoint show one by one", async () => {
    const QUERIES =
      "SELECT count() AS n INTO m_{window} GROUP BY time([1m, 1h]);" +
      "SELECT count() AS n INTO few GROUP BY time(1m) HAVING n < 5";
    const pace = { CHECKPOINT_MIN_PAUSE: "50ms", BATCH_FREQ_MS: "50", IDLE_TIMEOUT: "off", WINDOW_GRACE: "0s" };
    const job = await newJob({ ...pace, QUERIES, TIME_FIELD: "time", SAVEPOINT_URL: emptyFolder() });
    await produce(job.topic, [event(1, "a"), event(61, "a"), event(2, "a")]);
    const running = startWeir(["run"], job.env);
    await running.waitFor(async () => (await job.database.points("few")).length > 0);
    await running.waitFor(async () => (await job.status())?.ledger.written === 2);
    await running.stop();

    const refused = await run(["checkpointing", "--enabled", "false"], job.env, 2);
    expect(refused.stderr).toContain("several queries needs its checkpoints");
    expect((await job.status()).queries).toMatchObject([
      { name: "m_1m", ledger: { aggregated: 2, late: 1, written: 1 } },
      { name: "m_1h", ledger: { aggregated: 3, late: 0, written: 0 } },
      { name: "few", ledger: { aggregated: 2, late: 1, written: 1 } },
    ]);
    const row = /^m_1m +2026-03-10T12:01:00Z +1 +2 +1 +1( +[\d.]+ KiB)?$/m;
    expect((await run(["status"], job.env)).stdout).toMatch(row);
    await run(["savepoint", "create", "a"], job.env);
    const { stdout } = await run(["savepoint", "inspect", "a"], job.env);
    expect(stdout).toMatch(row);
    expect(stdout).toContain(`INTO few\nFROM ${job.topic}\nGROUP BY time(1m)\nHAVING n < 5;`);
    expect(stdout).not.toContain("AGGREGATES");
  });

  it("stays on for a top n, which a savepoint shows whole", async () => {
    const QUERIES = "SELECT count() AS n INTO m GROUP BY time(1m), host ORDER BY n DESC LIMIT 3";
    const job = await newJob({ QUERIES, TIME_FIELD: "time", SAVEPOINT_URL: emptyFolder() });
    await produce(job.topic, [event(1, "a")]);
    await run(["run", "--drain"], job.env);
    const refused = await run(["checkpointing", "--enabled", "false"], job.env, 2);
    expect(refused.stderr).toContain("this query needs its checkpoints");
    await run(["savepoint", "create", "a"], job.env);
    expect((await run(["savepoint", "inspect", "a"], job.env)).stdout).toContain("LIMIT 3");
  });

  it("refuses a bad value, and a job that Kafka does not know", async () => {
    const { env } = await sumsJob();
    const bad = await weir(["checkpointing", "--interval", "soon"], env);
    expect([bad.code, bad.stderr]).toEqual([2, expect.stringContaining("--interval takes a duration")]);
    const unknown = await weir(["checkpointing", "--default"], env);
    expect([unknown.code, unknown.stderr]).toEqual([1, expect.stringContaining("Kafka knows no job")]);
  });
});
