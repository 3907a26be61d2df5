import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { newJob } from "../../support/job.js";
import { serve } from "../../connectors/storage/http.js";
import { s3SkipReason, startS3 } from "../../connectors/storage/s3.js";
import { assertSamePoints, emptyFolder, flights, onEnd, produce, readTopic } from "../../support/index.js";
import { startWeir, uniqueName, weir } from "../../support/index.js";
import { ledgerOf, QUICK, seconds, sums, sumsJob } from "../../support/traffic.js";

describe.concurrent("savepoints", () => {
  it("move a job, stopped halfway through the flights, to another group id", async () => {
    const SAVEPOINT_URL = emptyFolder();
    const job = await newJob({ ...flights.settings, ...QUICK, IDLE_TIMEOUT: "off", SAVEPOINT_URL });
    const events = flights.events();
    await produce(job.topic, events.slice(0, 8500));
    const replicas = [startWeir(["run"], job.env), startWeir(["run"], job.env)];
    for (const replica of replicas) await replica.waitForLog("Joined the job's group");
    const lastClosed = ` ${Date.parse("2001-03-01T13:35:00Z")}`;
    await replicas[0]!.waitFor(() => job.recorder.lines().some((line) => line.endsWith(lastClosed)));

    const created = await weir(["savepoint", "create", "halfway", "--stop"], job.env);
    expect(created.code, created.stderr).toBe(0);
    for (const replica of replicas) expect((await replica.exit).code, replica.stderr).toBe(0);
    const inspected = await weir(["savepoint", "inspect", "halfway", "--json"], { SAVEPOINT_URL });
    expect(JSON.parse(inspected.stdout)).toMatchObject({ job: job.group, openWindows: 1 });

    await produce(job.topic, events.slice(8500));
    const group = uniqueName("moved");
    const moved = await weir(["run", "--drain"], { ...job.env, KAFKA_GROUP_ID: group, RESTORE_FROM: "halfway" });
    expect(moved.code, moved.stderr).toBe(0);
    assertSamePoints(await job.database.points("flights"), flights.expected());
    assertSamePoints(job.recorder.points(), flights.expected());
    expect(ledgerOf(moved)).toMatchObject({ events: 17_005, late: 54, points: 9114, written: 9114 });
    const letters = [...(await job.deadLetters()), ...(await readTopic(`${group}-dlq`))];
    expect(letters.map(({ text }) => text)).toEqual(flights.lateEvents());
  });

  it("are never overwritten, named unsafely, or restored when damaged or absent", async () => {
    const job = await sumsJob();
    const refusal = async (args: string[], env = {}) => {
      const { code, stderr } = await weir(args, { ...job.env, ...env });
      return `${code} ${stderr}`;
    };
    expect(await refusal(["savepoint", "create", "a"])).toMatch(/^1 .*has no checkpoint/);
    await job.feed(seconds(0, 90));
    await job.runThrough(0);
    await job.ok(["savepoint", "create", "a"]);
    expect((await job.ok(["savepoint", "inspect", "a"])).stdout).toMatch(/Closed +through 2020-01-01T00:01:00Z/);
    expect(await refusal(["savepoint", "create", "a"])).toMatch(/^1 .*a savepoint a already/);
    expect(await refusal(["savepoint", "create", "../a"])).toMatch(/^2 .*cannot name a savepoint/);
    expect(await refusal(["savepoint", "create", "auto-a"])).toMatch(/^2 .*cannot name a savepoint/);

    const path = join(job.folder, "a.weir");
    writeFileSync(path, readFileSync(path).subarray(0, -1));
    expect(await refusal(["savepoint", "inspect", "a"])).toMatch(/^1 .*Savepoint a is damaged/);
    expect(await refusal(["run"], { RESTORE_FROM: "a" })).toMatch(/^2 .*RESTORE_FROM: "a" is damaged/s);
    await job.ok(["savepoint", "delete", "a"]);
    expect(await refusal(["run"], { RESTORE_FROM: "a" })).toMatch(/^2 .*RESTORE_FROM: "a" is not in/s);
  });

  it("are taken on schedule by the owner alone, which keeps the newest and all that are named", async () => {
    const job = await sumsJob({ SAVEPOINT_CRON: "* * * * * *", SAVEPOINT_KEEP: "2" });
    const neighbours = ["named.weir", `auto-${job.group}-2-20200101T000000000Z-stop.weir`];
    for (const name of neighbours) writeFileSync(join(job.folder, name), "");
    const owner = job.start();
    await owner.waitForLog("Running on");
    const standby = job.start();
    await standby.waitForLog("Standing by");
    const from = owner.logs.length;
    await owner.waitFor(() => owner.logs.slice(from).filter((line) => line.savepoint).length >= 3);
    expect((await standby.stop()).stderr).not.toContain("savepoint");
    const taken = (await owner.stop()).logs.flatMap(({ savepoint }) =>
      savepoint ? [`${savepoint as string}.weir`] : [],
    );
    expect(taken.at(-1)).toMatch(/-stop\.weir$/);
    const files = readdirSync(job.folder);
    expect(files).toHaveLength(4);
    expect(files).toEqual(expect.arrayContaining([...neighbours, taken.at(-1)]));
  });

  it("that cannot be taken raise an alert, and the job goes on", async () => {
    const alerts: string[] = [];
    const webhook = await serve((body, response) => response.end(void alerts.push(body)));
    const file = join(emptyFolder(), "file");
    writeFileSync(file, "");
    const job = await sumsJob({ SAVEPOINT_URL: file, SAVEPOINT_CRON: "* * * * * *", ALERT_WEBHOOK_URL: webhook });
    const running = job.start();
    await running.waitForLog("An automatic savepoint failed");
    await job.feed(seconds(0, 61));
    await running.waitFor(() => job.hasWritten(0));
    expect((await running.stop()).code).toBe(0);
    expect(alerts.join()).toMatch(/An automatic savepoint failed.*a file stands where a folder must be/);
  });

  it("are kept in S3 too", async ({ skip }) => {
    const reason = await s3SkipReason();
    skip(reason !== undefined, reason);
    const s3 = await startS3();
    onEnd(() => s3.stop());
    const job = await sumsJob({ ...s3.env, SAVEPOINT_URL: `${s3.url}/weir` });
    await job.feed(seconds(0, 90));
    await job.runThrough(0, { SAVEPOINT_URL: undefined });
    await job.ok(["savepoint", "create", "first"]);
    expect(await job.savepoints()).toEqual(["first"]);
    await job.feed(seconds(90, 180));
    await job.drain({ KAFKA_GROUP_ID: uniqueName("moved"), RESTORE_FROM: "first" });
    await job.expectOnly(sums(seconds(0, 180)));
    expect(job.recorder.lines()).toHaveLength(9);
  });
});
