// `npm run bench:sessions`: what sessions cost beside fixed windows, and what a million open ones take. It needs no server.
import assert from "node:assert/strict";
import { systemClock } from "../src/base/clock.js";
import { batchOf } from "../src/base/record.js";
import { emptyCheckpoint } from "../src/runtime/checkpoint/checkpoint.js";
import { LogWriter } from "../src/runtime/checkpoint/log-writer.js";
import { Random } from "../test/checker/random.js";
import { at, Story } from "../test/engine/story.js";

const [START_MS, MINUTE_MS, BATCH] = [at("00:00:00"), 60_000, 10_000];
const sqlOf = (window: string) => `SELECT count() AS n, sum(bytes) AS bytes INTO m GROUP BY ${window}, user`;

function cpuOf(work: () => void): number {
  const before = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

/** From the records' bytes to the points' lines. */
class Job extends Story {
  cpuSeconds = 0;
  counted = 0;

  constructor(window: string) {
    super({ QUERIES: sqlOf(window), WINDOW_GRACE: "0s", MAX_GROUPS: "2000000" });
  }

  send(count: number, eventOf: (at: number) => [timeMs: number, user: number], final = false): void {
    const id = { topic: "t", partition: 0 };
    for (let from = 0; from < count; from += BATCH) {
      const first = this.engine.watermarks.get(id)!.nextOffset;
      const records = Array.from({ length: Math.min(BATCH, count - from) }, (_, place) => {
        const [time, user] = eventOf(from + place);
        const value = Buffer.from(JSON.stringify({ time, user: `user-${1e7 + user}`, page: "/a/b", bytes: place }));
        return { ...id, offset: first + place, timestampMs: -1, key: null, value, headers: [] };
      });
      const ends = { nextOffset: first + records.length, endOffset: Infinity, final: final && from + BATCH >= count };
      this.cpuSeconds += cpuOf(() => {
        assert(!this.job.take({ ...id, ...ends, records: batchOf(records), askedAtMs: this.nowMs }, this.nowMs));
        for (let window; (window = this.nextClosed()); window.table.release())
          for (const point of window.query.points(window)) if (point.line) this.counted += Number(point.values[0]);
      });
    }
  }
}

/** 2 million events in 4 hours. `userAt` gets how far they have come, from 0 to 1. */
function costOf(window: string, userAt: (share: number, random: Random) => number): number {
  const [job, random, count] = [new Job(window), new Random(1), 2_000_000];
  job.send(count, (n) => [START_MS + Math.floor((n / count) * 240 * MINUTE_MS), userAt(n / count, random)], true);
  assert.equal(job.counted, count);
  return job.cpuSeconds;
}

async function millionOpen(): Promise<void> {
  const usedBytes = () => {
    globalThis.gc!();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  const [job, before, users] = [new Job("session(30m)"), usedBytes(), 1_000_000];
  const writer = new LogWriter({ partBytes: 2 ** 30, rewriteBytes: 0, append: () => Promise.resolve() }, systemClock);
  const empty = emptyCheckpoint([job.engine.query.definition]);
  const checkpointMb = async () => {
    const queries = [{ ...empty.queries[0], ...job.engine.snapshot() }] as const;
    return ((await writer.write({ ...empty, queries }, new AbortController().signal)).writtenBytes / 1e6).toFixed(2);
  };
  const report = (what: string) => {
    const [used, counted] = [usedBytes() - before, job.engine.sizeBytes].map((it) => Math.round(it / 1e6));
    console.log(`A million open sessions, ${what}: ${used} MB, of which the budget counts ${counted}.`);
  };
  // Each user comes every 20 minutes, so each session is in two tables for a time.
  const round = (from: number) => job.send(users, (n) => [START_MS + (from + (20 * n) / users) * MINUTE_MS, 1000 + n]);
  round(0);
  report("with one event each");
  round(20);
  round(40);
  report("with three");
  job.send(1, () => [START_MS + 60 * MINUTE_MS, 1000]);
  const whole = await checkpointMb();
  job.send(1000, (n) => [START_MS + 62 * MINUTE_MS, 1000 + n]);
  console.log(`A checkpoint of them has ${whole} MB, and the next, 1,000 events later, ${await checkpointMb()} MB.`);
  job.send(1, () => [START_MS + 70 * MINUTE_MS, 1000]);
  job.cpuSeconds = 0;
  job.send(1, () => [START_MS + 72 * MINUTE_MS, 1000]);
  console.log(`Closing ${job.counted / 3} of them takes ${(job.cpuSeconds * 1000).toFixed(0)} ms.`);
}

await millionOpen();
console.log("| CPU-seconds | `time(30m)` | `session(30m)` | Ratio |\n| --- | --- | --- | --- |");
for (const [name, userAt] of Object.entries<Parameters<typeof costOf>[1]>({
  "1,000 users, always there": (_, random) => random.int(1, 1000),
  "200,000 users, with 10 events in 12 minutes": (share, random) => Math.floor(share * 200_000) + random.int(0, 10_000),
  "100,000 users, with an event every 12 minutes": (_, random) => random.int(1, 100_000),
  "A new user with each event": (share) => Math.round(share * 2_000_000),
})) {
  const [fixed, sessions] = [costOf("time(30m)", userAt), costOf("session(30m)", userAt)];
  console.log(`| ${name} | ${fixed.toFixed(1)} | ${sessions.toFixed(1)} | ${(sessions / fixed).toFixed(1)} |`);
}
