import { expect, it } from "vitest";
import { produce } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { event, exported, QUICK, replay, run, T0 } from "../../support/sums-job.js";

const INNER = "SELECT sum(n) AS total GROUP BY session(1m), host";

it("makes a dead letter of a row that the outer query cannot use, and a recompute counts it once that is mended", async () => {
  const over = (hosts: string) =>
    `SELECT sum(total) AS total, sum(${hosts}) AS hosts INTO m FROM (${INNER}) GROUP BY time(5m)`;
  const job = await newJob({ ...QUICK, QUERIES: over("host"), TIME_FIELD: "time", WINDOW_GRACE: "0s" });
  await produce(job.topic, [event(10, "7", 1), event(20, "seven", 2), event(50, "7", 4)]);
  expect((await run(["check"], job.env)).stdout).toContain("writes 5m windows to m");
  await run(["run", "--drain"], job.env);
  const point = (fields: object) => [{ measurement: "m", tags: {}, fields, timeMs: T0 }];
  expect(await job.database.points("m")).toEqual(point({ total: 5, hosts: 7 }));
  expect(await exported(job.env)).toMatchObject([{ reason: "sink", value: `m,host=seven ${T0 + 80_000}` }]);

  await replay([], job.env, 1);
  expect(await job.database.points("m")).toEqual(point({ total: 5, hosts: 7 }));

  const mended = { ...job.env, QUERIES: over("try_cast(host AS float)"), ON_JOB_CHANGE: "rebuild" };
  await run(["run", "--drain"], mended);
  await run(["recompute", "--from", "2026-03-10T12:00Z", "--to", "2026-03-10T12:05Z", "--yes"], mended);
  expect(await job.database.points("m")).toEqual(point({ total: 7, hosts: 7 }));
});
