import { expect, it } from "vitest";
import { produce, startWeir } from "../support/index.js";
import { point, replay, run, sumsJob, T0 } from "../support/sums-job.js";

const event = (second: number, id: string, n: number) => JSON.stringify({ time: T0 + second * 1000, id, host: "a", n });

it("drops copies through a kill, and an audit, a replay and explain agree", async () => {
  const job = await sumsJob({ DEDUPLICATE_BY: "id", DEDUPLICATE_WITHIN: "30s", CHECKPOINT_INTERVAL: "200ms" }, 2);
  const send = (partition: number, ...values: string[]) => produce(job.topic, values, { partition: () => partition });
  // An audit reads partition 0 first, so it would keep other copies than these.
  await send(1, event(50, "x", 1), event(55, "y", 2));
  const first = startWeir(["run"], job.env);
  await expect.poll(async () => (await job.status())?.ledger?.events, { timeout: 30_000 }).toBe(2);
  await first.kill();

  await send(0, event(50, "x", 100), event(61, "y", 200), event(62, "z", 4), event(200, "end", 8));
  // These are late, and their ids are forgotten: one is a copy of an event that counts, and two are of each other.
  await send(1, event(200, "end", 8));
  await run(["run", "--drain"], job.env);
  await send(1, event(300, "later", 16));
  await send(0, event(300, "later", 16), event(55, "y", 2), event(56, "w", 32), event(56, "w", 32));
  await run(["run", "--drain"], job.env);
  expect(await replay(["--reason", "late"], job.env)).toMatchObject({ takenIn: 3, duplicates: 2 });

  const points = [point(0, "a", 3, 35), point(1, "a", 1, 4), point(3, "a", 1, 8), point(5, "a", 1, 16)];
  expect(await job.database.points("m")).toEqual(points);
  const [, explained, status] = await Promise.all([
    run(["audit", "--from", "2026-03-10"], job.env),
    run(["explain", "--json", "--at", "2026-03-10T12:00Z", "host=a"], job.env),
    job.status(),
  ]);
  expect(JSON.parse(explained.stdout).counts).toMatchObject({ counted: 3, replayed: 1, duplicate: 1 });
  expect(status).toMatchObject({ duplicates: 4, ledger: { events: 12, aggregated: 6, filtered: 6, late: 0 } });
});

it("is applied to the past by a recompute, which closes the late copies too", async () => {
  const job = await sumsJob({}, 2);
  await produce(job.topic, [event(1, "x", 1), event(59, "y", 2), event(121, "z", 4)], { partition: () => 0 });
  const late = [event(1, "x", 1), event(2, "w", 8), event(2, "w", 8)];
  await produce(job.topic, [event(1, "x", 1), event(61, "y", 2), event(62, "v", 16), ...late], { partition: () => 1 });
  await run(["run", "--drain"], job.env);
  const env = { ...job.env, DEDUPLICATE_BY: "id", ON_JOB_CHANGE: "rebuild" };
  await run(["run", "--drain"], env);
  await run(["recompute", "--from", "2026-03-10T12:00Z", "--to", "2026-03-10T12:03Z", "--yes"], env);
  expect(await job.database.points("m")).toEqual([point(0, "a", 3, 11), point(1, "a", 1, 16), point(2, "a", 1, 4)]);
  await run(["audit", "--from", "2026-03-10"], env);
});
