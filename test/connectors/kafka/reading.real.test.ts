import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { describe, expect, it } from "vitest";
import { framed, startRegistry } from "../../formats/fake-registry.js";
import { newJob } from "../../support/job.js";
import { deleteRecordsBefore } from "./support.js";
import { influxSkipReason, startInflux } from "../../stack/index.js";
import {
  createDatabase,
  createTopic,
  type Env,
  onEnd,
  produce,
  startWeir,
  weir,
  withAdmin,
} from "../../support/index.js";
import { certificate } from "../../support/certificates.js";
import { check } from "../../operations/check/commands.js";
import { countsIn, eventsAt, SMALL_JOB, timeAt } from "./small-job.js";

const noInflux = await influxSkipReason();

async function drain(env: Env) {
  const outcome = await weir(["run", "--drain"], env);
  expect(outcome.code, outcome.stderr).toBe(0);
  return outcome;
}

/** Two events in each of four minutes. */
async function filledJob(settings: Record<string, string> = {}) {
  const job = await newJob({ ...SMALL_JOB, ...settings });
  await produce(job.topic, eventsAt(0, 30, 60, 90, 120, 150, 180, 210));
  return job;
}

describe.concurrent("a job", () => {
  it("picks up a new topic that matches, and an added partition", async () => {
    const job = await newJob(SMALL_JOB);
    await produce(job.topic, eventsAt(0));
    const running = startWeir(["run"], { ...job.env, KAFKA_TOPICS: `/^${job.topic}/` });
    await running.waitForLog("Running on 1 partition");
    await withAdmin((admin) => admin.createPartitions({ topicPartitions: [{ topic: job.topic, count: 2 }] }));
    const other = await createTopic({ name: `${job.topic}-eu` });
    await produce(other, eventsAt(1, 60));
    await running.waitForLog(`Found the partition ${job.topic}:1`);
    await running.waitForLog(`Found the partition ${other}:0`);
    await produce(job.topic, eventsAt(2, 60), { partition: 1 });
    await produce(job.topic, eventsAt(60));
    expect(await running.waitFor(async () => (await countsIn(job.database))[0])).toBe(3);
  });

  it("starts at a time and stops at another, and skips the window that it sees in part", async () => {
    const job = await filledJob({ KAFKA_START_FROM: timeAt(20), KAFKA_STOP_AT: timeAt(180) });
    const { code, stderr } = await weir(["run"], job.env);
    expect(code, stderr).toBe(0);
    expect(stderr).toContain("writes the windows from 2020-01-01T00:01:00Z on");
    expect(await countsIn(job.database)).toEqual({ 1: 2, 2: 2 });
  });

  it.each([
    ["skip", { 2: 2, 3: 2 }],
    ["write", { 1: 1, 2: 2, 3: 2 }],
  ])("starts on an expired head with PARTIAL_WINDOWS=%s", async (choice, counts) => {
    const job = await filledJob({ PARTIAL_WINDOWS: choice });
    await deleteRecordsBefore(job.topic, 3);
    expect((await drain(job.env)).stderr.includes("began in mid-stream")).toBe(choice === "skip");
    expect(await countsIn(job.database)).toEqual(counts);
  });

  it("starts at the latest offsets once, and goes on from there", async () => {
    const job = await filledJob({ KAFKA_START_FROM: "latest", WINDOW_SIZE: "1ms" });
    expect((await drain(job.env)).stderr).toContain("began in mid-stream");
    const timeMs = Date.now();
    await produce(job.topic, [...eventsAt(240), JSON.stringify({ time: timeMs })]);
    await drain(job.env);
    expect(await job.database.points("m")).toMatchObject([{ timeMs, fields: { count: 1 } }]);
    expect((await job.status()).ledger).toMatchObject({ events: 2, partial: 1 });
  });

  it("says how many records expired unread, and goes on only when told to", async () => {
    const job = await filledJob();
    await drain(job.env);
    await produce(job.topic, eventsAt(240, 250, 260, 300));
    await deleteRecordsBefore(job.topic, 10);
    const loss = `2 unread records of ${job.topic}:0 expired`;
    const refused = await weir(["run", "--drain"], job.env);
    expect(refused.stderr).toMatch(new RegExp(`${loss}.*KAFKA_ON_DATA_LOSS=continue`));
    expect(refused.code).toBe(1);
    expect((await drain({ ...job.env, KAFKA_ON_DATA_LOSS: "continue" })).stderr).toContain(loss);
    expect(await countsIn(job.database)).toEqual({ 0: 2, 1: 2, 2: 2, 3: 2, 4: 1, 5: 1 });
  });

  it("names a misspelt path in its log", async () => {
    const job = await newJob({ ...SMALL_JOB, GROUP_BY: "geo.contry" });
    await produce(job.topic, Array(1000).fill(JSON.stringify({ time: timeAt(0), geo: { country: "NL" } })));
    const { level, msg } = await startWeir(["run"], job.env).waitForLog("No event has a value at geo.contry");
    expect([level, msg]).toEqual(["warn", expect.stringContaining("Did you mean geo.country?")]);
  });

  it("waits out a schema registry that is down", async () => {
    const registry = await startRegistry();
    onEnd(registry.close);
    const schema = JSON.stringify({ type: "record", name: "E", fields: [{ name: "time", type: "string" }] });
    const id = registry.register({ schema });
    const job = await newJob({ ...SMALL_JOB, INPUT_FORMAT: "avro", SCHEMA_REGISTRY_URL: registry.url });
    const times = [0, 1, 60].map((seconds) => Buffer.from(timeAt(seconds)));
    await produce(
      job.topic,
      times.map((time) => ({ value: framed(id, Buffer.of(time.length * 2), time) })),
    );
    registry.failures.push(0, ...Array<number>(100).fill(503));
    const running = startWeir(["run"], job.env);
    await running.waitForLog("answers HTTP 503");
    registry.failures.length = 0;
    await running.waitForLog("The schema registry is back");
    expect(await running.waitFor(async () => (await countsIn(job.database))[0])).toBe(2);
  });

  it("writes to an InfluxDB with a password, behind a path prefix and a private CA", async ({ skip }) => {
    skip(noInflux !== undefined, noInflux);
    const admin = { username: "admin", password: "p@ss:w ord" };
    const influx = await startInflux({ admin });
    onEnd(() => influx.close());
    const database = await createDatabase({ url: influx.url, version: 1, ...admin });
    const authority = await certificate("/CN=authority");
    const pem = readFileSync((await certificate("/CN=proxy", authority)).bothFile);
    const proxy = createServer({ key: pem, cert: pem }, (incoming, response) => {
      const { url = "", method, headers } = incoming;
      if (!url.startsWith("/influx/")) return void response.writeHead(404).end();
      const onward = request(influx.url + url.slice("/influx".length), { method, headers, agent: false }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode!, answer.headers)),
      );
      incoming.pipe(onward);
    });
    await once(proxy.listen(0, "127.0.0.1"), "listening");
    onEnd(() => proxy.close().closeAllConnections());
    const INFLUX_URL = `https://127.0.0.1:${(proxy.address() as AddressInfo).port}/influx`;
    const { env } = await filledJob({ ...database.env, INFLUX_URL, INFLUX_SSL_CA: authority.certFile });

    const wrong = await check({ ...env, INFLUX_PASSWORD: "s3cret" });
    expect(wrong.troubles).toEqual([expect.stringMatching(/^fault influxdb: .*401.*INFLUX_PASSWORD/)]);
    expect(wrong.output).not.toContain("s3cret");
    expect((await check({ ...env, INFLUX_SSL_CA: "" })).troubles).toEqual([expect.stringContaining("INFLUX_SSL_CA")]);
    await drain(env);
    expect(await countsIn(database)).toEqual({ 0: 2, 1: 2, 2: 2, 3: 2 });
  });
});
