import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { newJob } from "./job.js";
import { type Env, emptyFolder, type Point, weir, withAdmin } from "./index.js";

export const T0 = Date.parse("2026-03-10T12:00:00Z");

export const QUICK = {
  CHECKPOINT_MIN_PAUSE: "50ms",
  BATCH_FREQ_MS: "50",
  RESTART_DELAY: "100ms",
  RETRY_FREQ_MS: "100",
  RETRY_MAX_MS: "300",
};

/** Counts and sums `n` per host and minute, into measurement `m`. */
export const SUMS = {
  ...QUICK,
  TIME_FIELD: "time",
  GROUP_BY: "host",
  AGGREGATES: "count() as count, sum(n) as total",
  MEASUREMENT: "m",
  WINDOW_SIZE: "1m",
  WINDOW_GRACE: "0s",
  IDLE_TIMEOUT: "off",
};

export const sumsJob = (settings: Record<string, string> = {}, partitions = 1) =>
  newJob({ ...SUMS, ...settings }, { partitions });

export const event = (second: number, host: string, n: unknown = 1) =>
  JSON.stringify({ time: new Date(T0 + second * 1000).toISOString(), host, n });

export const point = (minute: number, host: string, count: number, total: number, measurement = "m"): Point => ({
  measurement,
  tags: { host },
  fields: { count, total },
  timeMs: T0 + minute * 60_000,
});

/** Runs a command that must exit with `code`, and gives what it printed. */
export async function run(args: string[], env: Env, code = 0, stdin: string | Buffer = "") {
  const outcome = await weir(args, env, { stdin });
  expect(outcome.code, outcome.stdout + outcome.stderr).toBe(code);
  return outcome;
}

export const jsonLines = (text: string) => text.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));

export const replay = async (args: string[], env: Env, code = 0, stdin?: string | Buffer) =>
  JSON.parse((await run(["dlq", "replay", "--json", ...args], env, code, stdin)).stdout);

export const exported = async (env: Env, ...args: string[]) =>
  jsonLines((await run(["dlq", "export", ...args], env)).stdout);

export const ndjson = (lines: readonly object[]) => lines.map((line) => `${JSON.stringify(line)}\n`).join("");

/** Lets the records of partition 0 before `offset` expire; all of them by default. */
export const trim = (topic: string, offset = -1) =>
  withAdmin(async (admin) => {
    // kafkajs deletes only from a topic whose metadata it has loaded.
    await admin.fetchTopicOffsets(topic);
    await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: String(offset) }] });
  });

export function saved(content: string | Buffer, name = "letters.ndjson") {
  const path = join(emptyFolder(), name);
  writeFileSync(path, content);
  return path;
}
