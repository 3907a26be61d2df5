import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { event, exported, ndjson, point, replay, run, saved, sumsJob, T0, trim } from "../../support/sums-job.js";
import { serve } from "../../connectors/storage/http.js";
import { assertSamePoints, createTopic, produce, startWeir, withAdmin } from "../../support/index.js";

describe.concurrent("weir dlq replay", () => {
  it("corrects a running job's open and closed windows, and answers each failure once", async () => {
    const job = await sumsJob({ GROUP_BY: "key() as host" });
    const keyed = (value: string) => ({ key: "a", value });
    await produce(job.topic, [event(1, "", 1), event(2, "", "two"), event(61, "", 10), event(62, "", "x")].map(keyed));
    const running = startWeir(["run"], job.env);
    await running.waitFor(async () => (await job.database.points("m")).length > 0);
    const [closed, open] = await exported(job.env);

    const stillBad = ndjson([
      { ...closed, value: event(2, "", "too") },
      { id: open.id, value: event(62, "", 20) },
    ]);
    const saveOfWindows = Buffer.from(`\ufeff${stillBad.replaceAll("\n", "\r\n")}`, "utf16le");
    expect(await replay([saved(saveOfWindows)], job.env, 1)).toMatchObject({
      takenIn: 1,
      repairedWindows: 0,
      failedAgain: 1,
      failures: [{ id: closed.id, reason: "type", message: expect.stringContaining("too") }],
    });
    const withOtherAttempts = stillBad.replace('"attempts":1', '"attempts":2');
    expect(await replay(["-"], job.env, 0, withOtherAttempts)).toMatchObject({ takenIn: 0, alreadyReplayed: 2 });
    expect((await exported(job.env, "--all")).map(({ id, attempts, state }) => [id, attempts, state])).toEqual([
      [closed.id, 1, "superseded"],
      [open.id, 1, "replayed"],
      [closed.id, 2, "open"],
    ]);

    const good = gzipSync(ndjson([{ ...closed, attempts: 99, value: JSON.parse(event(2, "", 2)) }]));
    expect(await replay([saved(good, "good.gz")], job.env)).toMatchObject({ takenIn: 1, repairedWindows: 1 });
    await produce(job.topic, [keyed(event(121, ""))]);
    await running.waitFor(async () => (await job.database.points("m")).length === 2);
    assertSamePoints(await job.database.points("m"), [point(0, "a", 2, 3), point(1, "a", 2, 30)]);
    await running.stop();
    expect((await job.status()).ledger).toMatchObject({ events: 5, aggregated: 5, rejected: 0 });
  });

  it("refuses a faulty file whole, a job with no checkpoint, and a rewrite on InfluxDB 3", async () => {
    const job = await sumsJob();
    expect((await run(["dlq", "replay"], job.env, 1)).stderr).toContain("has no live checkpoint");
    await produce(job.topic, [event(1, "a"), "bad 1", "bad 2", "bad 3"]);
    await run(["run", "--drain"], job.env);
    const [first, second, third] = await exported(job.env);
    const good = { ...first, value: event(2, "a", 5) };
    const lines = [
      good,
      // As an older job on the same topic might have exported it.
      { ...first, id: `${job.topic}:0:0:0`, offset: 0, time: "2020-01-01T00:00:00Z", value: event(1, "a") },
      { ...second, value: `[${event(3, "a")},${event(4, "a")}]` },
      { ...third, value: "[]" },
      { ...first, value: event(2, "a", 6) },
    ];
    const { stderr } = await run(["dlq", "replay", "-"], job.env, 1, `${ndjson(lines)}\n{"id":\n`);
    expect(stderr).toMatch(/stdin, line 2: the job has no dead letter/);
    expect(stderr).toMatch(/line 3: its value holds 2 events/);
    expect(stderr).toMatch(/line 4: its value holds no event/);
    expect(stderr).toMatch(/line 5: stdin, line 1 gives other bytes/);
    expect(stderr).toMatch(/line 7: it is not JSON/);
    expect(stderr).toContain("Nothing was replayed: correct or remove 5 lines.");

    const file = saved(ndjson([good, { id: second.id, value: null }]));
    const version3 = await serve((_, response) => response.writeHead(200, { "x-influxdb-version": "3.2.1" }).end("{}"));
    const refused = await run(["dlq", "replay", file, "--same-influxdb"], { ...job.env, INFLUX_URL: version3 }, 2);
    expect(refused.stderr).toContain("REPAIR_MEASUREMENT: is needed on InfluxDB 3");
    expect(await replay([file, "--dry-run"], job.env)).toEqual({ wouldReplay: 2, alreadyReplayed: 0, refused: 0 });
    expect(await withAdmin((admin) => admin.listTopics())).not.toContain(`${job.group}-replay`);

    expect(await replay([file], { ...job.env, REPAIR_MEASUREMENT: "fixed" })).toMatchObject({ takenIn: 2 });
    assertSamePoints(await job.database.points("m"), [point(0, "a", 1, 1)]);
    assertSamePoints(await job.database.points("fixed"), [point(0, "a", 2, 6, "fixed")]);
    expect((await job.status()).ledger).toMatchObject({ events: 4, aggregated: 2, filtered: 1, rejected: 1 });
  });

  it("replays a refused point as it is, and corrected", async () => {
    const job = await sumsJob();
    await job.database.write([`m,host=old total="text" ${T0}`]);
    await produce(job.topic, [event(1, "a", 4), event(2, "b", 5)]);
    await run(["run", "--drain"], job.env);
    const [a, b] = await exported(job.env, "--reason", "sink");
    const malformed = ndjson([
      { ...a, value: `${a.value}\n${b.value}` },
      { ...b, value: "m,host=b total=5" },
    ]);
    const { stderr } = await run(["dlq", "replay", "-"], job.env, 1, malformed);
    expect(stderr).toMatch(/line 1: a point's value must be one line[^]*line 2: its line has no time/);

    const corrected = (value: string) => ndjson([{ ...a, value: `${value} ${T0}` }]);
    expect(await replay(["-"], job.env, 1, corrected("m,host=a total=4i"))).toMatchObject({ failedAgain: 1 });
    expect(await replay(["-"], job.env, 0, corrected("other,host=a count=1i,total=4"))).toMatchObject({ takenIn: 1 });
    assertSamePoints(await job.database.points("other"), [point(0, "a", 1, 4, "other")]);

    await job.database.query("DROP MEASUREMENT m");
    expect(await replay(["--reason", "sink"], job.env)).toMatchObject({ takenIn: 1, failedAgain: 0 });
    assertSamePoints(await job.database.points("m"), [point(0, "b", 1, 5)]);
    expect((await job.status()).ledger).toMatchObject({ points: 2, written: 2, refused: 0 });
  });

  it("never puts a refused point's old line over what a repair or a rewrite has written", async () => {
    const job = await sumsJob();
    await job.database.write([`m,host=old total="text" ${T0}`]);
    await produce(job.topic, [
      event(1, "a b"),
      event(61, "a b"),
      event(2, "a b", 10),
      event(121, "c"),
      event(122, "c"),
    ]);
    await run(["run", "--drain"], job.env);
    await job.database.query("DROP MEASUREMENT m");
    const [first] = await exported(job.env, "--reason", "sink");
    expect(await replay(["--reason", "late"], job.env)).toMatchObject({ repairedWindows: 1 });
    expect(await replay(["-"], job.env, 0, ndjson([first]))).toMatchObject({ takenIn: 1 });
    assertSamePoints(await job.database.points("m"), [point(0, "a b", 2, 11)]);

    await produce(job.topic, [event(123, "c")]);
    await run(["reset", "--to", "earliest", "--rewrite", "--yes"], job.env);
    await run(["run", "--drain"], { ...job.env, WINDOW_GRACE: "5m" });
    expect(await replay(["--reason", "sink"], job.env)).toMatchObject({ takenIn: 0 });
    const points = [point(0, "a b", 2, 11), point(1, "a b", 1, 1), point(2, "c", 3, 3)];
    assertSamePoints(await job.database.points("m"), points);
  });

  it("repairs a window by the shape and the filter that it was made with", async () => {
    const job = await sumsJob({ ON_JOB_CHANGE: "rebuild" });
    await produce(job.topic, [event(1, "a"), event(61, "a"), event(2, "a", 10), event(3, "a", "x"), event(4, "a", 2)]);
    await run(["run", "--drain"], job.env);
    const changed = { ...job.env, WINDOW_SIZE: "10s", WHERE: "number(n) < 5" };
    await run(["run", "--drain"], changed);
    const outcome = await replay([], changed, 1);
    expect(outcome).toMatchObject({ takenIn: 2, repairedWindows: 1, failures: [{ reason: "type" }] });
    assertSamePoints(await job.database.points("m"), [point(0, "a", 3, 13), point(1, "a", 1, 1)]);
    expect((await job.status()).ledger).toMatchObject({ events: 5, aggregated: 4, rejected: 1 });
  });

  it("leaves a window alone whose records have expired or may have been compacted", async () => {
    const job = await sumsJob();
    await produce(job.topic, [event(1, "a"), event(61, "a"), event(121, "a"), event(2, "a"), event(62, "a")]);
    await run(["run", "--drain"], job.env);
    const [first, second] = await exported(job.env);
    await trim(job.topic, 1);
    const expired = await replay(["-"], job.env, 1, ndjson([first]));
    expect(expired.failures).toMatchObject([{ reason: "late", message: expect.stringContaining("have expired") }]);

    const configEntries = [{ name: "cleanup.policy", value: "compact" }];
    const resources = [{ type: 2, name: job.topic, configEntries }];
    await withAdmin((admin) => admin.alterConfigs({ validateOnly: false, resources }));
    const compacted = await replay(["-"], job.env, 1, ndjson([second]));
    expect(compacted.failures).toMatchObject([{ reason: "late", message: expect.stringContaining("is compacted") }]);
    assertSamePoints(
      await job.database.points("m"),
      [0, 1, 2].map((minute) => point(minute, "a", 1, 1)),
    );
  });

  it("fetches the rest of an oversized letter, and takes in a `limit` letter once the limit is raised", async () => {
    const job = await sumsJob({ MAX_GROUPS: "1" });
    await createTopic({ name: `${job.group}-dlq`, config: { "max.message.bytes": "8192" } });
    const large = (second: number) =>
      JSON.stringify({ ...JSON.parse(event(second, "b", 7)), note: "x".repeat(50_000) });
    await produce(job.topic, [event(1, "a"), `[${event(2, "a")},${large(3)}]`]);
    await run(["run", "--drain"], job.env);
    const [letter] = await exported(job.env);
    expect(letter).toMatchObject({ reason: "limit", offset: 1, index: 1, truncated_from: large(3).length });
    expect(letter.value.length).toBeLessThan(8192);

    const raised = { ...job.env, MAX_GROUPS: "2" };
    const huge = ndjson([{ id: letter.id, value: large(3).replace("x", "y".repeat(9_000_000)) }]);
    expect((await run(["dlq", "replay", "-"], raised, 1, huge)).stderr).toContain("(stdin, line 1) was not taken");
    expect(await replay(["-"], raised, 0, ndjson([letter]))).toMatchObject({ takenIn: 1, repairedWindows: 1 });
    assertSamePoints(await job.database.points("m"), [point(0, "a", 2, 2), point(0, "b", 1, 7)]);
  });
});
