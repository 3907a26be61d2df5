import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Partitioners } from "kafkajs";
import { describe, expect, it } from "vitest";
import { serve } from "../../connectors/storage/http.js";
import { s3SkipReason, startS3 } from "../../connectors/storage/s3.js";
import {
  assertSamePoints,
  createDatabase,
  emptyFolder,
  kafkaClient,
  onEnd,
  produce,
  startWeir,
  uniqueName,
} from "../../support/index.js";
import { event, jsonLines, point, replay, run, saved, SUMS, sumsJob, trim } from "../../support/sums-job.js";

function archived(folder: string) {
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((name) => name.endsWith(".ndjson"));
  for (const name of names) expect(name).toMatch(/^\d{4}-\d\d-\d\d\//);
  return names.sort().flatMap((name) => jsonLines(readFileSync(join(folder, name), "utf8")).map((it) => it.value));
}

describe.concurrent("the archive of dead letters", () => {
  it("stalls nothing while it fails, catches up, repeats nothing, and outlives the topic", async () => {
    const alerts: string[] = [];
    const ALERT_WEBHOOK_URL = await serve((body, response) => response.end(void alerts.push(body)));
    const folder = join(emptyFolder(), "archive");
    writeFileSync(folder, "a file is in the way");
    const job = await sumsJob({ DLQ_ARCHIVE_URL: folder, ALERT_WEBHOOK_URL });
    const late = [2, 3, 4].map((second) => event(second, "a"));
    await produce(job.topic, [event(1, "a"), event(61, "a"), late[0]!]);
    const running = startWeir(["run"], job.env);
    await running.waitFor(() => alerts.join().includes("Dead letters cannot be archived"));
    await produce(job.topic, [late[1]!, event(121, "a")]);
    await running.waitFor(async () => (await job.database.points("m")).length === 2);
    rmSync(folder);
    await running.waitFor(() => alerts.join().includes("The archive of dead letters has caught up"));
    expect(archived(folder)).toEqual(late.slice(0, 2));
    await running.stop();

    // As after a crash between an object and its cursor, or a deposed owner's last write.
    rmSync(join(folder, `${job.group}.cursor.json`));
    await produce(job.topic, [late[2]!]);
    await run(["run", "--drain"], job.env);
    expect(archived(folder)).toEqual(late);

    await trim(`${job.group}-dlq`);
    expect(await replay([folder], job.env)).toMatchObject({ takenIn: 3, repairedWindows: 1 });
    expect(await job.database.points("m")).toContainEqual(point(0, "a", 4, 4));
    expect(await replay([folder], job.env)).toMatchObject({ takenIn: 0, alreadyReplayed: 3 });
  });

  it("is complete in S3 at the end of a drain, and can be replayed from there", async ({ skip }) => {
    const reason = await s3SkipReason();
    skip(reason !== undefined, reason);
    const s3 = await startS3();
    onEnd(() => s3.stop());
    const url = `${s3.url}/letters`;
    const job = await sumsJob({ ...s3.env, DLQ_ARCHIVE_URL: url, SHUTDOWN_TIMEOUT: "1m" });
    await produce(job.topic, [event(1, "a"), event(61, "a"), event(2, "a", 5), "bad"]);
    await run(["run", "--drain"], job.env);
    expect(await replay([url, "--reason", "late"], job.env)).toMatchObject({ takenIn: 1 });
    assertSamePoints(await job.database.points("m"), [point(0, "a", 2, 6), point(1, "a", 1, 1)]);
  });

  it("waits at the end of a drain for every shard's letters, though an open transaction hides them", async () => {
    const folder = emptyFolder();
    const job = await sumsJob({ SHARDS: "3", DLQ_ARCHIVE_URL: folder, SHUTDOWN_TIMEOUT: "1m" }, 3);
    await produce(job.topic, ["first"]);
    await run(["run", "--drain"], job.env);
    const options = { transactionalId: uniqueName("producer"), createPartitioner: Partitioners.DefaultPartitioner };
    const producer = kafkaClient().producer(options);
    await producer.connect();
    onEnd(() => producer.disconnect());
    const open = await producer.transaction();
    await open.send({ topic: `${job.group}-dlq`, messages: [{ value: "never committed" }] });

    const bad = ["bad 0", "bad 1", "bad 2"];
    await produce(job.topic, bad, { partition: (index) => index });
    const draining = startWeir(["run", "--drain"], job.env);
    await draining.waitFor(async () => (await job.status()).ledger.rejected === 4);
    await draining.waitFor(async () => (await job.status()).replicas === 0);
    expect(archived(folder)).toEqual(["first"]);
    await open.abort();
    expect(await draining.exit).toMatchObject({ code: 0, stderr: expect.not.stringContaining("may lack") });
    expect(archived(folder).sort()).toEqual([...bad, "first"]);
  });

  it("holds the letters of a file too", async () => {
    const folder = emptyFolder();
    const input = saved([event(1, "a"), event(2, "a", "x"), event(61, "a"), event(3, "a")].join("\n"));
    const env = { ...SUMS, ...(await createDatabase()).env, DLQ_ARCHIVE_URL: folder };
    await run(["run", input], env);
    expect(archived(folder)).toEqual([event(2, "a", "x"), event(3, "a")]);
    const refused = await startWeir(["run", input], { ...env, DLQ_FILE: "/dev/null" }).exit;
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining("is no regular file") });
  });
});
