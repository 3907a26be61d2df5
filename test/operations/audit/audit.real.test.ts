import { describe, expect, it } from "vitest";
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
import { flightsJob, newJob } from "../../support/job.js";
import { serve } from "../../connectors/storage/http.js";
import { assertSamePoints, type Env, flights, produce, startWeir, weir, withAdmin } from "../../support/index.js";

const DAY = ["--from", "2026-03-10", "--to", "2026-03-11"];
const iso = (minute: number) => new Date(T0 + minute * 60_000).toISOString().replace(".000", "");

async function audit(env: Env, code: number, args = DAY) {
  const lines = jsonLines((await run(["audit", "--json", ...args], env, code)).stdout);
  return { findings: lines.filter((line) => "measurement" in line), summary: lines.at(-1) };
}

describe.concurrent("weir audit", () => {
  it("names just the deleted and the changed point of the flights, and --repair mends them", async () => {
    const job = await flightsJob();
    await run(["run", "--drain"], job.env);
    const [deleted, changed] = [flights.expected()[1000]!, flights.expected()[5000]!];
    await job.database.query(
      `DELETE FROM flights WHERE origin = '${deleted.tags.origin}' AND time = ${deleted.timeMs}ms`,
    );
    await job.database.write([`flights,origin=${changed.tags.origin} miles=1 ${changed.timeMs}`]);

    const range = ["--from", "2001-01-01", "--to", "2001-03-02"];
    const { findings, summary } = await audit(job.env, 1, range);
    expect(findings.map(({ kind, tags, time }) => [kind, tags, Date.parse(time)])).toEqual([
      ["different", changed.tags, changed.timeMs],
      ["missing", deleted.tags, deleted.timeMs],
    ]);
    expect(findings[0]).toMatchObject({ stored: { miles: 1 }, expected: { miles: changed.fields.miles } });
    expect(summary).toMatchObject({ points: 9114, missing: 1, different: 1, extra: 0, unjudged: [] });

    const { stdout } = await run(["audit", ...range, "--repair"], job.env);
    expect(stdout).toContain(`flights,origin=${changed.tags.origin}  miles is 1, not ${changed.fields.miles}\n`);
    expect(stdout).toMatch(/Wrote 2 windows again.*\nChecked 9,114 points in [\d,]+ windows: all are right\.\n$/);
    assertSamePoints(await job.database.points("flights"), flights.expected());
  });

  it("finds a sliding job on three partitions clean, with late, rejected and replayed events", async () => {
    const AGGREGATES = "count() as count, sum(n) as total, stddev(n) as spread, p95(n) as p95, last(n) as final";
    const shape = { WINDOW_SLIDE: "20s", WINDOW_TIMESTAMP: "end", WINDOW_GRACE: "5s" };
    const job = await sumsJob({ AGGREGATES, ...shape }, 3);
    const events = Array.from({ length: 3000 }, (_, at) => {
      const delay = at % 97 === 0 ? 150 : at % 13 === 0 ? 35 : 0;
      return event(at / 4 - delay, `h ${at % 11},\\`, at % 701 === 700 ? "bad" : Math.sin(at) * 100);
    });
    await produce(job.topic, events, { partition: (at) => at % 3 });
    await run(["run", "--drain"], job.env);
    const letters = await exported(job.env);
    const late = letters.filter(({ reason }) => reason === "late");
    expect(late.length).toBeGreaterThan(20);
    // The corrected event is alone in its windows, which have no trace.
    const corrected = { ...letters.find(({ reason }) => reason === "type"), value: event(-3600, "early") };
    await replay(["-"], job.env, 0, ndjson([...late.filter((_, at) => at % 2 === 0), corrected]));

    const stored = await job.database.points("m");
    expect(stored.filter(({ tags }) => tags.host === "early")).toHaveLength(3);
    expect(await audit(job.env, 0)).toMatchObject({ findings: [], summary: { points: stored.length } });
    // Windows outside the range share events with those in it.
    const inside = stored.filter(({ timeMs }) => timeMs >= T0 + 4 * 60_000 && timeMs < T0 + 7 * 60_000);
    const middle = await audit(job.env, 0, ["--from", iso(3), "--to", iso(6)]);
    expect(middle.summary).toMatchObject({ windows: 9, points: inside.length });
  });

  it("never passes a window that it cannot recompute, and completes a repair that was given up", async () => {
    const job = await sumsJob({ MAX_GROUPS: "1" });
    await produce(job.topic, [event(1, "a"), event(2, "b")]);
    await run(["run", "--drain"], job.env);
    expect(await replay([], job.env, 1)).toMatchObject({ repairedWindows: 0, unrepairedWindows: 1 });
    const { summary } = await audit(job.env, 1, [...DAY, "--repair"]);
    expect(summary.unjudged).toContainEqual(
      expect.objectContaining({ kind: "unverifiable", why: expect.stringContaining("MAX_GROUPS") }),
    );

    const raised = { ...job.env, MAX_GROUPS: "2", REPAIR_MEASUREMENT: "fixed" };
    expect(await audit(raised, 0, [...DAY, "--repair"])).toMatchObject({
      findings: [{ kind: "missing", tags: { host: "b" } }],
      summary: { points: 2, missing: 0 },
    });
    assertSamePoints(await job.database.points("fixed"), [point(0, "a", 1, 1, "fixed"), point(0, "b", 1, 1, "fixed")]);
  });

  it("compares more points than one query holds, and misses none at the seams", async () => {
    const job = await sumsJob({ WINDOW_SIZE: "100m", WINDOW_SLIDE: "1m" });
    const hosts = Array.from({ length: 550 }, (_, at) => event(1, `h${at}`));
    await produce(job.topic, hosts);
    await run(["run", "--drain"], job.env);
    await job.database.query("DELETE FROM m WHERE host = 'h7'");
    const { findings, summary } = await audit(job.env, 1);
    expect(findings.map(({ time }) => time)).toEqual(Array.from({ length: 100 }, (_, at) => iso(at - 99)));
    expect(summary).toMatchObject({ points: 55_000, missing: 100, different: 0, extra: 0 });
  });

  it("tells extra and refused points apart, leaves other series alone, and owns up to what has expired", async () => {
    const job = await sumsJob({ TAGS: "env=prod", AGGREGATES: "count() as count, max(odd) as odd" });
    const at = (minute: number) => T0 + minute * 60_000;
    await job.database.write([
      `m,env=test,host=a count=9i,odd="text" ${at(0)}`,
      `m,env=prod,host=a,rack=1 count=9i ${at(0)}`,
      `m,env=prod,host=a note="another writer's field" ${at(0)}`,
      `m,env=prod count=9i ${at(0)}`,
      `m,env=prod,host=it's count=9i ${at(2)}`,
    ]);
    const odd = JSON.stringify({ ...JSON.parse(event(61, "a")), odd: 1 });
    await produce(job.topic, [event(1, "a"), odd, event(181, "a")]);
    await run(["run", "--drain"], job.env);

    const { findings, summary } = await audit(job.env, 1, [...DAY, "--repair"]);
    expect(findings.map(({ kind, time, tags }) => [kind, time, tags.host])).toEqual([
      ["extra", iso(0), undefined],
      ["extra", iso(2), "it's"],
      ["refused", iso(1), "a"],
    ]);
    expect(summary.unjudged).toEqual([{ kind: "open", from: iso(4), to: "2026-03-11T00:00:00Z" }]);
    for (const { statement } of findings.slice(0, 2)) await job.database.query(statement);
    expect((await audit(job.env, 1)).summary).toMatchObject({ extra: 0, missing: 0, refused: 1 });

    await trim(job.topic, 2);
    const { stdout } = await run(["audit", ...DAY], job.env, 1);
    expect(stdout).toContain(`from 2026-03-10T00:00:00Z and before ${iso(2)} cannot be recomputed`);
    expect(stdout).toContain("Checked 1 point in 2 windows: those are right, but others could not be checked.");
  });

  it("prints a DELETE only where it takes the stray point and nothing else", async () => {
    const job = await sumsJob();
    await produce(job.topic, [event(1, "a")]);
    await run(["run", "--drain"], job.env);
    const others = [`m,host=b,rack=1 count=9i ${T0}`, `m,host=c count=9i,note="another writer's" ${T0}`];
    await job.database.write([`m,host=b count=9i ${T0}`, `m,host=d count=9i ${T0}`, ...others]);

    const [stray, shared] = (await audit(job.env, 1)).findings;
    await job.database.query(stray.statement);
    const left = (await job.database.points("m")).map(({ tags }) => Object.values(tags).join());
    expect(left.sort()).toEqual(["a", "b,1", "c", "d"]);
    expect([shared.statement, shared.noStatement]).toEqual([undefined, expect.stringContaining("another writer")]);

    await job.database.query(`CREATE RETENTION POLICY archive ON "${job.database.name}" DURATION INF REPLICATION 1`);
    const { stdout } = await run(["audit", ...DAY], job.env, 1);
    expect(stdout).toMatch(/host=d .*\n +No DELETE is safe: .*every retention policy/);
    expect(stdout).not.toContain("DELETE FROM");
  });

  it("judges each window by the definition that it had, and none that is unwritten", async () => {
    const job = await sumsJob();
    await produce(job.topic, [event(1, "a"), event(61, "a"), event(121, "a")]);
    job.proxy.set({ kind: "refuse" });
    const cutOff = startWeir(["run"], job.env);
    await cutOff.waitForLog("InfluxDB takes no writes");
    await cutOff.stop();
    job.proxy.set({ kind: "pass" });
    expect((await audit(job.env, 0)).summary.unjudged[0]).toEqual({ kind: "unwritten", from: iso(0), to: iso(2) });

    await produce(job.topic, [event(150, "a"), event(250, "b")]);
    const changed = { ...job.env, WINDOW_SIZE: "2m", AGGREGATES: "max(n) as most", ON_JOB_CHANGE: "rebuild" };
    await run(["run", "--drain"], changed);
    await job.database.write([`m,host=a total=7 ${T0}`]);
    expect(await audit(changed, 1)).toMatchObject({
      findings: [{ kind: "different", time: iso(0), expected: { total: 1 }, stored: { total: 7 } }],
      summary: { points: 4 },
    });
  });

  it("judges a session that was open at a change by the definition that wrote it", async () => {
    const visits = (field: string) => `SELECT ${field} GROUP BY session(1m), host`;
    const settings = { ...QUICK, TIME_FIELD: "time", WINDOW_GRACE: "0s", IDLE_TIMEOUT: "off" };
    const job = await newJob({ ...settings, QUERIES: visits("sum(n) AS total INTO old") });
    await produce(job.topic, [event(10, "a", 1), event(110, "a", 2), event(160, "a", 4)]);
    const first = startWeir(["run"], job.env);
    await first.waitFor(async () => (await job.database.points("old")).length > 0);
    await first.stop();
    const changed = { ...job.env, QUERIES: visits("max(n) AS most INTO renamed"), ON_JOB_CHANGE: "rebuild" };
    await run(["run", "--drain"], changed);

    // The first is from before the renamed query's time, and so another writer's.
    await job.database.write([`renamed,host=a most=9 ${T0}`, `renamed,host=a most=7 ${T0 + 110_000}`]);
    expect(await audit(changed, 1)).toMatchObject({
      findings: [{ kind: "different", measurement: "renamed", expected: { most: 4 }, stored: { most: 7 } }],
      summary: { points: 2 },
    });
  });

  it("counts once the events whose dead letters a reset has made void, as do a replay and a rebuild", async () => {
    const job = await sumsJob();
    await produce(job.topic, [event(1, "a"), event(61, "a")]);
    await weir(["run", "--drain"], { ...job.env, TIME_FIELD: "wrong" });
    await run(["reset", "--to", "earliest", "--yes"], job.env);
    const replica = startWeir(["run"], job.env);
    await replica.waitFor(async () => (await job.database.points("m")).length === 1);
    await replica.stop();
    expect(await replay([], job.env)).toMatchObject({ takenIn: 0, alreadyReplayed: 2 });
    await run(["run", "--drain"], { ...job.env, MEASUREMENT: "next", ON_JOB_CHANGE: "rebuild" });
    assertSamePoints(await job.database.points("next"), [point(1, "a", 1, 1, "next")]);
    expect(await audit(job.env, 0)).toMatchObject({ findings: [], summary: { points: 2 } });
  });

  it("on a schedule, comes back to the windows that it failed to recompute", async () => {
    const job = await sumsJob();
    await produce(job.topic, [event(1, "a"), event(2, "b"), event(61, "a")]);
    await run(["run", "--drain"], job.env);
    await job.database.write([`m,host=a total=7 ${T0}`]);

    const env = { ...job.env, AUDIT_CRON: "* * * * * *" };
    const blind = startWeir(["run"], { ...env, MAX_GROUPS: "1" });
    // The first audit has recorded its progress by the time of the second.
    await blind.waitFor(() => blind.stderr.split("cannot be recomputed").length > 2);
    await blind.stop();
    expect((await startWeir(["run"], env).waitForLog("The audit found faults")).msg).toContain(
      "2026-03-10T12:00:00Z is different",
    );
  });

  it("runs on a schedule, alerts, reports the repair, and goes on where the last owner ended", async () => {
    const alerts: string[] = [];
    const ALERT_WEBHOOK_URL = await serve((body, response) => response.end(void alerts.push(JSON.parse(body).text)));
    const job = await sumsJob();
    await produce(job.topic, [event(1, "a"), event(61, "a")]);
    await run(["run", "--drain"], job.env);
    await job.database.write([`m,host=a total=7 ${T0}`]);

    const env = { ...job.env, AUDIT_CRON: "* * * * * *", ALERT_WEBHOOK_URL };
    const first = startWeir(["run"], env);
    const [, command] = await first.waitFor(() => /1 different[^]*Run `weir (.*)`/.exec(alerts.join()));
    await run(command!.split(" "), job.env);
    await first.waitFor(() => /Recovered after .*: The audit is clean/.test(alerts.join()));
    assertSamePoints(await job.database.points("m"), [point(0, "a", 1, 1), point(1, "a", 1, 1)]);
    expect((await first.stop()).code).toBe(0);

    await produce(job.topic, [event(121, "a"), event(181, "a")]);
    const { msg } = await startWeir(["run"], env).waitForLog("Audit: Checked");
    expect(msg).toBe("Audit: Checked 1 point in 1 window: all are right.");
  });

  it("on a schedule, trims its old progress from the replay topic, and keeps a replay", async () => {
    const job = await sumsJob();
    await produce(job.topic, [event(61, "a"), event(1, "a"), event(121, "a")]);
    const running = startWeir(["run"], { ...job.env, AUDIT_CRON: "* * * * * *" });
    const span = async () =>
      (await withAdmin((admin) => admin.fetchTopicOffsets(`${job.env.KAFKA_GROUP_ID}-replay`)))[0]!;
    await running.waitForLog("Audit: Checked");
    await running.waitFor(() =>
      span().then(
        ({ high }) => high !== "0",
        () => false,
      ),
    );
    expect(await replay([], job.env)).toMatchObject({ takenIn: 1 });
    await produce(job.topic, [event(181, "a")]);
    await running.waitFor(async () => (await span()).low !== "0");
    expect(await replay([], job.env)).toMatchObject({ takenIn: 0, alreadyReplayed: 1 });
    await running.stop();
    expect(await audit(job.env, 0)).toMatchObject({ findings: [], summary: { points: 3 } });
  });
});
