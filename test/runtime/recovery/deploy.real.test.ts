import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { serve } from "../../connectors/storage/http.js";
import { emptyFolder, until, weir, withAdmin } from "../../support/index.js";
import { ledgerOf, seconds, sums, sumsJob } from "../../support/traffic.js";

const WITH_MAX = "count() as n, sum(bytes) as bytes, max(bytes) as most";

describe.concurrent("a deploy", () => {
  it("that restarts two replicas in turn under load leaves exact results", async () => {
    const job = await sumsJob({}, { partitions: 3 });
    let [fed, isFeeding] = [0, true];
    const feeding = (async () => {
      while (isFeeding) await job.feed(seconds(fed, (fed += 21)));
    })();
    const replicas = [job.start()];
    await replicas[0]!.waitForLog("Closed");
    replicas.push(job.start());
    await replicas[1]!.waitForLog("Standing by");
    for (const at of [0, 1]) {
      expect((await replicas[at]!.stop()).code).toBe(0);
      replicas.push(job.start());
      await replicas[at + 1]!.waitForLog("Closed");
      await replicas[at + 2]!.waitForLog("Standing by");
    }
    isFeeding = false;
    await feeding;
    await Promise.all(replicas.map((replica) => replica.stop()));
    expect(ledgerOf(await job.drain())).toMatchObject({ events: fed, aggregated: fed });
    await job.expectOnly(sums(seconds(0, fed)));
  });

  it("with another definition exits 2 and leaves the owner be, and one with another spelling joins", async () => {
    const job = await sumsJob();
    await job.feed(seconds(0, 90));
    const owner = job.start();
    await owner.waitFor(() => job.hasWritten(0));
    const alerts: string[] = [];
    const webhook = await serve((body, response) => response.end(void alerts.push(String(body))));
    const refused = await weir(["run"], { ...job.env, AGGREGATES: WITH_MAX, ALERT_WEBHOOK_URL: webhook });
    expect(alerts).toEqual([expect.stringContaining("A replica could not start: AGGREGATES")]);
    expect([refused.code, refused.stderr]).toEqual([2, expect.stringMatching(/AGGREGATES: .*ON_JOB_CHANGE=rebuild/)]);
    expect(refused.stderr).not.toContain("Joined");

    const respelt = job.start({ AGGREGATES: "COUNT(*) AS n,SUM( bytes ) as bytes", WINDOW_SIZE: "60s" });
    await respelt.waitForLog("Standing by");
    expect((await owner.stop()).logs.filter(({ msg }) => msg.startsWith("Running on"))).toHaveLength(1);
    await job.feed(seconds(90, 121));
    await respelt.waitFor(() => job.hasWritten(60));
    await job.expectOnly(sums(seconds(0, 120)));
  });

  it("that would rebuild from a compacted topic is refused", async () => {
    const job = await sumsJob({ ON_JOB_CHANGE: "rebuild" });
    await job.feed(seconds(0, 90));
    await job.runThrough(0);
    const configEntries = [{ name: "cleanup.policy", value: "compact" }];
    await withAdmin((admin) =>
      admin.alterConfigs({ validateOnly: false, resources: [{ type: 2, name: job.topic, configEntries }] }),
    );
    await until(async () => {
      const resources = [{ type: 2, name: job.topic, configNames: ["cleanup.policy"] }];
      const described = await withAdmin((admin) => admin.describeConfigs({ includeSynonyms: false, resources }));
      return described.resources[0]!.configEntries[0]!.configValue === "compact";
    });
    const refused = await weir(["run"], { ...job.env, AGGREGATES: WITH_MAX });
    expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("is compacted")]);
  });

  it("that rebuilds adds an aggregate, then a tag, then shortens the windows, with no gap and no partial window", async () => {
    const job = await sumsJob({ ON_JOB_CHANGE: "rebuild" }, { partitions: 3 });
    await job.feed([...seconds(0, 90), 10, "not JSON"]);
    await job.runThrough(0);
    await job.feed(seconds(90, 150));
    await job.runThrough(60, { AGGREGATES: WITH_MAX });
    await job.feed(seconds(150, 210));
    const tagged = { AGGREGATES: WITH_MAX, GROUP_BY: "host, zone" };
    await job.runThrough(120, tagged);
    const last = await job.drain({ ...tagged, WINDOW_SIZE: "10s" });
    await job.expectOnly([
      ...sums(seconds(0, 60)),
      ...sums(seconds(60, 120), { withMax: true }),
      ...sums(seconds(120, 180), { withMax: true, byZone: true }),
      ...sums(seconds(180, 210), { withMax: true, byZone: true, size: 10 }),
    ]);
    expect(ledgerOf(last)).toMatchObject({ events: 212, aggregated: 210, late: 1, rejected: 1, partial: 0 });
    expect(await job.deadLetters()).toHaveLength(2);
    expect((await job.savepoints()).filter((name) => name.endsWith("-before-change"))).toHaveLength(3);
  });

  it("that rebuilds waits until its savepoint can be taken", async () => {
    const job = await sumsJob();
    await job.feed(seconds(0, 90));
    await job.runThrough(0);
    await job.feed(seconds(90, 121));
    const blocked = join(emptyFolder(), "savepoints");
    writeFileSync(blocked, "");
    const running = job.start({ AGGREGATES: WITH_MAX, ON_JOB_CHANGE: "rebuild", SAVEPOINT_URL: blocked });
    await running.waitForLog((line) => line.attempt === 2 && line.msg.includes("SAVEPOINT_URL cannot be used"));
    expect(job.hasWritten(60)).toBe(false);
    rmSync(blocked);
    await running.waitFor(() => job.hasWritten(60));
    await job.expectOnly([...sums(seconds(0, 60)), ...sums(seconds(60, 120), { withMax: true })]);
  });
});
