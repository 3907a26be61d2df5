import { describe, expect, it } from "vitest";
import { startReplica } from "../../app/admin/admin.js";
import { kafkaProxySkipReason, produce, startKafkaProxy, weir } from "../../support/index.js";
import { serve } from "../../connectors/storage/http.js";
import { newJob } from "../../support/job.js";

const FAST = { WINDOW_SIZE: "1m", WINDOW_GRACE: "0s", CHECKPOINT_MIN_PAUSE: "100ms", BATCH_FREQ_MS: "50" };
const event = (minute: number) => JSON.stringify({ time: `2024-05-01T10:0${minute}:00Z`, user: "customer-4711" });

describe.concurrent("the verdict", () => {
  it("of a misspelt TIME_FIELD is the same everywhere, fails no probe, and goes with the fault", async () => {
    const alerts: string[] = [];
    const ALERT_WEBHOOK_URL = await serve((body, response) => response.end(void alerts.push(JSON.parse(body).text)));
    const job = await newJob({ ...FAST, TIME_FIELD: "tiem", ALERT_WEBHOOK_URL });
    await produce(job.topic, Array<string>(682).fill(event(0)));
    const replica = await startReplica(job.env);
    const headline = "682 of the last 682 events were rejected: their time is missing or unreadable (at tiem)";
    const { findings } = await replica.until((it) => it.headline === headline);
    expect(await (await replica.get("/")).text()).toContain(`<title>${headline}`);
    expect(await replica.probes()).toEqual([200, 200]);
    expect(await replica.metrics()).toMatchObject({
      'weir_health{health="problem"}': 1,
      'weir_problem{cause="events_rejected"}': 1,
    });
    await replica.process.waitFor(() => alerts.join().includes(`${headline}\n  What to do: ${findings[0].remedy}`));
    expect((await job.status()).findings[0]).toEqual(findings[0]);
    const { stdout } = await weir(["status"], job.env);
    expect(stdout).toContain(`${headline}\n  What to do: ${findings[0].remedy}\n`);
    expect(stdout + alerts.join() + replica.process.stderr).not.toContain("customer-4711");

    await replica.process.stop();
    expect(await job.status()).toMatchObject({
      findings: expect.arrayContaining([expect.objectContaining({ cause: "no_owner" })]),
    });
    await produce(job.topic, [event(1), event(2)]);
    const mended = await startReplica({ ...job.env, TIME_FIELD: "time", ON_JOB_CHANGE: "rebuild" });
    expect(await mended.until(({ ledger }) => ledger?.written > 0)).toMatchObject({ findings: [] });
  });

  it("advises the INPUT_FORMAT, and the FROM of a query, that mend the job", async () => {
    const sql = (topic: string) => `SELECT count() INTO n FROM "${topic}" GROUP BY time(1m)`;
    const job = await newJob({ TIME_FIELD: "time", ON_JOB_CHANGE: "rebuild", CHECKPOINT_MIN_PAUSE: "100ms" });
    const run = async (env: object, holds: (status: any) => unknown) => {
      const replica = await startReplica({ ...job.env, ...env });
      await replica.until(({ role }) => role === "owner");
      await produce(job.topic, Array<string>(5).fill("2024-05-01T10:00:00Z,a"));
      return replica.until(holds).finally(() => replica.process.stop());
    };
    const advises = (words: string) => (status: any) => status.findings[0]?.remedy.includes(words);
    await run({ KAFKA_TOPICS: `/^${job.topic}/`, QUERIES: sql(`${job.topic}-s`) }, advises("the query's FROM"));
    await run({ QUERIES: sql(job.topic) }, advises("correct INPUT_FORMAT"));
    const mended = { QUERIES: sql(job.topic), INPUT_FORMAT: "csv", CSV_COLUMNS: "time,user" };
    await run(mended, ({ health, ledger }) => health === "ok" && ledger.aggregated >= 5);
  });

  it("tells of a write that hangs long before it times out", async () => {
    const job = await newJob({ ...FAST, TIME_FIELD: "time", WRITE_TIMEOUT: "5m" });
    job.proxy.set("hang");
    await produce(job.topic, [event(0), event(1)]);
    const replica = await startReplica(job.env);
    const hangs = /^InfluxDB not answering for \d+ s; 1 point is safe in checkpoint \d+$/;
    expect((await replica.until(({ health }) => health === "problem")).headline).toMatch(hangs);
    await replica.process.waitFor(async () => hangs.test((await job.status()).headline));
  });

  it("tells of a standby that cannot reach Kafka", async ({ skip }) => {
    skip(kafkaProxySkipReason() !== undefined, kafkaProxySkipReason());
    const job = await newJob({ ...FAST, TIME_FIELD: "time" });
    await (await startReplica(job.env)).until(({ role }) => role === "owner");
    const kafka = await startKafkaProxy();
    const standby = await startReplica({ ...job.env, KAFKA_BROKERS: kafka.address });
    await standby.until(({ headline }) => headline === "Standing by");
    kafka.set("refuse");
    expect((await standby.until(({ health }) => health === "problem")).headline).toMatch(/^Kafka failing for \d+ s$/);
    expect(await standby.metrics()).toMatchObject({ 'weir_problem{cause="kafka_failing"}': 1 });
    expect(await standby.probes()).toEqual([200, 200]);
    kafka.set("pass");
    await standby.until(({ headline }) => headline === "Standing by");
  });

  it("tells of a topic that does not exist", async () => {
    const job = await newJob({ ...FAST, TIME_FIELD: "time" });
    const replica = await startReplica({ ...job.env, KAFKA_TOPICS: `${job.topic}-s` });
    const headline = `Kafka has no topic ${job.topic}-s`;
    const { findings } = await replica.until((it) => it.headline === headline);
    expect(findings[0].remedy).toContain("correct KAFKA_TOPICS (with ON_JOB_CHANGE=rebuild)");
    await replica.process.waitFor(async () => (await job.status()).headline === headline);
    await replica.process.stop();
    const mended = await startReplica({ ...job.env, ON_JOB_CHANGE: "rebuild" });
    await mended.until((it) => it.headline === "Up to date" && it.partitions.length > 0);
  });
});
