import { readdirSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { emptyFolder, weir, withAdmin } from "../../support/index.js";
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

  it("refuses a bad value, and a job that Kafka does not know", async () => {
    const { env } = await sumsJob();
    const bad = await weir(["checkpointing", "--interval", "soon"], env);
    expect([bad.code, bad.stderr]).toEqual([2, expect.stringContaining("--interval takes a duration")]);
    const unknown = await weir(["checkpointing", "--default"], env);
    expect([unknown.code, unknown.stderr]).toEqual([1, expect.stringContaining("Kafka knows no job")]);
  });
});
