import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { readSettings } from "../../src/config/load.js";
import { ConfigError } from "../../src/base/errors.js";
import { emptyFolder } from "../support/weir.js";
import type { Needs } from "../../src/config/settings.js";

export const EVERYTHING: Needs = { kafka: "topics", influx: true, definition: true };

export const JOB = {
  KAFKA_BROKERS: "localhost:9092",
  KAFKA_TOPICS: "playback",
  KAFKA_GROUP_ID: "viewers",
  INFLUX_URL: "http://localhost:8086",
  INFLUX_DATABASE: "video",
  TIME_FIELD: "time",
};

export function read(env: Record<string, string | undefined>) {
  return readSettings({ env: { ...JOB, ...env } }, EVERYTHING);
}

/** Each fault as `NAME: message`. */
export function faultsOf(attempt: () => unknown): string[] {
  try {
    attempt();
    return [];
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return error.faults.map(({ setting, message }) => `${setting}: ${message}`);
  }
}

export function fileOf(content: string | Buffer): string {
  const path = join(emptyFolder(), "file");
  writeFileSync(path, content);
  return path;
}
