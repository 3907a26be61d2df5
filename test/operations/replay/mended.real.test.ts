import { ConfigResourceTypes } from "kafkajs";
import { describe, expect, it } from "vitest";
import { event, exported, jsonLines, ndjson, point, replay, run, sumsJob, T0, trim } from "../../support/sums-job.js";
import { assertSamePoints, createTopic, produce, startWeir, withAdmin } from "../../support/index.js";

const withTs = (...args: Parameters<typeof event>) => event(...args).replace('"time"', '"ts"');
const AUDIT = ["audit", "--from", "2026-03-10T12:00Z", "--to", "2026-03-10T12:03Z", "--json"];
const audit = async (env: Record<string, string>, code = 0) => jsonLines((await run(AUDIT, env, code)).stdout).at(-1);
const DAY_MS = 86_400_000;

async function retentionOf(name: string) {
  const resources = [{ type: ConfigResourceTypes.TOPIC, name, configNames: ["retention.ms"] }];
  const answer = await withAdmin((admin) => admin.describeConfigs({ resources, includeSynonyms: false }));
  return Number(answer.resources[0]!.configEntries[0]!.configValue);
}

describe.concurrent("a replay after the job was mended", () => {
  it.each(["1", "2"])("repairs by today's definition, which then holds for that window (%s shards)", async (SHARDS) => {
    const job = await sumsJob({ ON_JOB_CHANGE: "rebuild", SHARDS });
    const events = [event(1, "a"), event(61, "a"), withTs(62, "a", 5), withTs(63, "b"), event(121, "a")];
    await produce(job.topic, [...events, event(122, "a", "10"), event(123, "a", "x")]);
    await run(["run", "--drain"], job.env);
    // The factor shows which definition has made a point.
    const aggregates = "count() as count, 100 * sum(number(n)) as total";
    const mended = { ...job.env, TIME_FIELD: "coalesce(time, ts)", AGGREGATES: aggregates };
    await run(["run", "--drain"], mended);

    expect(await replay(["--dry-run"], mended)).toMatchObject({ wouldReplay: 3, wouldRedefine: 2 });
    expect(await replay([], mended)).toMatchObject({ takenIn: 3, repairedWindows: 2 });
    const points = [point(0, "a", 1, 1), point(1, "a", 2, 600), point(1, "b", 1, 100), point(2, "a", 3, 1100)];
    assertSamePoints(await job.database.points("m"), points);
    expect((await job.status()).ledger).toMatchObject({ events: 7, aggregated: 7, rejected: 0 });

    await job.database.query("DROP MEASUREMENT m");
    await run([...AUDIT, "--repair"], mended);
    assertSamePoints(await job.database.points("m"), points);
  });

  it("leaves the letter open where today's definition would make other series, or lose events", async () => {
    const job = await sumsJob({ ON_JOB_CHANGE: "rebuild" });
    await produce(job.topic, [event(1, "a"), withTs(2, "a"), "junk", event(61, "a")]);
    await run(["run", "--drain"], job.env);
    const changes = [
      [{ TIME_FIELD: "coalesce(time, ts)", GROUP_BY: "host, n" }, "would make other series"],
      [{ TIME_FIELD: "ts" }, "would make other series"],
      [{ TIME_FIELD: "coalesce(time, ts)", WINDOW_SIZE: "10s" }, "has other windows"],
    ] as const;
    for (const [change, why] of changes) {
      const env = { ...job.env, ...change };
      await run(["run", "--drain"], env);
      expect((await run(["dlq", "replay", "--reason", "time"], env, 1)).stderr).toContain(`today's ${why}`);
    }
    const env = { ...job.env, ...changes[2][0] };
    const foreseen = await replay(["--dry-run"], env, 1);
    expect(foreseen).toMatchObject({ wouldReplay: 0, refused: 1, wouldFailAgain: 1, failures: [{ reason: "decode" }] });
    expect((await exported(env)).map(({ reason }) => reason)).toEqual(["time", "decode"]);
    assertSamePoints(await job.database.points("m"), [point(0, "a", 1, 1), point(1, "a", 1, 1)]);
  });
});

describe.concurrent("a replay", () => {
  it.each(["1", "2"])("outlasts reset --rewrite, and so does giving an event up (%s shards)", async (SHARDS) => {
    const job = await sumsJob({ SHARDS });
    const bad = [event(2, "a", "x"), event(3, "a", "y")];
    await produce(job.topic, [event(1, "a"), ...bad, event(61, "a"), event(4, "a", 20), event(5, "a", 300)]);
    await run(["run", "--drain"], job.env);
    const [x, y, late, unwanted] = await exported(job.env);
    const lines = [
      { id: x.id, value: event(2, "a", 7) },
      late,
      ...[y, unwanted].map(({ id }) => ({ id, value: null })),
    ];
    await replay(["-"], job.env, 0, ndjson(lines));

    // Under these settings each of the four would count as it stands in the topic.
    const env = { ...job.env, WINDOW_GRACE: "5m", AGGREGATES: "count() as count, sum(number(n)) as total" };
    await job.database.query("DROP MEASUREMENT m");
    await run(["reset", "--to", "earliest", "--rewrite", "--yes"], env);
    await run(["run", "--drain"], env);
    assertSamePoints(await job.database.points("m"), [point(0, "a", 3, 28), point(1, "a", 1, 1)]);
    expect((await job.status()).ledger).toMatchObject({ events: 6, aggregated: 4, filtered: 2, rejected: 0, late: 0 });
    expect(await audit(env)).toMatchObject({ points: 2, different: 0 });
  });

  it("into an open window outlasts a lost checkpoint, and one into a skipped window stays a letter", async () => {
    const job = await sumsJob({ KAFKA_STOP_AT: "2026-03-10T12:01:00Z" });
    await produce(job.topic, [event(1, "a"), event(61, "a"), event(62, "a", "x"), event(2, "a")]);
    await run(["run", "--drain"], job.env);
    const { KAFKA_STOP_AT: _, ...env } = job.env as Record<string, string>;
    const [bad, late] = await exported(env);
    await replay(["-"], env, 0, ndjson([{ id: bad.id, value: event(62, "a", 7) }]));
    await produce(`${job.group}-checkpoints`, ["damage"]);
    await run(["reset", "--to", "earliest", "--yes"], env);
    await run(["run", "--drain"], env);
    assertSamePoints(await job.database.points("m"), [point(0, "a", 1, 1), point(1, "a", 2, 8)]);

    await run(["reset", "--to", "latest", "--yes"], env);
    const { failures } = await replay(["-"], env, 1, ndjson([{ id: late.id, value: event(200, "a") }]));
    expect(failures).toMatchObject([{ reason: "late", message: expect.stringContaining("writes no window") }]);
  });

  it("and an audit refuse a window that has lost its dead letters, and no later one", async () => {
    const job = await sumsJob({ MAX_GROUPS: "1" });
    await produce(job.topic, [event(1, "a"), event(2, "b"), event(3, "a")]);
    await run(["run", "--drain"], job.env);
    await trim(`${job.group}-dlq`);
    await produce(job.topic, [event(61, "a"), event(121, "a"), event(4, "a"), event(62, "a")]);
    const env = { ...job.env, MAX_GROUPS: "5" };
    await run(["run", "--drain"], env);

    const { stdout, stderr } = await run(["dlq", "replay", "--json"], env, 1);
    expect(JSON.parse(stdout)).toMatchObject({ takenIn: 1, refused: 1 });
    expect(stderr).toContain("DLQ_TOPIC has lost dead letters");
    const points = [point(0, "a", 2, 2), point(1, "a", 2, 2), point(2, "a", 1, 1)];
    assertSamePoints(await job.database.points("m"), points);
    const unjudged = [{ kind: "unverifiable", why: expect.stringContaining("lost dead letters") }];
    expect(await audit(env, 1)).toMatchObject({ windows: 2, missing: 0, different: 0, unjudged });

    await trim(`${job.group}-replay`);
    const summary = await audit(env, 1);
    expect(summary).toMatchObject({ windows: 1, different: 0 });
    expect(JSON.stringify(summary.unjudged)).toContain("lost replays");
  });

  it("finds dead letters kept longer than the input, and refuses a replay topic that expires", async () => {
    const KAFKA_TOPICS = await createTopic({ config: { "retention.ms": String(36_000 * DAY_MS) } });
    const job = await sumsJob({ KAFKA_TOPICS });
    await createTopic({ name: `${job.group}-replay`, config: { "retention.ms": String(DAY_MS) } });
    await produce(KAFKA_TOPICS, [event(61, "a"), event(1, "a")]);
    await run(["run", "--drain"], job.env);
    expect(await retentionOf(`${job.group}-dlq`)).toBe(36_007 * DAY_MS);
    expect((await run(["dlq", "replay"], job.env, 1)).stderr).toMatch(/-replay has retention.ms=86400000/);

    const DLQ_TOPIC = await createTopic({ config: { "retention.ms": String(30 * DAY_MS) } });
    const { stdout } = await run(["check"], { ...job.env, DLQ_TOPIC }, 1);
    expect(stdout).toMatch(/-replay has retention.ms=86400000/);
    expect(stdout).toContain(`${DLQ_TOPIC} may delete dead letters`);
  });

  it("waits out an outage of InfluxDB, and a dry run foresees a repair that would be given up", async () => {
    const job = await sumsJob({ MAX_GROUPS: "1" });
    await produce(job.topic, [event(1, "a"), event(2, "b"), event(61, "a")]);
    await run(["run", "--drain"], job.env);
    job.proxy.set({ kind: "refuse" });
    expect(await replay(["--dry-run"], job.env, 1)).toMatchObject({ wouldNotRepair: expect.stringContaining("limit") });
    const command = startWeir(["dlq", "replay"], { ...job.env, MAX_GROUPS: "2" });
    await command.waitForLog("Waiting for InfluxDB");
    job.proxy.set({ kind: "pass" });
    expect((await command.exit).code).toBe(0);
    assertSamePoints(await job.database.points("m"), [point(0, "a", 1, 1), point(0, "b", 1, 1), point(1, "a", 1, 1)]);
  });

  it("puts no refused point over a repair that can no longer be computed", async () => {
    const job = await sumsJob();
    await job.database.write([`m,host=old total="text" ${T0}`]);
    await produce(job.topic, [event(1, "a"), event(61, "a"), event(2, "a", 10)]);
    await run(["run", "--drain"], job.env);
    await job.database.query("DROP MEASUREMENT m");
    await replay(["--reason", "late"], job.env);
    await trim(job.topic);
    expect(await replay(["--reason", "sink"], job.env, 1)).toMatchObject({ takenIn: 1, refused: 1 });
    assertSamePoints(await job.database.points("m"), [point(0, "a", 2, 11), point(1, "a", 1, 1)]);
  });
});
