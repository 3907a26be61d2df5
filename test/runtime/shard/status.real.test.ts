import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { metricsIn, startReplica } from "../../app/admin/admin.js";
import { newJob } from "../../support/job.js";
import { emptyFolder, produce, weir } from "../../support/index.js";

const SETTINGS = {
  ...{ SHARDS: "3", TIME_FIELD: "time", GROUP_BY: "user", WINDOW_SIZE: "1m", WINDOW_GRACE: "0s", IDLE_TIMEOUT: "off" },
  ...{ CHECKPOINT_MIN_PAUSE: "100ms", BATCH_FREQ_MS: "50", RETRY_FREQ_MS: "100", RETRY_MAX_MS: "200" },
};
const inTurn = { partition: (index: number) => index % 3 };
const event = (clock: string, user: string) => JSON.stringify({ time: `2024-05-01T${clock}Z`, user });
const shardsOn = (status: any): number[] => status.shards?.flatMap((it: any) => (it.isHere ? it.shard : [])) ?? [];

function archived(folder: string): string[] {
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".ndjson"));
  const lines = names.flatMap((name) => readFileSync(join(folder, name), "utf8").trimEnd().split("\n"));
  return lines.map((line) => JSON.parse(line).value).sort();
}

it("shows a job of three shards on two replicas as one, and archives its letters from one of them", async () => {
  const job = await newJob(SETTINGS, { partitions: 3 });
  job.proxy.set("refuse");
  // An archive for each replica shows which of them wrote.
  const start = async (folder: string) => ({
    folder,
    ...(await startReplica({ ...job.env, DLQ_ARCHIVE_URL: folder })),
  });
  const both = await Promise.all([start(emptyFolder()), start(emptyFolder())]);
  const [first, second] = await both[0].process.waitFor(async () => {
    const all = await Promise.all(both.map((it) => it.status()));
    const [a, b] = all.map(shardsOn) as [number[], number[]];
    const isSettled = all.every(({ headline }) => headline === "Up to date") && a.length + b.length === 3;
    return isSettled && (a.includes(0) ? both : ([both[1], both[0]] as const));
  });

  const users = Array.from({ length: 30 }, (_, at) => event("10:00:01", `user-${at}`));
  const bad = ["bad 0", "bad 1", "bad 2"];
  await produce(job.topic, [...users, ...bad, ...bad.map(() => event("10:01:01", "last"))], inTurn);
  const outage = /^InfluxDB unreachable for \d+ s; 30 points are safe in the checkpoints of shards 0, 1 and 2$/;
  await first.until(({ ledger, problems }) => ledger.buffered === 30 && problems.length > 0);
  await first.process.waitFor(async () => outage.test((await job.status()).headline));
  for (const { process } of both) await process.waitForLog("InfluxDB takes no writes");
  job.proxy.set("pass");

  const ledger = { events: 36, aggregated: 33, rejected: 3, points: 30, written: 30 };
  const closedThroughMs = Date.parse("2024-05-01T10:01:00Z");
  const shards = [0, 1, 2].map((shard) => ({ shard, lag: 0, buffered: 0, closedThroughMs, silentForMs: null }));
  for (const replica of both) {
    const status = await replica.until((it) => it.headline === "Up to date" && it.ledger.written === 30);
    expect(status).toMatchObject({ ledger, shards, partitions: { length: 3 } });
    const page = await (await replica.get("/")).text();
    for (const { process } of both) expect(page).toContain(`, pid ${process.process.pid}<`);
    expect(page.match(/<span class="tag">here</g)).toHaveLength(shardsOn(status).length);
    await replica.process.waitForLog("InfluxDB takes writes again");
    expect(replica.process.stderr.match(/InfluxDB takes (?:no writes:|writes again)/g)).toHaveLength(2);
  }

  const metrics = await Promise.all(both.map((it) => it.metrics()));
  const sum = (name: string) => metrics.reduce((sum, it) => sum + (it[name] ?? 0), 0);
  const counters = ["events_read_total", 'points_total{outcome="written"}', 'dead_letters_total{reason="decode"}'];
  expect(counters.map((name) => sum(`weir_${name}`))).toEqual([36, 30, 3]);
  expect(metrics.map((it) => it['weir_ledger_events{outcome="aggregated"}'])).toEqual([33, 33]);
  expect(metrics.flatMap(Object.keys).filter((name) => name.startsWith("weir_shard_lag"))).toHaveLength(3);
  const served = metricsIn(await first.scrape());
  expect(metricsIn(readFileSync("docs/monitoring.md", "utf8"))).toEqual(served);
  for (const file of ["deploy/prometheus/alerts.yml", "deploy/grafana/dashboards/weir.json"]) {
    expect(served).toEqual(expect.arrayContaining(metricsIn(readFileSync(file, "utf8"))));
  }

  await first.process.waitFor(async () => (await job.status()).ledger.written === 30);
  const { stdout } = await weir(["status"], job.env);
  expect(stdout).toMatch(/^Up to date\n[^]* in 3 shards, running on 2 replicas\n/);
  expect(stdout.match(/^[012] +\d+, \d+ s ago +2024-05-01T10:01:00Z +1 +0 +\d+ +0$/gm)).toHaveLength(3);

  await first.process.waitFor(() => archived(first.folder).length === 3);
  expect([archived(first.folder), archived(second.folder)]).toEqual([bad, []]);

  expect((await first.process.stop()).stderr).toMatch(/Stopped\. 36 events.* 30 written.* last heard from shard/);
  await produce(job.topic, ["bad 3"]);
  await second.process.waitFor(() => archived(second.folder).length === 4);
  expect(archived(second.folder)).toEqual([...bad, "bad 3"]);
});
