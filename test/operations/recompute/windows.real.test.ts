import { expect, it } from "vitest";
import { produce, readTopic } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { event, QUICK, replay, run, T0 } from "../../support/sums-job.js";

const query = (name: string, window: string) => `SELECT sum(n) AS total INTO ${name} GROUP BY ${window};`;

it("backfills local days, and the steps that a late event would have joined", async () => {
  const QUERIES = query("minutes", "time(1m)");
  const job = await newJob({ ...QUICK, QUERIES, TIME_FIELD: "time", WINDOW_GRACE: "0s", WINDOW_ZONE: "Asia/Tokyo" });
  // The third is late, and the last that the step of 12:02 takes. Tokyo's midnight is at 15:00.
  const seconds = [10, 130, 20, 250, 3 * 3600, 3 * 86_400];
  await produce(
    job.topic,
    seconds.map((second, at) => event(second, "a", 2 ** at)),
  );
  await run(["run", "--drain"], job.env);
  const env = { ...job.env, QUERIES: QUERIES + query("so_far", "cumulate(1m, 4m)") + query("days", "time(1d)") };
  await run(["run", "--drain"], { ...env, ON_JOB_CHANGE: "rebuild" });

  const backfilled = async (name: string, from: string, to: string) => {
    await run(["recompute", "--query", name, "--from", `2026-03-${from}`, "--to", `2026-03-${to}`, "--yes"], env);
    // The new queries have written the last event's windows by themselves.
    const points = (await job.database.points(name)).filter(({ timeMs }) => timeMs < T0 + 86_400_000);
    return points.map(({ timeMs, fields }) => `${(timeMs - T0) / 60_000}=${fields.total}`);
  };
  expect(await backfilled("so_far", "10T12:01Z", "10T12:05Z")).toEqual(["1=1", "2=7", "3=7", "4=8"]);
  expect(await backfilled("days", "09T15:00Z", "11T15:00Z")).toEqual([`${-21 * 60}=15`, "180=16"]);
});

it("counts sessions and outer windows, and not the panes that they are made of", async () => {
  const inner = "SELECT count() AS n GROUP BY session(1m), host";
  const QUERIES = `${query("visits", "session(1m), host")} SELECT count() INTO hours FROM (${inner}) GROUP BY time(1h)`;
  const job = await newJob({ ...QUICK, QUERIES, TIME_FIELD: "time", WINDOW_GRACE: "0s" });
  await produce(job.topic, [event(0, "a"), event(50, "a"), event(200, "a"), event(3 * 3600, "a")]);
  await run(["run", "--drain"], job.env);
  const range = ["--from", "2026-03-10T12:00Z", "--to", "2026-03-10T14:00Z"];
  const [audit, recompute] = await Promise.all([
    run(["audit", ...range], job.env),
    run(["recompute", ...range], job.env, 2),
  ]);
  expect(audit.stdout).toMatch(/^visits: Checked 2 points in 2 windows.*\nhours: Checked 1 point in 2 windows/m);
  expect(recompute.stdout).toMatch(/^visits: In the sessions from .*\nhours: In 2 windows from/m);
});

it("cuts sessions only for another measurement, says in an audit which, and takes a replay after a kill", async () => {
  const QUERIES = query("visits", "session(1m), host");
  const job = await newJob({ ...QUICK, QUERIES, TIME_FIELD: "time", WINDOW_GRACE: "0s" });
  await produce(job.topic, [event(0, "a"), event(210, "b"), event(260, "b"), event(3600, "a"), event(5, "a")]);
  await run(["run", "--drain"], job.env);
  const env = { ...job.env, QUERIES: QUERIES.replace("1m", "2m") };
  await run(["run", "--drain"], { ...env, ON_JOB_CHANGE: "rebuild" });
  const recompute = ["recompute", "--from", "2026-03-10T12:04Z", "--to", "2026-03-10T12:30Z", "--yes"];
  expect((await run(recompute, env, 1)).stderr).toMatch(
    /Use --from 2026-03-10T12:03:30Z or --from 2026-03-10T12:06:30Z/,
  );
  await run(recompute, { ...env, REPAIR_MEASUREMENT: "{measurement}_v2" });
  const { stdout } = await run(["audit", "--from", "2026-03-10T12:00Z", "--to", "2026-03-10T12:30Z"], env, 1);
  expect(stdout).toMatch(/from 2026-03-10T12:03:30Z and before 2026-03-10T12:04:00Z cannot be .* A session or/);
  expect(stdout).toMatch(/Checked 1 point .* but others could not be checked/);

  // As where the command is killed once it has asked the stopped job.
  const commands = `${job.group}-replay`;
  const { value, headers } = (await readTopic(commands)).find(({ text }) => text.includes("seenOffset"))!;
  await produce(commands, [{ value, headers }]);
  expect(await replay([], env)).toMatchObject({ failedAgain: 0 });
  expect(await job.database.points("visits")).toContainEqual(
    expect.objectContaining({ timeMs: T0, fields: { total: 2 } }),
  );
});
