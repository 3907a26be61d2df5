import { describe, expect, it } from "vitest";
import {
  assertSamePoints,
  createDatabase,
  type Env,
  type Point,
  produce,
  servers,
  startWeir,
  until,
} from "../../support/index.js";
import { newJob } from "../../support/job.js";
import {
  event,
  exported,
  jsonLines,
  ndjson,
  point,
  QUICK,
  replay,
  run,
  sumsJob,
  T0,
  trim,
} from "../../support/sums-job.js";

const DAY = ["--from", "2026-03-10", "--to", "2026-03-11"];

const recompute = async (env: Env, args: string[] = [], code = args.includes("--yes") ? 0 : 2) =>
  jsonLines((await run(["recompute", ...DAY, "--json", ...args], env, code)).stdout);

const deploy = (env: Env) => run(["run", "--drain"], { ...env, ON_JOB_CHANGE: "rebuild" });
const audit = (env: Env) => run(["audit", ...DAY], env);
const withMost = (it: Point, most: number): Point => ({ ...it, fields: { ...it.fields, most } });

describe.concurrent("weir recompute", () => {
  it("backfills a field beside a running job, keeps what replays have mended, and is not undone by later ones", async () => {
    const job = await sumsJob();
    const onTime = [
      event(1, "a", 1),
      event(2, "a", "five"),
      event(3, "a", "junk"),
      event(4, "a", "seven"),
      event(61, "b", 2),
    ];
    await produce(job.topic, [...onTime, event(5, "b", 9), event(121, "b", 3)]);
    await run(["run", "--drain"], job.env);
    const [five, junk, seven] = await exported(job.env, "--reason", "type");
    await replay(
      ["-"],
      job.env,
      0,
      ndjson([
        { id: five.id, value: event(2, "a", 5) },
        { id: junk.id, value: null },
      ]),
    );

    const env = { ...job.env, AGGREGATES: "count() as count, sum(n) as total, max(n) as most" };
    expect((await run(["recompute", ...DAY], env, 2)).stderr).toContain("deploy the change first");
    const running = startWeir(["run"], { ...env, ON_JOB_CHANGE: "rebuild" });
    await produce(job.topic, [event(181, "a", 4), event(241, "a", 0)]);
    await until(async () => (await job.database.points("m")).some(({ timeMs }) => timeMs === T0 + 180_000));
    const before = await job.database.points("m");
    const { stdout } = await run(["recompute", ...DAY], env, 2);
    expect(stdout).toMatch(/it would add 1 point, change 3 and delete 0\.\nIt would close 1 dead letter,/);
    expect(await job.database.points("m")).toEqual(before);

    expect(await recompute(env, ["--yes"])).toMatchObject([{ written: true, closedLetters: 1, unusableEvents: 0 }]);
    expect(running.logs.filter(({ msg }) => msg.startsWith("Repaired the window")).length).toBeLessThan(2);
    const others = [
      withMost(point(0, "b", 1, 9), 9),
      withMost(point(1, "b", 1, 2), 2),
      withMost(point(2, "b", 1, 3), 3),
      withMost(point(3, "a", 1, 4), 4),
    ];
    assertSamePoints(await job.database.points("m"), [withMost(point(0, "a", 2, 6), 5), ...others]);
    expect(await exported(env)).toMatchObject([{ id: seven.id }]);
    await replay(["-"], env, 0, ndjson([{ id: seven.id, value: event(4, "a", 7) }]));
    assertSamePoints(await job.database.points("m"), [withMost(point(0, "a", 3, 13), 7), ...others]);
    await audit(env);
    expect(running.running).toBe(true);
  });

  it("undoes a wrong WHERE and a tag in a stopped job with shards, and stops short of another policy's points", async () => {
    const job = await sumsJob(
      { WHERE: "host != 'a'", GROUP_BY: "host, 'x' as dc", AGGREGATES: "count() as count", SHARDS: "2" },
      2,
    );
    const events = [
      event(1, "a"),
      event(2, "b"),
      event(3, "c", 4),
      event(4, "c", "many"),
      event(61, "b", 2),
      event(62, "a"),
    ];
    await produce(job.topic, events, { partition: (index) => index % 2 });
    await run(["run", "--drain"], job.env);
    const env = { ...job.env, WHERE: "host != 'b'", GROUP_BY: "host", AGGREGATES: "count() as count, sum(n) as total" };
    await deploy(env);
    const neighbour = { measurement: "m", tags: { host: "b", job: "other" }, fields: { count: 7 }, timeMs: T0 };
    await job.database.write([`m,host=b,job=other count=7i ${T0}`]);
    if (servers().influx.version === 1) {
      await job.database.query(`CREATE RETENTION POLICY copy ON "${job.database.name}" DURATION INF REPLICATION 1`);
      await job.database.query(`SELECT * INTO copy.m FROM m WHERE time > ${T0}ms GROUP BY *`);
      const before = await job.database.points("m");
      expect((await run(["recompute", ...DAY, "--yes"], env, 1)).stderr).toMatch(
        /Nothing was changed.*copy.*another measurement/,
      );
      expect(await job.database.points("m")).toEqual(before);
      await job.database.query(`DROP RETENTION POLICY copy ON "${job.database.name}"`);
    }

    expect(await recompute(env, ["--yes"])).toMatchObject([{ added: 3, changed: 0, deleted: 3, unusableEvents: 1 }]);
    assertSamePoints(await job.database.points("m"), [
      point(0, "a", 1, 1),
      point(0, "c", 1, 4),
      point(1, "a", 1, 1),
      neighbour,
    ]);
    await audit(env);
    await job.database.write([`m,host=a count=9i ${T0}`]);
    expect((await run(["audit", ...DAY], env, 1)).stderr).not.toContain("Audit again");
  });

  it("backfills a new query and another window, with the corrections of the old one", async () => {
    const sums = (into: string, size: string) =>
      `SELECT count() AS count, sum(n) AS total INTO ${into} GROUP BY time(${size}), host;`;
    const job = await newJob({ ...QUICK, TIME_FIELD: "time", WINDOW_GRACE: "0s", QUERIES: sums("m", "2m") });
    // The fourth is on time for two minutes, and would have been late for one.
    await produce(job.topic, [
      event(1, "a", 1),
      "broken",
      event(70, "a", 2),
      event(50, "a", 4),
      event(130, "b", 8),
      event(190, "b", 16),
    ]);
    await run(["run", "--drain"], job.env);
    const [{ id }] = await exported(job.env);
    await replay(["-"], job.env, 0, ndjson([{ id, value: event(75, "a", 32) }]));
    const env = { ...job.env, QUERIES: sums("m", "1m") + sums("long", "4m") };
    await deploy(env);

    const cut = await run(["recompute", "--from", "2026-03-10T12:01Z", "--query", "m"], env, 1);
    expect(cut.stderr).toContain("Use --from 2026-03-10T12:00:00Z or --from 2026-03-10T12:02:00Z.");
    expect(await recompute(env, ["--yes"])).toMatchObject([
      { query: "m", windows: 4 },
      { query: "long", windows: 1 },
    ]);
    const minutes = [point(0, "a", 2, 5), point(1, "a", 2, 34), point(2, "b", 1, 8), point(3, "b", 1, 16)];
    assertSamePoints(await job.database.points("m"), minutes);
    assertSamePoints(await job.database.points("long"), [point(0, "a", 4, 39, "long"), point(0, "b", 2, 24, "long")]);
    expect((await run(["audit", "--from", "2026-03-10T12:00Z"], env)).stdout).toContain(
      "Checked 6 points in 5 windows: all are right.",
    );
  });

  it("reports a late event that the wrong WHERE has dropped, and counts it with --lateness", async () => {
    const job = await sumsJob({ WHERE: "host != 'a'" });
    await produce(job.topic, [event(1, "b", 1), event(200, "b", 2), event(2, "a", 4)]);
    await run(["run", "--drain"], job.env);
    const env = { ...job.env, WHERE: "host != 'c'" };
    await deploy(env);
    expect(await recompute(env)).toMatchObject([{ added: 0, lateEvents: 1, lateExamples: [`${job.topic}:0:2:0`] }]);
    expect(await recompute(env, ["--lateness", "3m", "--yes"])).toMatchObject([{ added: 1, lateEvents: 0 }]);
    assertSamePoints(await job.database.points("m"), [point(0, "a", 1, 4), point(0, "b", 1, 1), point(3, "b", 1, 2)]);
    await audit(env);
  });

  it.runIf(servers().influx.version === 1)("fills no destination that is the job's own", async () => {
    const QUERIES = "SELECT count() AS count INTO autogen.m GROUP BY time(1m)";
    const job = await newJob({ ...QUICK, TIME_FIELD: "time", QUERIES });
    await produce(job.topic, [event(1, "a")]);
    await run(["run", "--drain"], job.env);
    const refused = await run(["recompute", ...DAY, "--yes"], { ...job.env, INFLUX_RETENTION_POLICY: "other" }, 1);
    expect(refused.stderr).toContain("the retention policy that its INTO names, which is the job's own");
  });

  it("fills another InfluxDB, where no other command writes, and refuses what has expired", async () => {
    const [job, other] = await Promise.all([sumsJob(), createDatabase()]);
    await produce(job.topic, [
      event(1, "a", 1),
      event(2, "a", 2),
      event(3, "a", "bad"),
      event(61, "a", 3),
      event(121, "a", 4),
    ]);
    await run(["run", "--drain"], job.env);
    const [{ id }] = await exported(job.env);
    const corrected = ndjson([{ id, value: event(3, "a", 10) }]);
    const elsewhere = { ...job.env, ...other.env };
    const sent = await job.database.points("m");
    for (const args of [
      ["audit", ...DAY, "--repair"],
      ["dlq", "replay", "-"],
    ])
      expect((await run(args, elsewhere, 2, corrected)).stderr).toContain(`The job writes to "${job.database.name}"`);
    expect([await job.database.points("m"), await other.points("m")]).toEqual([sent, []]);
    const direct = { ...job.env, INFLUX_URL: servers().influx.url };
    expect((await run(["dlq", "replay", "-"], direct, 2, corrected)).stderr).toContain("add --same-influxdb");
    await replay(["-", "--same-influxdb"], direct, 0, corrected);
    expect((await run(["recompute", ...DAY, "--yes"], direct, 1)).stderr).toContain("or --other-influxdb if it is not");
    expect(await recompute(direct, ["--other-influxdb"])).toMatchObject([{ otherInfluxDb: true, added: 0 }]);

    await job.database.write([`m,host=a total=99 ${T0}`]);
    const { checkpoint } = await job.status();
    expect(await recompute(elsewhere, ["--yes"])).toMatchObject([{ otherInfluxDb: true, added: 3 }]);
    const later = [point(1, "a", 1, 3), point(2, "a", 1, 4)];
    assertSamePoints(await other.points("m"), [point(0, "a", 3, 13), ...later]);
    assertSamePoints(await job.database.points("m"), [point(0, "a", 3, 99), ...later]);
    expect((await job.status()).checkpoint).toEqual(checkpoint);

    await trim(job.topic, 1);
    expect((await run(["recompute", ...DAY, "--yes"], job.env, 1)).stderr).toContain(
      "works is --from 2026-03-10T12:01:00Z",
    );
  });
});
