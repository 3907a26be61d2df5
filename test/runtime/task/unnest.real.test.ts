import { describe, expect, it } from "vitest";
import { assertSamePoints, type Point, produce } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { exported, QUICK, replay, run, T0 } from "../../support/sums-job.js";

const EXACT = { ...QUICK, WINDOW_GRACE: "0s", IDLE_TIMEOUT: "off" };
const RANGE = ["--from", "2026-03-10T00:00:00Z", "--to", "2026-03-11T00:00:00Z"];

const point = (measurement: string, minute: number, fields: Point["fields"]): Point => {
  return { measurement, tags: { host: "a" }, fields, timeMs: T0 + minute * 60_000 };
};

describe.concurrent("an event that gives several samples", () => {
  it("has its late rows added by a replay, and no others", async () => {
    const QUERIES = "SELECT sum(r.v) AS v INTO m FROM UNNEST(rows) AS r GROUP BY time(1m), host";
    const job = await newJob({ ...EXACT, QUERIES, TIME_FIELD: "r.at" });
    const event = (...rows: [minute: number, v: number][]) =>
      JSON.stringify({ host: "a", rows: rows.map(([minute, v]) => ({ at: T0 + minute * 60_000, v })) });
    await produce(job.topic, [event([0, 1], [2, 2]), event([5, 4], [0, 8], [2, 16])]);
    expect((await run(["check"], job.env)).stdout).toMatch(/1 of 2 events would be late.*WINDOW_GRACE=3m/s);
    await run(["run", "--drain"], job.env);
    const others = [point("m", 2, { v: 18 }), point("m", 5, { v: 4 })];
    assertSamePoints(await job.database.points("m"), [point("m", 0, { v: 1 }), ...others]);
    expect(await exported(job.env)).toMatchObject([{ reason: "late", counted_from: T0 + 120_000 }]);
    await replay([], job.env);
    assertSamePoints(await job.database.points("m"), [point("m", 0, { v: 9 }), ...others]);
    expect((await run(["audit", ...RANGE], job.env)).stdout).toMatch(/Checked 3 points .* all are right/);
  });

  it("has every field downsampled with its type, and audited and repaired", async () => {
    const QUERIES = `SELECT mean(*), last(*) AS "{field}" INTO :MEASUREMENT_1m GROUP BY time(1m), *`;
    const job = await newJob({ ...EXACT, QUERIES, INPUT_FORMAT: "line-protocol", TIME_FIELD: "time" });
    await produce(job.topic, [
      `cpu,host=a cores=2i,load\\ avg=1,note="x" ${T0}000000`,
      `cpu,host=a cores=5i,up=true ${T0 + 1}000000`,
    ]);
    await run(["run", "--drain"], job.env);
    const fields = { cores: 5, cores_mean: 3.5, "load avg": 1, "load avg_mean": 1, note: "x", up: true };
    assertSamePoints(await job.database.points("cpu_1m"), [point("cpu_1m", 0, fields)]);

    // InfluxDB takes this only if the field is an integer.
    await job.database.write([`cpu_1m,host=a cores=7i ${T0}`]);
    expect((await run(["audit", ...RANGE], job.env, 1)).stdout).toMatch(/cpu_1m,host=a +cores is 7, not 5\n/);
    await run(["audit", ...RANGE, "--repair"], job.env);
    assertSamePoints(await job.database.points("cpu_1m"), [point("cpu_1m", 0, fields)]);
  });
});
