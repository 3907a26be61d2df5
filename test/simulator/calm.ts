// What a scenario begins with: a job that meets no faults, and traffic that owes nothing to chance.
import type { Settings } from "../../src/config/settings.js";
import type { Cluster } from "./cluster.js";
import { AMPLE_MEMORY, drawPlan, type Plan, START_MS } from "./plan.js";
import { Log, Topic } from "./topic.js";
import type { Habit, Traffic } from "./traffic.js";

export const calm: Plan = {
  ...drawPlan(0),
  ...{ shape: "live", partitions: 1, addsPartition: false, checkpoints: "on", transactional: true, replays: 0 },
  ...{ rebuilds: false, drains: false, idleMs: 12_000, maxSkewMs: 3_600_000, maxBuffered: 1000 },
  ...{ start: "earliest", audits: false, rebuiltQuery: undefined, refuses: false, deduplicate: undefined },
  ...{ lists: [], switchesToSql: false, topics: ["in"], memory: AMPLE_MEMORY },
  job: { sizeMs: 6000, graceMs: 0 },
  settings: { BATCH_SIZE: "1", CHECKPOINT_INTERVAL: "2s", CHECKPOINT_MIN_PAUSE: "500ms", RETRY_MAX_MS: "500" },
};

export const data = (timeMs: number, more = {}) =>
  JSON.stringify({ t: timeMs, k: "k1", u: "u1", v: 1, kind: "data", ...more });

/** One partition with an event in every `gapMs`, and after it any that are `empty`. */
export function steady(
  count: number,
  { topic = "in", empty = 0, fromMs = START_MS, gapMs = 1000, text = (ms: number, _at: number) => data(ms) } = {},
) {
  const traffic: Traffic = {
    topic: new Topic(topic),
    events: [],
    habits: ["steady", ...Array<Habit>(empty).fill("empty")],
  };
  const log = new Log();
  traffic.topic.logs.push(log, ...Array.from({ length: empty }, () => new Log()));
  traffic.topic.batchRecords = 2;
  for (let offset = 0; offset < count; offset++) {
    const atMs = fromMs + offset * gapMs;
    const event = { topic, partition: 0, offset, atMs, timestampMs: atMs, value: text(atMs, offset) };
    traffic.events.push({ ...event, timeMs: atMs });
    log.records.push({ ...event, key: null, value: Buffer.from(event.value), headers: [] });
  }
  return traffic;
}

export async function runFor(cluster: Cluster, forMs: number, changes: Partial<Settings> = {}) {
  const running = cluster.launch("follow", changes);
  await cluster.scheduler.sleep(forMs);
  cluster.stop(running);
  await cluster.until("it has stopped", () => cluster.running.size === 0, 30_000);
}
