import { describe, expect, it } from "vitest";
import { START_MS } from "../../connectors/kafka/small-job.js";
import { createTopic, produce, weir } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { check } from "./commands.js";

const like = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));
const event = (seconds: number, more = {}) => JSON.stringify({ time: START_MS + seconds * 1000, ...more });
const sqlJob = (QUERIES: string) => newJob({ TIME_FIELD: "time", QUERIES });

describe.concurrent("weir check of several queries", () => {
  it("tells each finding once, with the queries that it is about", async () => {
    const tags = ["a", "b", "c", "contry"];
    const fieldsOf = (tag: string) => (tag === "b" ? "sum(bytes)" : "count()");
    const job = await sqlJob(
      tags.map((it) => `SELECT ${fieldsOf(it)} INTO ${it}_{window} GROUP BY time([1m, 5m, 1h, 1d]), ${it}`).join(";"),
    );
    const members = { a: 1, b: 1, c: 1, country: "NL", bytes: 1 };
    await produce(job.topic, [
      event(130, members),
      event(10, members),
      event(131, { ...members, bytes: "many" }),
      "{",
      event(132, members),
    ]);
    await job.database.write([`c_5m count=1.5 ${START_MS}`]);
    const { code, troubles, lines } = await check(job.env);
    expect(troubles).toEqual(
      like(
        /^warning events: 1 of 5 events cannot be decoded/,
        /^warning events: In queries "b_1m", "b_5m", "b_1h" and 1 more: 1 of 5 events do not fit the expressions.*many/,
        /^fault paths: In queries "contry_1m", .* and 1 more: .*Did you mean country\?/,
        /^warning lateness: In queries "a_1m", "b_1m", "c_1m" and 1 more: 1 of 4 events would be late/,
        /^fault fields: In query "c_5m": c_5m holds count as float.*in SELECT, or choose another INTO/,
      ),
    );
    expect(
      lines.filter((line) => /^ok (events|paths|time|lateness|fields|retention|influxdb)/.test(line)),
    ).toHaveLength(6);
    expect(code).toBe(1);
  });

  it("warns of a query that aggregates two measurements of line protocol together", async () => {
    const job = await sqlJob(
      "SELECT mean(fields.used) INTO a GROUP BY time(1m); SELECT mean(fields.free) INTO b GROUP BY time(1m)",
    );
    await produce(job.topic, [`mem used=1,free=2 ${START_MS}\ndisk used=3 ${START_MS}`]);
    const { code, troubles } = await check({ ...job.env, INPUT_FORMAT: "line-protocol" });
    expect(troubles).toEqual(like(/^warning events: In query "a": .* "mem" and "disk" together.*= 'mem'/));
    expect(code).toBe(0);
  });

  it("compares the types that events give their fields with those in InfluxDB", async () => {
    const job = await sqlJob("SELECT * INTO :MEASUREMENT; SELECT mean(*) INTO :MEASUREMENT_1m GROUP BY time(1m)");
    const lines = ['cpu n=1i,load=1,up=true,note="1i",odd=1', 'cpu n=2i,odd="x"'];
    await produce(
      job.topic,
      lines.map((line, at) => `${line} ${START_MS + at}`),
    );
    await job.database.write([`cpu n=1,load=2,up=false,note="a" ${START_MS}`, `cpu_1m load_mean="high" ${START_MS}`]);
    const { code, troubles } = await check({ ...job.env, INPUT_FORMAT: "line-protocol" });
    expect(troubles.filter((line) => line.includes(" fields: "))).toEqual(
      like(
        /^fault .* cpu holds n as float, and InfluxDB refuses the job's integer/,
        /^warning .* give odd in cpu as float and string/,
        /^fault .* cpu_1m holds load_mean as string, and InfluxDB refuses the job's float/,
      ),
    );
    expect(code).toBe(1);
  });

  it("tries each destination for itself", async ({ skip }) => {
    const job = await sqlJob(
      ["m", "week.m", "absent.m", "absent.n", "usual.m"]
        .map((it) => `SELECT count() INTO ${it} GROUP BY time(1m)`)
        .join(";"),
    );
    skip(job.database.server.version !== 1, "its destinations are retention policies");
    await job.database.query(`CREATE RETENTION POLICY week ON "${job.database.name}" DURATION 7d REPLICATION 1`);
    await job.database.query(
      `CREATE RETENTION POLICY usual ON "${job.database.name}" DURATION INF REPLICATION 1 DEFAULT`,
    );
    await produce(job.topic, [event(0)]);
    expect((await check(job.env)).troubles).toEqual(
      like(
        /^fault influxdb: In queries "absent.m", "absent.n": .*Create the retention policy "absent".*INTO/,
        /^fault influxdb: In query "usual.m": .*write to usual too.*overwrite each other/,
        /^fault retention: In query "week.m": InfluxDB keeps points for 7 days/,
      ),
    );
  });

  it("tries each query on its own topics, and finds a FROM that has none", async () => {
    const job = await sqlJob("");
    const [first, second] = [job.topic, `${job.topic}-b`];
    await createTopic({ name: second });
    await Promise.all([
      produce(first, [event(0, { x: 1 })]),
      produce(second, [event(0, { y: "text" }), event(1, { y: "text" })]),
    ]);
    const QUERIES = `
      SELECT sum(x) INTO x FROM ${first} GROUP BY time(1m);
      SELECT count(x) INTO astray FROM ${second} GROUP BY time(1m), y;
      SELECT count() INTO misspelt FROM ${second}b GROUP BY time(1m);
      SELECT count() INTO unmatched FROM /^${first}-none/ GROUP BY time(1m)`;
    for (const KAFKA_TOPICS of [undefined, `/^${first}.*/`]) {
      expect((await check({ ...job.env, QUERIES, KAFKA_TOPICS })).troubles).toEqual(
        like(
          new RegExp(
            `^fault topics: In query "misspelt": Kafka has no topic .*correct FROM. Did you mean ${second}\\?`,
          ),
          /^warning topics: In query "unmatched": No topic .* matches/,
          /^warning paths: In query "astray": No event has a value at x \(of 2 events\)/,
        ),
      );
    }
  });

  it("tries 500 queries on a smaller sample", async () => {
    const queries = Array.from(
      { length: 500 },
      (_, at) => `SELECT sum(n) INTO m${at} WHERE n >= ${at} GROUP BY time(1m)`,
    );
    const job = await sqlJob(queries.join(";"));
    await produce(
      job.topic,
      Array.from({ length: 1000 }, (_, n) => event(n, { n })),
    );
    const { lines, troubles } = await check(job.env);
    expect(troubles).toEqual([]);
    expect(lines).toContain("ok events: Decoded a sample of 640 events.");
    expect(lines.length).toBeLessThan(20);
  });

  it("says what a change of the list would do to each query", async () => {
    const counts = (into: string, size = "1m") => `SELECT count() INTO ${into} GROUP BY time(${size});`;
    const job = await sqlJob(counts("same") + counts("changed") + counts("removed"));
    await produce(job.topic, [event(0)]);
    expect((await weir(["run", "--drain"], job.env)).code).toBe(0);
    const env = { ...job.env, QUERIES: counts("same") + counts("changed", "2m") + counts("added") };
    const [refused, rebuilt] = await Promise.all([check(env), check({ ...env, ON_JOB_CHANGE: "rebuild" })]);
    expect(refused.troubles).toEqual(
      like(/^fault checkpoint: .*changed/, /^fault checkpoint: .*added/, /^fault checkpoint: .*removed/),
    );
    expect(rebuilt.troubles).toEqual(
      like(
        /^warning checkpoint: In query "changed": .*open windows again/,
        /^warning checkpoint: In query "added": It is new/,
        /^warning checkpoint: In query "removed": It was removed/,
      ),
    );
  });
});
