import { describe, expect, it } from "vitest";
import { startReplica } from "../../app/admin/admin.js";
import { assertSamePoints, produce } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { exported, ndjson, QUICK, replay, run, saved, T0 } from "../../support/sums-job.js";

const LINES = { ...QUICK, INPUT_FORMAT: "line-protocol", TIME_FIELD: "time", WINDOW_GRACE: "0s", IDLE_TIMEOUT: "off" };
const RANGE = ["--from", "2026-03-10T00:00:00Z", "--to", "2026-03-11T00:00:00Z"];

describe.concurrent("a query with no window", () => {
  it("has every point in InfluxDB after an outage and a kill, and the later of two", async () => {
    const job = await newJob(
      { ...LINES, QUERIES: "SELECT * INTO :MEASUREMENT GROUP BY *", BATCH_SIZE: "100" },
      { partitions: 2 },
    );
    // They lie a nanosecond apart. Each round writes over the second half of the one before.
    const round = (number: number) =>
      Array.from({ length: 1000 }, (_, at) => {
        const id = 500 * number + at;
        return `cpu,host=h${id % 2} id=${id}i,round=${number},note="a\n\\"b\\"" ${T0}${String(id).padStart(6, "0")}`;
      });
    const send = (number: number) => produce(job.topic, round(number), { partition: (at) => at % 2 });
    await send(0);
    const replica = await startReplica(job.env);
    await replica.until(({ ledger }) => ledger?.written === 1000);
    job.proxy.set("refuse");
    await send(1);
    await replica.process.waitFor(async () => (await job.status())?.ledger?.buffered === 1000);
    await send(2);
    await replica.process.kill();
    job.proxy.set("pass");
    await run(["run", "--drain"], job.env);

    const expected = Array.from({ length: 2000 }, (_, id) => ({
      id,
      round: Math.min(2, Math.floor(id / 500)),
      note: 'a\n"b"',
    }));
    const stored = (await job.database.points("cpu")).map(({ fields }) => fields);
    expect(stored.sort((a, b) => Number(a.id) - Number(b.id))).toEqual(expected);
    const [one] = await job.database.query(`SELECT id FROM cpu WHERE time = ${T0}001234`);
    expect(one!.values).toEqual([[T0, 1234]]);
    expect((await job.status()).ledger).toMatchObject({ events: 3000, aggregated: 3000, points: 3000, written: 3000 });
    expect((await run(["audit", ...RANGE], job.env)).stdout).toMatch(/Checked 2,000 points .* all are right/);
  });

  it("is audited by the corrected line of a point whose type InfluxDB refused", async () => {
    const job = await newJob({ ...LINES, QUERIES: "SELECT * INTO :MEASUREMENT GROUP BY *" });
    await produce(job.topic, [`cpu v=1 ${T0}000001`, `cpu v="off",note="a\nb" ${T0}000002`]);
    await run(["run", "--drain"], job.env);
    for (const [correction, code] of [
      ["v=0i", 1],
      ["v=0", 0],
    ] as const) {
      const [letter] = await exported(job.env);
      const corrected = saved(ndjson([{ ...letter, value: letter!.value.replace(/v=[^,]+/, correction) }]));
      await run(["dlq", "replay", corrected], job.env, code);
    }
    expect((await job.database.points("cpu")).map(({ fields }) => fields)).toEqual([{ v: 1 }, { v: 0, note: "a\nb" }]);
    expect((await run(["audit", ...RANGE], job.env)).stdout).toMatch(/Checked 2 points .* all are right/);
  });

  it("stands beside a downsampling query, with dead letters, replays and audits of both", async () => {
    const QUERIES = `SELECT * INTO :MEASUREMENT GROUP BY *;
      SELECT sum(fields.v) AS v INTO :MEASUREMENT_1m GROUP BY time(1m), *`;
    const job = await newJob({ ...LINES, QUERIES });
    const at = (second: number) => `${T0 + second * 1000}000000`;
    await produce(job.topic, [
      `cpu,host=a v=1 ${at(1)}`,
      `mem,dc=x v=2i ${at(2)}`,
      `cpu,host=a v=oops ${at(3)}`,
      `cpu,host=a v=8 ${at(61)}`,
    ]);
    await run(["run", "--drain"], job.env);
    const [letter] = await exported(job.env);
    await replay([saved(ndjson([{ ...letter, value: `cpu,host=a v=4 ${at(3)}` }]))], job.env);
    const point = (measurement: string, second: number, v: number) => ({
      measurement,
      tags: { host: "a" },
      fields: { v },
      timeMs: T0 + second * 1000,
    });
    assertSamePoints(await job.database.points("cpu"), [point("cpu", 1, 1), point("cpu", 3, 4), point("cpu", 61, 8)]);
    assertSamePoints(await job.database.points("cpu_1m"), [point("cpu_1m", 0, 5), point("cpu_1m", 60, 8)]);

    await job.database.write([`cpu,host=a v=7 ${T0 + 1000}`, `mem_1m,dc=x v=7 ${T0}`]);
    const { stdout } = await run(["audit", ...RANGE], job.env, 1);
    expect(stdout).toMatch(/different .* cpu,host=a +v is 7, not 1\n/);
    expect(stdout).toMatch(/different .* mem_1m,dc=x +v is 7, not 2\n/);
    expect((await run(["audit", ...RANGE, "--repair"], job.env, 2)).stderr).toContain("has no window");
    await run(["audit", ...RANGE, "--repair", "--query", ":MEASUREMENT_1m"], job.env);
    expect(await job.database.points("mem_1m")).toMatchObject([{ fields: { v: 2 } }]);
  });
});
