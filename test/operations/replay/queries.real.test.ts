import { describe, expect, it } from "vitest";
import { assertSamePoints, produce, startWeir } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { event, exported, jsonLines, ndjson, point, QUICK, replay, run, T0 } from "../../support/sums-job.js";

const DAY = ["--from", "2026-03-10", "--to", "2026-03-11"];
const SUMS = "SELECT count() AS count, sum(n) AS total";

const jobOf = (...queries: string[]) =>
  newJob({ ...QUICK, TIME_FIELD: "time", WINDOW_GRACE: "0s", IDLE_TIMEOUT: "off", QUERIES: queries.join(";") });

type Job = Awaited<ReturnType<typeof jobOf>>;

const yearly = async (job: Job, fields = "total") =>
  (await job.database.query(`SELECT ${fields} FROM year.m`)).flatMap((series) => series.values);

describe.concurrent("a job of several queries", () => {
  it("replays an event to the queries that refused it, and audits and repairs each in its destination", async () => {
    const job = await jobOf(
      `${SUMS} INTO m GROUP BY time(1m), host`,
      `${SUMS} INTO year.m GROUP BY time(1h), host`,
      "SELECT count() AS count INTO counts GROUP BY time(1m)",
    );
    await job.database.query(`CREATE RETENTION POLICY year ON "${job.database.name}" DURATION INF REPLICATION 1`);
    // The third is late for the minutes. So is the fourth, which no query can sum either.
    await produce(job.topic, [event(1, "a", 1), event(61, "a", 2), event(2, "a", 4), event(3, "a", "eight")]);
    await run(["run", "--drain"], job.env);
    const letters = await exported(job.env);
    const [third, fourth] = [`${job.topic}:0:2:0`, `${job.topic}:0:3:0`];
    expect(letters.map(({ id, reason, queries }) => [id, reason, queries])).toEqual([
      [third, "late", ["m", "counts"]],
      [fourth, "late", ["m", "counts"]],
      [fourth, "type", ["year.m"]],
    ]);
    expect((await run(["dlq", "list", "--query", "year.m"], job.env)).stdout).toMatch(
      /^1 open dead letter in .*\n {2}type +1\nBy query\n {2}year\.m +1\n\n.*\n {2}in year\.m\n/,
    );

    const { stdout } = await run(["dlq", "replay", "--reason", "late"], job.env, 1);
    expect(stdout).toContain("Took in 1 event.\n  m: 1 taken in, 1 failed again\n  counts: 2 taken in\n");
    expect(stdout).toContain(`${fourth} (type, in query "m")`);
    expect(await replay(["-"], job.env, 0, ndjson([{ id: fourth, value: event(3, "a", 8) }]))).toMatchObject({
      takenIn: 1,
      queries: [
        { name: "m", takenIn: 1, repairedWindows: 1 },
        { name: "year.m", takenIn: 1, repairedWindows: 1 },
      ],
    });
    assertSamePoints(await job.database.points("m"), [point(0, "a", 3, 13), point(1, "a", 1, 2)]);
    expect(await yearly(job, "count, total")).toEqual([[T0, 4, 15]]);
    expect((await job.database.points("counts")).map(({ fields }) => fields.count)).toEqual([3, 1]);
    const { ledger, queries } = await job.status();
    expect([ledger, ...queries.map((it: any) => it.ledger)]).toMatchObject(
      Array(4).fill({ events: 4, aggregated: 4, late: 0, rejected: 0 }),
    );

    await job.database.query(`SELECT total * 2 AS total INTO year.m FROM year.m GROUP BY *`);
    await job.database.write([`m,host=a total=0 ${T0}`]);
    const [finding, summary] = jsonLines((await run(["audit", ...DAY, "--json", "--query=year.m"], job.env, 1)).stdout);
    expect(finding).toMatchObject({ query: "year.m", stored: { total: 30 }, expected: { total: 15 } });
    expect(summary).toMatchObject({ different: 1, queries: [{ name: "year.m", points: 1 }] });
    const repaired = (await run(["audit", ...DAY, "--repair"], job.env)).stdout;
    expect(repaired).toMatch(/^m: different .* total is 0, not 13\nyear\.m: different .* total is 30, not 15\n/);
    expect(repaired).toMatch(/\ncounts: Checked 2 points .*\nChecked 5 points in [\d,]+ windows: all are right\.\n$/);
    expect(await yearly(job)).toEqual([[T0, 15]]);
  });

  it("refuses a replay whose point against HAVING it cannot delete, and keeps the others' repairs apart", async () => {
    const few = `${SUMS} INTO few GROUP BY time(1m), host HAVING count < 3`;
    const job = await jobOf(few, `${SUMS} INTO m GROUP BY time(1m), host`);
    const inTime = [event(1, "a"), event(2, "a"), event(61, "a"), event(121, "a")];
    await produce(job.topic, [...inTime, event(3, "a"), event(62, "a")]);
    await run(["run", "--drain"], job.env);
    const env = { ...job.env, REPAIR_MEASUREMENT: "{measurement}_2" };
    await job.database.write([`few_2,host=a count=2i,total=2,note="theirs" ${T0}`]);
    const { stdout, stderr } = await run(["dlq", "replay", "--json"], env, 1);
    expect(stderr).toMatch(/:0:4:0, in query \\?"few\\?": .*12:00:00Z would no longer hold.*another writer's fields/);
    expect(JSON.parse(stdout)).toMatchObject({
      ...{ takenIn: 2, refused: 1 },
      queries: [
        { name: "few", takenIn: 1, refused: 1 },
        { name: "m", takenIn: 2, refused: 0 },
      ],
    });
    assertSamePoints(await job.database.points("few_2"), [
      { ...point(0, "a", 2, 2, "few_2"), fields: { count: 2, total: 2, note: "theirs" } },
      point(1, "a", 2, 2, "few_2"),
    ]);
    assertSamePoints(await job.database.points("m_2"), [point(0, "a", 3, 3, "m_2"), point(1, "a", 2, 2, "m_2")]);

    const without = { ...env, QUERIES: `${SUMS} INTO m GROUP BY time(1m), host`, ON_JOB_CHANGE: "rebuild" };
    await run(["run", "--drain"], without);
    expect(await replay(["--dry-run"], without)).toEqual({
      wouldReplay: 0,
      alreadyReplayed: 1,
      refused: 0,
      removed: 1,
    });
    expect((await run(["dlq", "list", "--query", "few"], env, 2)).stderr).toContain("are not open any more");
  });

  it("sends a refused point back to its destination, and audits on a schedule past one that is missing", async () => {
    const job = await jobOf(`${SUMS} INTO year.m GROUP BY time(1m), host`, `${SUMS} INTO m GROUP BY time(1m), host`);
    const policy = `RETENTION POLICY year ON "${job.database.name}"`;
    // It keeps no point as old as these.
    await job.database.query(`CREATE ${policy} DURATION 1h REPLICATION 1`);
    await produce(job.topic, [event(1, "a", 5)]);
    await run(["run", "--drain"], job.env);
    expect(await exported(job.env)).toMatchObject([{ reason: "sink", queries: ["year.m"], destination: "year" }]);
    expect((await run(["audit", ...DAY], job.env, 1)).stdout).toMatch(/^year\.m: refused /);
    await job.database.query(`ALTER ${policy} DURATION INF`);
    expect(await replay([], job.env)).toMatchObject({ takenIn: 1, queries: [{ name: "year.m", takenIn: 1 }] });
    expect(await yearly(job)).toEqual([[T0, 5]]);

    await job.database.query(`DROP ${policy}`);
    await job.database.write([`m,host=a total=0 ${T0}`]);
    const running = startWeir(["run"], { ...job.env, AUDIT_CRON: "* * * * * *" });
    await running.waitFor(() => /m: The audit found faults.* --query m --repair/.test(running.stderr));
    expect(running.stderr).toContain("year.m: The scheduled audit could not run.");
    await running.stop();
  });
});
