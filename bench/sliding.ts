// `npm run bench:sliding -- [--events N] [--hours H]`: what it costs that windows overlap. It needs no server.
import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { Random } from "../test/checker/random.js";
import { emptyFolder } from "../test/support/index.js";
import { preview, withBuild } from "./command.js";

const JOBS = {
  "Sums and extremes": "sum(bytes) as bytes, max(bytes) as most, stddev(bytes) as spread, last(bytes) as latest",
  "Distinct users, and a sum": "count_distinct(user) as users, sum(bytes) as bytes",
  "A percentile": "p95(bytes) as p95",
  "Distinct users, estimated": "approx_distinct(user) as users",
};
const OVERLAPS = [1, 6, 720];
const HOUR_MS = 3_600_000;

const { values } = parseArgs({
  options: { events: { type: "string", default: "3000000" }, hours: { type: "string", default: "8" } },
});
const [events, spanMs] = [Number(values.events), Number(values.hours) * HOUR_MS];

function writeEvents(file: string): void {
  const random = new Random(1);
  for (let from = 0; from < events; from += 100_000) {
    const lines = Array.from({ length: Math.min(100_000, events - from) }, (_, at) => {
      const time = Date.UTC(2026, 0, 1) + Math.floor(((from + at) * spanMs) / events);
      const [group, user, bytes] = [random.int(1, 12), random.int(1, 100_000), random.int(1, 1_000_000)];
      return `{"time":${time},"group":"g${group}","user":"user-${user}","bytes":${bytes}}\n`;
    });
    appendFileSync(file, lines.join(""));
  }
}

/** The CPU-seconds of a preview in windows of an hour. It counts only if every event is in as many as it should be. */
async function measure(file: string, aggregates: string, overlap: number): Promise<number> {
  const windows = { WINDOW_SIZE: "1h", WINDOW_SLIDE: `${HOUR_MS / overlap}ms`, WINDOW_GRACE: "0s" };
  const env = { TIME_FIELD: "time", GROUP_BY: "['group'] as g", AGGREGATES: `count() as n, ${aggregates}`, ...windows };
  const { stdout: lines, cpuSeconds } = await preview(file, env);
  const counted = [...lines.matchAll(/ n=(\d+)i/g)].reduce((sum, [, count]) => sum + Number(count), 0);
  assert.equal(counted, events * overlap);
  return cpuSeconds;
}

await withBuild(async () => {
  const file = join(emptyFolder(), "events.ndjson");
  writeEvents(file);
  console.log(
    "| CPU-seconds | Tumbling | Sliding 6 times | Sliding 720 times | 720 over 6 |\n" + "| --- ".repeat(5) + "|",
  );
  for (const [name, aggregates] of Object.entries(JOBS)) {
    const costs: number[] = [];
    for (const overlap of OVERLAPS) costs.push(await measure(file, aggregates, overlap));
    console.log(`| ${[name, ...[...costs, costs[2]! / costs[1]!].map((it) => it.toFixed(1))].join(" | ")} |`);
  }
});
