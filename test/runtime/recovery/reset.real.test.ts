import { describe, expect, it } from "vitest";
import { assertSamePoints, produce, weir } from "../../support/index.js";
import { ledgerOf, seconds, sums, sumsJob, timeAt } from "../../support/traffic.js";

/** A stopped job that has written its first two minutes, and had a late and a bad event. */
async function stoppedJob() {
  const job = await sumsJob();
  await job.feed([...seconds(0, 70), 30, "not JSON", ...seconds(70, 150)]);
  await job.runThrough(60);
  return job;
}

describe.concurrent("a reset", () => {
  it("to earliest takes the new definition, and leaves written windows and dead letters alone", async () => {
    const job = await stoppedJob();
    const tagged = { GROUP_BY: "host, zone" };
    const asked = await weir(["reset", "--to", "earliest"], { ...job.env, ...tagged });
    expect(asked.code).toBe(2);
    expect(asked.stdout).toMatch(/1 open window.*GROUP_BY.*through 2020-01-01T00:02:00Z stay.*--yes/s);
    expect(await job.status()).toMatchObject({ openWindows: 1, lag: 0 });

    await job.ok(["reset", "--to", "earliest", "--yes"], tagged);
    expect(await job.status()).toMatchObject({ openWindows: 0, lag: 152 });
    expect(await job.savepoints()).toContainEqual(expect.stringMatching(/-before-reset$/));
    expect(ledgerOf(await job.drain(tagged))).toMatchObject({ events: 152, aggregated: 150, late: 1, rejected: 1 });
    await job.expectOnly([...sums(seconds(0, 120)), ...sums(seconds(120, 150), { byZone: true })]);
    expect(job.recorder.lines()).toHaveLength(12);
    expect(await job.deadLetters()).toHaveLength(2);
  });

  it("with --rewrite judges every event anew and writes the windows again", async () => {
    const job = await stoppedJob();
    const { stdout } = await job.ok(["reset", "--to", "earliest", "--rewrite", "--yes"]);
    expect(stdout).toContain("Only InfluxDB 1.x and 2.x promise that the new point wins");
    await job.drain({ WINDOW_GRACE: "1m" });
    assertSamePoints(await job.database.points("sums"), sums([...seconds(0, 150), 30]));
  });

  it("to a time writes no window that began before it", async () => {
    const job = await sumsJob();
    await job.feed(seconds(0, 90));
    await job.runThrough(0);
    await job.feed(seconds(90, 300));
    await job.ok(["reset", "--to", new Date(timeAt(150)).toISOString(), "--yes"]);
    expect(ledgerOf(await job.drain())).toMatchObject({ partial: 30, late: 0 });
    await job.expectOnly(sums([...seconds(0, 60), ...seconds(180, 300)]));
  });

  it("to latest skips the backlog, and its savepoint undoes that", async () => {
    const job = await stoppedJob();
    await job.feed([...seconds(150, 240), "not JSON either"]);
    await job.ok(["reset", "--to", "latest", "--yes"]);
    await job.drain();
    await job.expectOnly(sums(seconds(0, 120)));

    const RESTORE_FROM = (await job.savepoints()).find((name) => name.endsWith("-before-reset"));
    expect(ledgerOf(await job.drain({ RESTORE_FROM }))).toMatchObject({ events: 243, aggregated: 240, rejected: 2 });
    await job.expectOnly(sums(seconds(0, 240)));
  });

  it("goes over a damaged checkpoint, and still knows what was written", async () => {
    const job = await stoppedJob();
    await produce(`${job.group}-checkpoints`, ["hello"]);
    expect((await job.ok(["reset", "--to", "earliest", "--yes"])).stdout).toContain("damaged");
    await job.drain();
    await job.expectOnly(sums(seconds(0, 150)));
    expect(job.recorder.lines()).toHaveLength(9);
    expect(await job.deadLetters()).toHaveLength(2);
  });

  it("is refused while the job runs, and while points are unwritten", async () => {
    const job = await sumsJob();
    await job.feed(seconds(0, 90));
    job.proxy.set({ kind: "refuse" });
    const running = job.start();
    await running.waitForLog("InfluxDB takes no writes");
    const reset = async () => {
      const { code, stderr } = await weir(["reset", "--to", "latest", "--yes"], job.env);
      return `${code} ${stderr}`;
    };
    expect(await reset()).toMatch(/^1 .*running on 1 replica/);
    await running.stop();
    expect(await reset()).toMatch(/^1 .*3 unwritten points/);
  });
});
