import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { describe, expect, it } from "vitest";
import { newJob } from "../../support/job.js";
import { findProgram } from "../../stack/index.js";
import { onEnd, produce, startProxy, weir } from "../../support/index.js";
import { metricsIn, startReplica } from "./admin.js";

const promtool = await findProgram("promtool");

const TOKEN = "open-sesame";
const KEY = "customer-4711";
const MARKUP = `<img src=x onerror="document.title='run'"></pre><b id="injected">&amp; ${KEY}`;
const SETTINGS = {
  TIME_FIELD: "time",
  GROUP_BY: "user",
  WINDOW_SIZE: "1m",
  WINDOW_GRACE: "0s",
  IDLE_TIMEOUT: "off",
  CHECKPOINT_MIN_PAUSE: "100ms",
  BATCH_FREQ_MS: "50",
  RETRY_FREQ_MS: "100",
  RETRY_MAX_MS: "200",
  ADMIN_TOKEN: TOKEN,
};
const OUTAGE = /^InfluxDB unreachable for \d+ s; 2 points are safe in checkpoint \d+$/;

const event = (clock: string, user = KEY) => JSON.stringify({ time: `2024-05-01T${clock}Z`, user });

/** A replica that has read three events and one that is no JSON. Its first window has two points. */
async function busyReplica(influx: "pass" | "refuse") {
  const job = await newJob(SETTINGS);
  job.proxy.set(influx);
  await produce(job.topic, [event("10:00:01"), event("10:00:02", "bo"), MARKUP, event("10:01:01")]);
  const replica = await startReplica(job.env);
  await replica.until(({ ledger, retries }) => (influx === "pass" ? ledger?.written === 2 : retries > 0));
  return { job, replica };
}

async function takePort(port: number): Promise<number> {
  const server = createServer();
  try {
    await once(server.listen(port, "127.0.0.1"), "listening");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EADDRINUSE") return port;
    throw error;
  }
  onEnd(() => server.close());
  return (server.address() as AddressInfo).port;
}

describe.concurrent("the HTTP server", () => {
  it("names the cause of an InfluxDB outage everywhere, and both probes stay 200", async () => {
    const { job, replica } = await busyReplica("refuse");
    expect((await replica.status()).headline).toMatch(OUTAGE);
    expect(/<h1>(.*)<\/h1>/.exec(await (await replica.get("/")).text())?.[1]).toMatch(OUTAGE);
    expect(await replica.probes()).toEqual([200, 200]);
    expect(await replica.metrics()).toMatchObject({
      'weir_problem{cause="influxdb_unreachable"}': 1,
      'weir_problem{cause="influxdb_denied"}': 0,
      'weir_role{role="owner"}': 1,
      'weir_events_total{outcome="aggregated"}': 3,
      'weir_dead_letters_total{reason="decode"}': 1,
      [`weir_partition_watermark_seconds{topic="${job.topic}",partition="0"}`]: 1_714_557_661,
      [`weir_partition_holds_window{topic="${job.topic}",partition="0"}`]: 1,
      weir_buffered_points: 2,
    });
    await replica.process.waitFor(async () => OUTAGE.test((await job.status()).headline));
    expect((await weir(["status"], job.env)).stdout.split("\n")[0]).toMatch(OUTAGE);

    job.proxy.set("pass");
    await replica.until(({ headline, ledger }) => headline === "Up to date" && ledger.written === 2);
    expect(await replica.metrics()).toMatchObject({
      'weir_problem{cause="influxdb_unreachable"}': 0,
      'weir_points_total{outcome="written"}': 2,
    });
    await replica.process.waitFor(async () => (await job.status()).headline === "Up to date");
    expect((await replica.process.stop()).code).toBe(0);
    expect((await job.status()).headline).toBe("Stopped");
  });

  it("shows events' text to the token alone, and a standby is ready", async () => {
    const { job, replica } = await busyReplica("pass");
    for (const path of ["/", "/api/status", "/metrics", `/api/status?token=${TOKEN}`]) {
      expect(await (await replica.get(path)).text(), path).not.toMatch(/customer-4711|img src|open-sesame/);
    }
    expect((await replica.status(TOKEN)).lastDeadLetters).toMatchObject([{ reason: "decode", value: MARKUP }]);
    for (const wrong of ["open", `${TOKEN}!`]) expect((await replica.get("/api/status", wrong)).status).toBe(401);
    expect((await replica.get("/nothing")).status).toBe(404);
    expect((await fetch(replica.url, { method: "POST" })).status).toBe(405);
    expect(replica.process.stderr).not.toContain(TOKEN);

    const standby = await startReplica({ ...job.env, ADMIN_TOKEN: undefined });
    await standby.until(({ headline }) => headline === "Standing by");
    expect(await standby.probes()).toEqual([200, 200]);
    expect(await standby.status(TOKEN)).not.toHaveProperty("lastDeadLetters");
    expect(await standby.metrics()).toMatchObject({ 'weir_role{role="standby"}': 1, 'weir_role{role="owner"}': 0 });
  });

  it("serves every metric that the rules, the dashboard and the docs name, clean under promtool", async ({ skip }) => {
    const text = await (await busyReplica("pass")).replica.scrape();
    const served = metricsIn(text);
    // The test of a job with shards sees to theirs.
    const namesIn = (source: string) => metricsIn(source).filter((name) => !name.startsWith("weir_shard"));
    for (const file of ["deploy/prometheus/alerts.yml", "deploy/grafana/dashboards/weir.json"]) {
      const named = namesIn(readFileSync(file, "utf8"));
      expect(named.length).toBeGreaterThan(5);
      expect(served).toEqual(expect.arrayContaining(named));
    }
    expect(namesIn(readFileSync("docs/monitoring.md", "utf8"))).toEqual(served);

    skip(promtool.skipReason !== undefined, promtool.skipReason);
    const lint = spawnSync(promtool.path, ["check", "metrics"], { input: text, encoding: "utf8" });
    expect(lint).toMatchObject({ status: 0, stdout: "", stderr: "" });
  });

  it("is alive but not ready while Kafka cannot be reached, and takes a free port if 9464 is in use", async () => {
    const [job, kafka] = await Promise.all([newJob(SETTINGS), startProxy(await takePort(0)), takePort(9464)]);
    kafka.set("refuse");
    const replica = await startReplica({ ...job.env, KAFKA_BROKERS: kafka.address, HTTP_PORT: undefined });
    expect(await replica.process.waitForLog("Port 9464 is in use")).toMatchObject({ level: "warn" });
    expect((await replica.until(({ health }) => health === "problem")).headline).toMatch(/^Kafka failing for \d+ s$/);
    expect(await replica.probes()).toEqual([200, 503]);
  });

  it("refuses a port that was asked for and is in use", async () => {
    const [job, port] = await Promise.all([newJob(SETTINGS), takePort(0)]);
    const { code, stderr } = await weir(["run"], { ...job.env, HTTP_PORT: String(port) });
    expect(stderr).toMatch(new RegExp(`HTTP_PORT.*${port} is in use`));
    expect(code).toBe(2);
  });
});
