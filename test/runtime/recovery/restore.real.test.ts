import { appendFileSync, cpSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { emptyFolder, produce, uniqueName, weir } from "../../support/index.js";
import { ledgerOf, seconds, sums, sumsJob, textAt } from "../../support/traffic.js";

type Job = Awaited<ReturnType<typeof sumsJob>>;

/** Saves the job with its second minute open, then lets it go on to its fourth, past a bad and a late event. */
async function saveAndGoOn(job: Job, between = () => {}) {
  await job.feed(seconds(0, 90));
  await job.runThrough(0);
  await job.ok(["savepoint", "create", "early"]);
  between();
  await job.feed([...seconds(90, 150), "not JSON", 30, ...seconds(150, 210)]);
  await job.runThrough(120);
}

describe.concurrent("a restore", () => {
  it("onto the job that has gone on counts nothing twice, and is applied once", async () => {
    const job = await sumsJob();
    await saveAndGoOn(job);
    await job.feed(seconds(210, 270));
    expect((await job.runThrough(180, { RESTORE_FROM: "early" })).stderr).toContain("Restoring savepoint early");
    expect(await job.savepoints()).toContainEqual(expect.stringMatching(/-before-restore$/));

    await job.feed(seconds(270, 330));
    expect((await job.runThrough(240, { RESTORE_FROM: "early" })).stderr).not.toContain("Restoring");
    await job.ok(["savepoint", "delete", "early"]);
    const last = await job.drain({ RESTORE_FROM: "early" });
    expect(ledgerOf(last)).toMatchObject({ events: 332, aggregated: 330, late: 1, rejected: 1, points: 18 });
    await job.expectOnly(sums(seconds(0, 330)));
    expect(job.recorder.lines()).toHaveLength(18);
    expect(await job.deadLetters()).toHaveLength(2);
  });

  it("keeps the savepoint's windows that are still open, the job's unwritten points, and a replayed event", async () => {
    const job = await sumsJob({ WINDOW_SIZE: "3m", WINDOW_SLIDE: "1m", RETRY_MAX_MS: "500" });
    await job.feed(seconds(0, 90));
    await job.runThrough(-120);
    await job.ok(["savepoint", "create", "early"]);

    await job.feed([...seconds(90, 100), "not JSON"]);
    const running = job.start();
    await running.waitForLog("1 dead letter");
    const corrected = { ...JSON.parse((await job.ok(["dlq", "export"])).stdout), value: textAt(100) };
    const replay = await weir(["dlq", "replay", "-"], job.env, { stdin: JSON.stringify(corrected) });
    expect(replay.code, replay.stderr).toBe(0);
    job.proxy.set({ kind: "refuse" });
    await job.feed(seconds(101, 150));
    await running.waitForLog("InfluxDB takes no writes");
    await running.stop();

    job.proxy.set({ kind: "pass" });
    const last = await job.drain({ RESTORE_FROM: "early" });
    await job.expectOnly(sums(seconds(0, 150), { size: 180, slide: 60 }));
    expect(ledgerOf(last)).toMatchObject({ events: 150, aggregated: 150, rejected: 0, points: 15, written: 15 });
  });

  it("takes a job back to the savepoint's definition, which the check before joining lets through", async () => {
    const job = await sumsJob();
    await job.feed(seconds(0, 90));
    await job.runThrough(0);
    await job.ok(["savepoint", "create", "early"]);
    await job.feed(seconds(90, 150));
    await job.runThrough(60, { GROUP_BY: "host, zone", ON_JOB_CHANGE: "rebuild" });
    await job.drain({ RESTORE_FROM: "early" });
    await job.expectOnly([
      ...sums(seconds(0, 60)),
      ...sums(seconds(60, 120), { byZone: true }),
      ...sums(seconds(120, 150)),
    ]);
  });

  it.for(["damaged", "missing", "behind", "in a topic that a stranger wrote to"])(
    "rescues a job whose checkpoint is %s",
    async (fault) => {
      const [folder, backup] = [emptyFolder(), emptyFolder()];
      const job = await sumsJob(fault.includes("topic") ? {} : { CHECKPOINT_DIR: folder });
      await saveAndGoOn(job, () => cpSync(folder, backup, { recursive: true }));
      if (fault === "damaged") appendFileSync(join(folder, readdirSync(folder).sort().at(-1)!), "x");
      else if (fault.includes("topic")) await produce(`${job.group}-checkpoints`, ["hello"]);
      else rmSync(folder, { recursive: true });
      if (fault === "behind") cpSync(backup, folder, { recursive: true });

      const refused = await weir(["run", "--drain"], job.env);
      expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining("RESTORE_FROM")]);
      await job.drain({ RESTORE_FROM: "early" });
      await job.feed(seconds(240, 300));
      await job.drain();
      await job.expectOnly(sums([...seconds(0, 210), ...seconds(240, 300)]));
      expect(job.recorder.lines()).toHaveLength(15);
      expect(await job.deadLetters()).toHaveLength(2);
    },
  );

  it("is applied once with checkpoints off too", async () => {
    const job = await sumsJob();
    await job.feed(seconds(0, 90));
    await job.runThrough(0);
    await job.ok(["savepoint", "create", "early"]);
    await job.feed(seconds(90, 150));
    const moved = { KAFKA_GROUP_ID: uniqueName("moved"), RESTORE_FROM: "early", CHECKPOINT_ENABLED: "false" };
    await job.runThrough(60, moved);
    expect((await job.drain(moved)).stderr).not.toContain("Restoring");
    await job.expectOnly(sums(seconds(0, 150)));
    expect(job.recorder.lines()).toHaveLength(9);
  });

  it("serves a job that reads a file", async () => {
    const job = await sumsJob({
      KAFKA_BROKERS: "",
      KAFKA_GROUP_ID: "",
      KAFKA_TOPICS: "",
      CHECKPOINT_DIR: emptyFolder(),
    });
    const file = join(emptyFolder(), "events.ndjson");
    writeFileSync(
      file,
      seconds(0, 120)
        .map((second) => `${textAt(second)}\n`)
        .join(""),
    );
    await job.ok(["run", file]);
    await job.ok(["savepoint", "create", "done"]);
    const moved = { CHECKPOINT_DIR: emptyFolder(), RESTORE_FROM: "done" };
    expect((await job.ok(["run", file], moved)).stderr).toContain("Restoring savepoint done");
    expect((await job.ok(["run", file], moved)).stderr).not.toContain("Restoring");
    await job.expectOnly(sums(seconds(0, 120)));
    expect(job.recorder.lines()).toHaveLength(6);
  });
});
