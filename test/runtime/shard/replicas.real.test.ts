import { describe, expect, it } from "vitest";
import { run } from "../../support/sums-job.js";
import { ledgerOf } from "../../support/traffic.js";
import { uniqueName, weir, type WeirProcess } from "../../support/index.js";
import { spread, spreadFlightsJob, startsOf } from "./shards.js";

const WHOLE_DAY = { events: 17_005, aggregated: 17_005, late: 0, points: 9139, written: 9139, buffered: 0 };

async function stopAll(replicas: readonly WeirProcess[]) {
  for (const { code, stderr } of await Promise.all(replicas.map((it) => it.stop()))) expect(code, stderr).toBe(0);
}

describe.concurrent("the flights, spread at random over six partitions,", () => {
  it("are exact on three replicas, with the owner of each task killed as points go out", async () => {
    const job = await spreadFlightsJob({ SHARDS: "3", BATCH_SIZE: "100" });
    const replicas = [job.start(), job.start(), job.start()];
    const sentAtKills = [];
    for (const doomed of [[1], [0, 2]]) {
      const held = await spread(replicas, 3);
      const before = job.sent();
      const feeding = (async () => {
        for (let part = 0; part < 10; part++) await job.feed(600);
      })();
      await replicas[0]!.waitFor(() => job.sent() > before + 500, { everyMs: 20 });
      const victims = doomed.map((task) => held.findIndex((tasks) => tasks.includes(task)));
      await Promise.all(victims.map((at) => replicas[at]!.kill()));
      sentAtKills.push(job.sent());
      for (const at of victims) replicas[at] = job.start();
      await feeding;
    }
    await spread(replicas, 3);
    await job.feed();
    await replicas[0]!.waitFor(() => job.sent() > 8500);
    await stopAll(replicas);
    expect(ledgerOf(await run(["run", "--drain"], job.env))).toMatchObject(WHOLE_DAY);
    await job.expectExact();
    expect(sentAtKills[1]).toBeGreaterThan(sentAtKills[0]!);
    expect(sentAtKills[1]).toBeLessThan(7000);
  });

  it("are exact as replicas join and leave, each of which moves as few tasks as it can", async () => {
    const job = await spreadFlightsJob({ SHARDS: "4" });
    const first = job.start();
    await job.feed(4000);
    expect(await spread([first], 4)).toEqual([[0, 1, 2, 3]]);
    const second = job.start();
    await job.feed(4000);
    const two = await spread([first, second], 4);
    const third = job.start();
    await job.feed(4000);
    const three = await spread([first, second, third], 4);
    expect(three[2]).toHaveLength(1);
    for (const at of [0, 1]) expect(two[at]).toEqual(expect.arrayContaining(three[at]!));

    await Promise.all([stopAll([first]), job.feed()]);
    const left = await spread([second, third], 4);
    for (const at of [0, 1]) expect(left[at]).toEqual(expect.arrayContaining(three[at + 1]!));
    // A task that stayed where it was did not start again.
    const gained = left[0]!.length - three[1]!.length;
    expect([first, second, third].map(startsOf)).toEqual([4, 2 + gained, 2]);

    await stopAll([second, third]);
    expect(ledgerOf(await run(["run", "--drain"], job.env))).toMatchObject(WHOLE_DAY);
    await job.expectExact();
  });

  it("are exact from 1 shard to 3 to 2 to 1 in mid-window, and other SHARDS are refused without a restore", async () => {
    const job = await spreadFlightsJob({});
    let RESTORE_FROM: string | undefined;
    for (const shards of [1, 3, 2]) {
      const env = { ...job.env, SHARDS: String(shards), RESTORE_FROM };
      const before = job.sent();
      const replicas = Array.from({ length: Math.min(shards, 2) }, () => job.start(env));
      await spread(replicas, shards);
      await job.feed(4000);
      await replicas[0]!.waitFor(() => job.sent() > before + 1000);

      RESTORE_FROM = `of-${shards}`;
      await run(["savepoint", "create", RESTORE_FROM, "--stop"], env);
      for (const replica of replicas) expect((await replica.exit).code, replica.stderr).toBe(0);
      const saved = JSON.parse((await run(["savepoint", "inspect", RESTORE_FROM, "--json"], env)).stdout);
      expect(saved.openWindows).toBeGreaterThan(10);
      const refused = await run(["run"], { ...env, SHARDS: shards === 2 ? "1" : "2" }, 2);
      expect(refused.stderr).toMatch(/SHARDS: .*savepoint.*RESTORE_FROM/);
    }
    await job.feed();
    expect(ledgerOf(await run(["run", "--drain"], { ...job.env, RESTORE_FROM }))).toMatchObject(WHOLE_DAY);
    await job.expectExact();
  });

  it("are exact from a savepoint of a running job, under another group id with other SHARDS", async () => {
    const job = await spreadFlightsJob({ SHARDS: "3" });
    const replica = job.start();
    await job.feed(3000);
    await replica.waitFor(() => job.sent() > 0);
    const stranger = await weir(["run"], { ...job.env, SHARDS: "2" });
    expect([stranger.code, stranger.stderr]).toEqual([2, expect.stringContaining("SHARDS: ")]);

    let [parts, isSaving] = [0, true];
    const feeding = (async () => {
      while (isSaving && parts++ < 200) await job.feed(50);
    })();
    await run(["savepoint", "create", "running"], job.env);
    isSaving = false;
    await feeding;
    expect(startsOf(replica)).toBe(3);
    await stopAll([replica]);

    const saved = JSON.parse((await run(["savepoint", "inspect", "running", "--json"], job.env)).stdout);
    expect(saved.openWindows).toBeGreaterThan(10);
    await job.feed();
    const moved = { ...job.env, KAFKA_GROUP_ID: uniqueName("moved"), SHARDS: "2", RESTORE_FROM: "running" };
    expect(ledgerOf(await run(["run", "--drain"], moved))).toMatchObject(WHOLE_DAY);
    await job.expectExact();
  });
});
