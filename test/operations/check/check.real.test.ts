import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { describe, expect, it } from "vitest";
import { check } from "./commands.js";
import { countsIn, eventsAt, SMALL_JOB, START_MS, timeAt } from "../../connectors/kafka/small-job.js";
import { framed, startRegistry } from "../../formats/fake-registry.js";
import { flightsJob, newJob } from "../../support/job.js";
import { createTopic, onEnd, produce, startWeir, weir, withAdmin } from "../../support/index.js";

const like = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));
const topicsOf = async (group: string) =>
  (await withAdmin((admin) => admin.listTopics())).filter((name) => name.startsWith(group)).sort();

describe.concurrent("weir check", () => {
  it("counts the late flights, names a grace that takes them, and makes nothing", async () => {
    const job = await flightsJob();
    const { code, troubles } = await check(job.env);
    expect(troubles).toEqual(like(/^warning lateness: 54 of 17,005 events would be late with WINDOW_GRACE=30s/));
    expect(code).toBe(0);
    expect(await topicsOf(job.group)).toEqual([]);
    expect(job.recorder.lines()).toEqual([]);

    const WINDOW_GRACE = /WINDOW_GRACE=(\S+) would take/.exec(troubles[0]!)![1];
    const { logs } = await weir(["preview", "--output", "line"], { ...job.env, WINDOW_GRACE });
    expect(logs.at(-1)!.ledger).toMatchObject({ aggregated: 17_005, late: 0 });
  });

  it("leaves a running job alone, and finds a definition that differs from its checkpoint's", async () => {
    const job = await newJob({ ...SMALL_JOB, RESTART_STRATEGY: "none" });
    await produce(job.topic, eventsAt(0));
    const running = startWeir(["run"], job.env);
    await running.waitForLog("Running on");
    const { code, stdout } = await weir(["check"], { ...job.env, WINDOW_SIZE: "2m" });
    expect(stdout).toMatch(/^fault +checkpoint +WINDOW_SIZE is 2m.*ON_JOB_CHANGE=rebuild/m);
    expect(code).toBe(1);
    await produce(job.topic, eventsAt(60));
    await running.waitFor(async () => (await countsIn(job.database))[0] === 1);
    expect((await running.stop()).code).toBe(0);
    expect(running.logs.filter(({ msg }) => msg.startsWith("Running on"))).toHaveLength(1);
  });

  it("finds a misspelt topic, an own topic that loses checkpoints, and a missing database", async () => {
    const job = await newJob({ ...SMALL_JOB, INFLUX_DATABASE: "absent" });
    await createTopic({ name: `${job.group}-checkpoints`, config: { "retention.ms": "60000" } });
    expect((await check({ ...job.env, KAFKA_TOPICS: `${job.topic}x` })).troubles).toEqual(
      like(
        new RegExp(`^fault topics: Kafka has no topic .*Did you mean ${job.topic}\\?`),
        /^fault topics: .*retention.ms=60000/,
        /^fault influxdb: .*database not found.*CREATE DATABASE/,
      ),
    );
  });

  it("finds servers that are not there", async () => {
    const job = await newJob(SMALL_JOB);
    job.proxy.set({ kind: "refuse" });
    const env = { ...job.env, KAFKA_BROKERS: new URL(job.proxy.url).host, INFLUX_URL: job.proxy.url };
    expect((await check(env)).troubles).toEqual(like(/^fault kafka: Could not reach/, /^fault influxdb: .*INFLUX_URL/));
  });

  it("finds a bad record, a misspelt path, text in a sum, a field of another type and old events", async () => {
    const job = await newJob({ ...SMALL_JOB, GROUP_BY: "geo.contry", AGGREGATES: "count(), sum(bytes)" });
    const event = (bytes: unknown) => JSON.stringify({ time: START_MS, geo: { country: "NL" }, bytes });
    await produce(job.topic, [event(1), event(2), "{oops", event("many")]);
    await job.database.query(
      `CREATE RETENTION POLICY week ON "${job.database.name}" DURATION 7d REPLICATION 1 DEFAULT`,
    );
    await job.database.write([`m count=1.5,bytes_sum=1 ${Date.now()}`]);
    const { troubles } = await check(job.env);
    expect(troubles).toEqual(
      like(
        /^warning events: 1 of 4 events cannot be decoded. The first is \S+:0:2:0/,
        /^warning events: 1 of 4 events do not fit the expressions.*many/,
        /^fault paths: .*geo.contry.*Did you mean geo.country\?/,
        /^fault fields: m holds count as float/,
        /^fault retention: InfluxDB keeps points for 7 days.*2020-01-01/,
      ),
    );
    const KAFKA_START_FROM = /KAFKA_START_FROM=(\S+)/.exec(troubles.at(-1)!)![1];
    expect((await check({ ...job.env, KAFKA_START_FROM })).troubles).toEqual(troubles.slice(0, -1));
  });

  it("finds a window that outlasts the retention, as InfluxDB would refuse each of its points", async () => {
    const job = await newJob({ ...SMALL_JOB, WINDOW_SIZE: "30d" });
    await produce(job.topic, [JSON.stringify({ time: Date.now() })]);
    await job.database.query(
      `CREATE RETENTION POLICY month ON "${job.database.name}" DURATION 30d REPLICATION 1 DEFAULT`,
    );
    expect((await check(job.env)).troubles).toEqual(like(/^fault retention: .*30 days.*WINDOW_TIMESTAMP=end/));
    expect((await check({ ...job.env, WINDOW_TIMESTAMP: "end" })).troubles).toEqual([]);
  });

  it.each([
    [{ TIME_FIELD: "ts", TIME_UNIT: "ms" }, [/^fault time: .*another unit.*Set TIME_UNIT=s\./]],
    [{ TIME_FIELD: "ts * 1000", TIME_UNIT: "s" }, [/^fault time: .*another unit.*Set TIME_UNIT=ms\./]],
    [{ TIME_FIELD: "moment" }, [/^warning paths: No event has a value at moment/, /^fault time: .*TIME_FIELD/]],
  ])("finds the time wrong with %o", async (settings, expected) => {
    const job = await newJob({ ...SMALL_JOB, ...settings });
    await produce(job.topic, [JSON.stringify({ ts: START_MS / 1000 })]);
    expect((await check(job.env)).troubles).toEqual(like(...expected));
  });

  it.each(["kind = 'sale'", "kind = 'sale' and user.tier = 'gold'"])(
    "calls no look-up service, and does not warn of events that WHERE %s drops",
    async (WHERE) => {
      let calls = 0;
      const service = createServer((_, response) => response.end(`{"calls":${++calls}}`)).listen(0, "127.0.0.1");
      await once(service, "listening");
      onEnd(async () => void service.close());
      const ENRICH_URL = `http://127.0.0.1:${(service.address() as AddressInfo).port}/{id}`;
      const job = await newJob({ ...SMALL_JOB, AGGREGATES: "sum(bytes)", WHERE, ENRICH_URL, ENRICH_AS: "user" });
      const event = (kind: string, bytes: unknown, time: unknown = START_MS) =>
        JSON.stringify({ time, kind, bytes, id: 1 });
      // Only a WHERE that needs no answer is judged before an event's time is.
      const badTimes = WHERE.includes("user")
        ? []
        : [event("ping", 1, "never"), event("ping", 1, START_MS - 3_600_000)];
      await produce(job.topic, [event("sale", 1), event("sale", 2), event("ping", "none"), "{oops", ...badTimes]);
      const { troubles, lines } = await check(job.env);
      expect(troubles).toEqual(like(/^warning events: 1 of \d events cannot be decoded/));
      expect(lines).toContainEqual(expect.stringMatching(/^ok time: The events are from 2020-01-01/));
      expect(calls).toBe(0);
    },
  );

  it("counts a sliding event as late where it misses some windows, and names a grace that takes it into all", async () => {
    const job = await newJob({ ...SMALL_JOB, WINDOW_SIZE: "3m", WINDOW_SLIDE: "1m", WINDOW_GRACE: "0s" });
    // The windows of the second event end at 60, 120 and 180 s.
    await produce(job.topic, eventsAt(130, 10));
    expect((await check(job.env)).troubles).toEqual(
      like(/^warning lateness: 1 of 2 events would be late.*WINDOW_GRACE=3m would take/),
    );
    expect((await check({ ...job.env, WINDOW_GRACE: "3m" })).troubles).toEqual([]);
  });

  it("finds events over MAX_GROUPS, with no fit key for a look-up, from the future and from before 1980", async () => {
    const job = await newJob({ ...SMALL_JOB, GROUP_BY: "id", MAX_GROUPS: "2" });
    const event = (id: unknown, time = timeAt(0)) => JSON.stringify({ time, id });
    const [ancient, future] = ["1975-01-01T00:00:00Z", "2200-01-01T00:00:00Z"];
    await produce(job.topic, [event(1, ancient), event(1), event(2), event(3), event([]), event(1, future)]);
    expect((await check({ ...job.env, ENRICH_URL: `${job.proxy.url}/{id}` })).troubles).toEqual(
      like(
        /^warning events: 1 of 6 events are over a limit. The first is \S+:0:3:0.*MAX_GROUPS/,
        /^warning events: 1 of 6 events cannot be looked up. The first is \S+:0:4:0/,
        /^warning time: 1 of 6 events are from before 1980/,
        /^warning time: 1 of 6 events are from the future/,
      ),
    );
  });

  it("tries the schema registry's login, even with no record", async () => {
    const registry = await startRegistry("user:right");
    onEnd(registry.close);
    const login = { SCHEMA_REGISTRY_URL: registry.url, SCHEMA_REGISTRY_USERNAME: "user" };
    const job = await newJob({ ...SMALL_JOB, ...login, INPUT_FORMAT: "avro", SCHEMA_REGISTRY_PASSWORD: "wrong" });
    expect((await check(job.env)).troubles).toEqual(like(/^fault registry: .*SCHEMA_REGISTRY_PASSWORD/));
    await produce(job.topic, [{ value: framed(7) }]);
    const { troubles } = await check({ ...job.env, SCHEMA_REGISTRY_PASSWORD: "right" });
    expect(troubles).toEqual(like(/^fault events: .*the registry has no schema 7/));
  });
});

it("weir topics --create makes the job's own topics as the check wants them", async () => {
  const job = await newJob(SMALL_JOB);
  expect((await weir(["topics", "--create"], job.env)).code).toBe(0);
  expect(await topicsOf(job.group)).toEqual(["checkpoints", "dlq", "replay"].map((use) => `${job.group}-${use}`));
  expect((await check(job.env)).lines.filter((line) => /^ok topics: .* is ready for/.test(line))).toHaveLength(3);
});
