import { pathToFileURL } from "node:url";
import { describe, expect, it } from "vitest";
import { serve } from "../../connectors/storage/http.js";
import { awsEnv } from "../../connectors/storage/s3.js";
import { assertSamePoints, produce, startWeir, weir } from "../../support/index.js";
import { event, point, run, saved, sumsJob, T0 } from "../../support/sums-job.js";

const times = <T>(count: number, make: (at: number) => T) => Array.from({ length: count }, (_, at) => make(at));

describe.concurrent("a job that meets failures", () => {
  it("has only the one conflicting point among 5,000 refused", async () => {
    const job = await sumsJob({ AGGREGATES: "count() as count, sum(n) as total, max(odd) as odd" });
    await job.database.write([`m,host=old odd="text" ${T0}`]);
    const odd = JSON.stringify({ ...JSON.parse(event(1, "h3333")), odd: 1 });
    await produce(
      job.topic,
      times(5000, (at) => (at === 3333 ? odd : event(1, `h${at}`))),
    );
    await run(["run", "--drain"], job.env);
    const stored = (await job.database.points("m")).filter(({ tags }) => tags.host !== "old");
    assertSamePoints(stored, times(5000, (at) => point(0, `h${at}`, 1, 1)).toSpliced(3333, 1));
    expect(await job.deadLetters()).toMatchObject([
      {
        text: `m,host=h3333 count=1i,total=1,odd=1 ${T0}`,
        headers: { "weir.error.reason": "sink", "weir.error.message": expect.stringContaining("field type conflict") },
      },
    ]);
  });

  it("halts at DLQ_HALT_RATIO with nothing rejected, and without it logs few lines with exact counts", async () => {
    const job = await sumsJob();
    await produce(job.topic, [...times(300, () => event(1, "a")), ...times(700, () => '{"ts":1}')]);
    const halted = await run(["run", "--drain"], { ...job.env, DLQ_HALT_RATIO: "0.5" }, 1);
    expect(halted.logs.at(-1)!.msg).toContain("300 of the last 600 events were rejected, which reaches DLQ_HALT_RATIO");
    expect((await job.status()).ledger.rejected).toBe(0);

    const startedMs = Date.now();
    const running = startWeir(["run"], job.env);
    await running.waitForLog("700 dead letters (time)");
    for (let round = 0; round < 5; round++)
      await produce(
        job.topic,
        times(20, () => '{"ts":2}'),
      );
    await produce(job.topic, [event(61, "a")]);
    await running.waitFor(async () => (await job.database.points("m")).length > 0);
    const lines = (await running.stop()).logs.filter(({ reason }) => reason === "time");
    expect(lines.reduce((sum, { count }) => sum + Number(count), 0)).toBe(800);
    expect(lines.length).toBeLessThanOrEqual(2 + (Date.now() - startedMs) / 10_000);
    expect(await job.deadLetters()).toHaveLength(800);
  });

  it("alerts by webhook and SNS, and reports the recovery", async () => {
    const hooked: string[] = [];
    const published: string[] = [];
    const webhook = await serve((body, response) => response.end(void hooked.push(JSON.parse(body).text)));
    const sns = await serve((body, response) => {
      published.push(new URLSearchParams(body).get("Message")!);
      response.end("<PublishResponse><PublishResult/></PublishResponse>");
    });
    const ALERT_SNS_TOPIC = "arn:aws:sns:us-east-1:123456789012:alerts";
    const job = await sumsJob({ ...awsEnv(sns), ALERT_SNS_TOPIC, ALERT_WEBHOOK_URL: webhook });
    await job.database.query(`DROP DATABASE "${job.database.name}"`);
    await produce(job.topic, [event(1, "a"), "bad", "worse", event(61, "a")]);
    const running = startWeir(["run"], job.env);
    const told = (pattern: RegExp) => running.waitFor(() => [hooked, published].every((it) => pattern.test(it.join())));
    await told(/InfluxDB takes no writes: .*database not found.*\n {2}What to do: Create it/);
    await told(/2 dead letters \(decode\).*\n {2}What to do: Run `weir dlq export --reason decode`/);
    await job.database.query(`CREATE DATABASE "${job.database.name}"`);
    await told(/Recovered after .*: InfluxDB takes writes again/);
    assertSamePoints(await job.database.points("m"), [point(0, "a", 1, 1)]);
  });

  it("goes on, and stops cleanly, while an alert channel never answers", async () => {
    let posts = 0;
    const job = await sumsJob({ ALERT_WEBHOOK_URL: await serve(() => posts++) });
    await produce(job.topic, [event(1, "a"), "bad"]);
    const running = startWeir(["run"], job.env);
    await running.waitFor(() => posts > 0);
    await produce(job.topic, [event(61, "a")]);
    await running.waitFor(async () => (await job.database.points("m")).length > 0);
    expect((await running.stop()).code).toBe(0);
  });

  it("exits 1 at a bug, with no restart and no dead letter, and the next run is exact", async () => {
    const job = await sumsJob();
    await produce(job.topic, [event(1, "a"), event(2, "boom")]);
    // The fault strikes as the point is made.
    const bug = `const { join } = Array.prototype;
      Array.prototype.join = function (glue) {
        if (this[0] === "m,host=boom") throw new TypeError("a planted bug in " + this[0]);
        return join.call(this, glue);
      };`;
    const nodeArgs = ["--import", pathToFileURL(saved(bug, "bug.mjs")).href];
    const crashed = await weir(["run", "--drain"], { ...job.env, LOG_LEVEL: "debug" }, { nodeArgs });
    expect(crashed.code, crashed.stderr).toBe(1);
    expect(crashed.logs.at(-1)).toMatchObject({ level: "fatal", msg: expect.stringContaining("Weir has a bug") });
    expect(crashed.stderr).toMatch(/TypeError.*at .*bug\.mjs:3/);
    expect(crashed.stderr).not.toContain("boom");
    expect(crashed.stderr).not.toMatch(/Restarting|dead letter/);
    await run(["run", "--drain"], job.env);
    assertSamePoints(await job.database.points("m"), [point(0, "a", 1, 1), point(0, "boom", 1, 1)]);
  });
});
