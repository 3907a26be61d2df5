import { describe, expect, it } from "vitest";
import { startReplica } from "../../app/admin/admin.js";
import { serve } from "../../connectors/storage/http.js";
import { assertSamePoints, kafkaProxySkipReason, produce, startKafkaProxy, weir } from "../../support/index.js";
import { event, point, run, saved, SUMS, sumsJob, T0 } from "../../support/sums-job.js";

const MIB = 2 ** 20;
const times = <T>(count: number, make: (at: number) => T) => Array.from({ length: count }, (_, at) => make(at));

describe.concurrent("MAX_MEMORY", () => {
  it("stops a job whose windows pass it, and a start with more goes on exactly", async () => {
    const job = await sumsJob({ AGGREGATES: "count() as count, count_distinct(n) as total" });
    await produce(
      job.topic,
      times(8000, (at) => event(1, `h${at % 2}`, String(at).padStart(1000, "x"))),
    );
    const stopped = await run(["run", "--drain"], { ...job.env, MAX_MEMORY: "3MiB" }, 1);
    expect(stopped.logs.at(-1)!.msg).toMatch(
      /^The open windows have passed MAX_MEMORY \(3 MiB\)\. Those of query m take .* Raise MAX_MEMORY/,
    );
    const { ledger, memory, queries } = await job.status();
    expect(ledger.events).toBeGreaterThan(0);
    expect(ledger.events).toBeLessThan(8000);
    expect(memory.windows).toBeGreaterThan(Math.max(memory.limit, 1000 * ledger.events));
    expect(queries[0].memoryBytes).toBe(memory.windows);

    await run(["run", "--drain"], { ...job.env, MAX_MEMORY: "64MiB" });
    assertSamePoints(await job.database.points("m"), [point(0, "h0", 4000, 4000), point(0, "h1", 4000, 4000)]);
  });

  it("leaves large events in Kafka while a look-up hangs", async () => {
    let answer!: () => void;
    const isBack = new Promise<void>((resolve) => (answer = resolve));
    const url = await serve((_, response) => isBack.then(() => response.end("{}")));
    const job = await sumsJob({ ENRICH_URL: `${url}/{host}`, MAX_MEMORY: "8MiB" });
    const large = JSON.stringify({ ...JSON.parse(event(1, "a")), note: "x".repeat(50_000) });
    await produce(job.topic, [...times(600, () => large), event(61, "a")]);
    const replica = await startReplica(job.env);
    const { memory, ledger, lag } = await replica.until((status) => status.paused);
    expect(lag).toBeGreaterThan(400);
    expect(memory.lookups).toBeGreaterThan(50_000 * ledger.pending);
    expect(memory.lookups).toBeLessThan(8 * MIB);
    expect(await replica.metrics()).toMatchObject({
      'weir_memory_bytes{holder="lookups"}': memory.lookups,
      weir_memory_limit_bytes: 8 * MIB,
      weir_paused: 1,
    });
    expect(await (await replica.get("/")).text()).toContain("events that wait for a look-up");

    answer();
    await replica.until((status) => status.ledger.written === 1);
    assertSamePoints(await job.database.points("m"), [point(0, "a", 600, 600)]);
  });

  it("is not the only limit: a heap that fills gets Weir's message, and not V8's", async () => {
    const events = times(300_000, (at) => `{"time":${T0},"host":"h${at}"}\n`);
    const env = { ...SUMS, WINDOW_SLIDE: "30s", NODE_OPTIONS: "--max-old-space-size=64" };
    const { code, logs, stderr } = await weir(["preview", saved(events.join(""), "events.ndjson")], env);
    expect(code, stderr).toBe(1);
    expect(logs.at(-1)!.msg).toMatch(/^Node's heap of 64 MiB is nearly full\. .* query m .*--max-old-space-size=128/);
  });
});

it.skipIf(kafkaProxySkipReason())("SHUTDOWN_TIMEOUT ends a last checkpoint whose link has stalled", async () => {
  const proxy = await startKafkaProxy();
  const job = await sumsJob({ CHECKPOINT_MIN_PAUSE: "1h", CHECKPOINT_INTERVAL: "1h", SHUTDOWN_TIMEOUT: "300ms" });
  await produce(job.topic, [event(1, "a")]);
  const replica = await startReplica({ ...job.env, KAFKA_BROKERS: proxy.address });
  await replica.until((status) => status.ledger?.events === 1);
  proxy.set("hang");
  const { code, logs } = await replica.process.stop();
  expect(code).toBe(0);
  expect(logs.slice(-2).map(({ msg }) => msg)).toEqual([
    expect.stringContaining("SHUTDOWN_TIMEOUT has passed"),
    "Stopped with no last checkpoint. The one before it stands.",
  ]);
});
