import { describe, expect, it } from "vitest";
import { serve } from "../../connectors/influx/http-server.js";
import { influxSkipReason, startInflux } from "../../stack/index.js";
import { assertSamePoints, createDatabase, onEnd, type Point, produce } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { event, point, QUICK, replay, run, sumsJob, T0 } from "../../support/sums-job.js";

const DAY = ["--from", "2026-03-10", "--to", "2026-03-11"];
const skipReason = await influxSkipReason();

const at = (minute: number, tags: Point["tags"], count: number): Point => ({
  ...{ measurement: "m", tags, fields: { count, total: count } },
  timeMs: T0 + minute * 60_000,
});

/** Device `a` was at the site `north` for two minutes, and its third event is late. Then it moves. */
async function movedDevice() {
  const sites: Record<string, string> = { a: "north", b: "south" };
  const url = await serve((request, response) => response.end(JSON.stringify({ site: sites[request.url!.slice(1)] })));
  const job = await sumsJob({ GROUP_BY: "lookup.site as site", ENRICH_URL: `${url}/{host}` });
  await produce(job.topic, [event(1, "a"), event(2, "b"), event(61, "a"), event(3, "a")]);
  await run(["run", "--close-windows"], job.env);
  sites.a = "south";
  return job;
}

describe.concurrent("a repair", () => {
  it("deletes the series of a look-up's old answer, and none of its neighbours", async () => {
    const { database, env } = await movedDevice();
    await database.query(`CREATE RETENTION POLICY year ON "${database.name}" DURATION INF REPLICATION 1`);
    await database.query(`SELECT * INTO year.m FROM m WHERE time > ${T0}ms GROUP BY *`);
    await database.write([`m,site=west count=7i,total=7 ${T0}`, `m,job=2,site=north count=8i,total=8 ${T0}`]);

    expect(await replay([], env)).toMatchObject({ takenIn: 1, repairedWindows: 1 });
    const theirs = [at(0, { site: "west" }, 7), at(0, { job: "2", site: "north" }, 8)];
    assertSamePoints(await database.points("m"), [at(0, { site: "south" }, 3), at(1, { site: "north" }, 1), ...theirs]);
    assertSamePoints(await database.points("m", "year"), [at(1, { site: "north" }, 1)]);

    // The second minute has the old answer yet. The other job's point is an extra, which no repair takes.
    await database.query(`DROP RETENTION POLICY year ON "${database.name}"`);
    expect((await run(["audit", ...DAY, "--repair"], env, 1)).stdout).toMatch(/windows: 1 extra\.\n$/);
    assertSamePoints(await database.points("m"), [at(0, { site: "south" }, 3), at(1, { site: "south" }, 1), ...theirs]);
  });

  it("writes nothing where another retention policy holds the point, and offers another measurement", async () => {
    const { database, env } = await movedDevice();
    await database.query(`CREATE RETENTION POLICY year ON "${database.name}" DURATION INF REPLICATION 1`);
    await database.query("SELECT * INTO year.m FROM m GROUP BY *");
    const before = await database.points("m");
    expect((await run(["dlq", "replay"], env, 1)).stderr).toMatch(/retention policy \\?"year.*REPAIR_MEASUREMENT/);
    expect((await run(["audit", ...DAY, "--repair"], env, 1)).stderr).toMatch(/is given up.*REPAIR_MEASUREMENT/);

    expect(await replay([], { ...env, REPAIR_MEASUREMENT: "m2" })).toMatchObject({ takenIn: 1, repairedWindows: 1 });
    assertSamePoints(await database.points("m2"), [{ ...at(0, { site: "south" }, 3), measurement: "m2" }]);
    for (const policy of [undefined, "year"]) assertSamePoints(await database.points("m", policy), before);
  });

  it.skipIf(skipReason)("needs the right to read only where HAVING takes a point away", async () => {
    const admin = { username: "admin", password: "secret" };
    const server = await startInflux({ admin });
    onEnd(() => server.close());
    const database = await createDatabase({ url: server.url, version: 1, ...admin });
    await database.query("CREATE USER weir WITH PASSWORD 'letmewrite'");
    await database.query(`GRANT WRITE ON "${database.name}" TO weir`);
    const { topic, env } = await newJob({
      ...{ ...QUICK, ...database.env, INFLUX_USERNAME: "weir", INFLUX_PASSWORD: "letmewrite" },
      ...{ TIME_FIELD: "time", WINDOW_GRACE: "0s", IDLE_TIMEOUT: "off" },
      QUERIES: "SELECT count() AS count, sum(n) AS total INTO m WHERE n = 1 GROUP BY time(1m), host HAVING count < 3",
    });
    const inTime = [event(1, "a"), event(2, "a"), event(3, "z", 2), event(61, "a"), event(121, "a")];
    await produce(topic, [...inTime, event(3, "a"), event(62, "a")]);
    await run(["run", "--drain"], env);
    // Another job takes the events that this one filters.
    await database.write([`m,host=z count=1i,total=2 ${T0}`]);

    expect(await replay([], env, 1)).toMatchObject({ takenIn: 1, refused: 1, repairedWindows: 1 });
    const rest = [point(0, "z", 1, 2), point(1, "a", 2, 2), point(2, "a", 1, 1)];
    assertSamePoints(await database.points("m"), [point(0, "a", 2, 2), ...rest]);
    await database.query(`GRANT ALL ON "${database.name}" TO weir`);
    expect(await replay([], env)).toMatchObject({ takenIn: 1, repairedWindows: 1 });
    assertSamePoints(await database.points("m"), rest);
  });
});
