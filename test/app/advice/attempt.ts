/** Runs `preview` and the sample of `check` in this process, with no server, and gives all that they object to. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { vi } from "vitest";
import { run as runPreview } from "../../../src/app/cli/commands/preview.js";
import { systemClock } from "../../../src/base/clock.js";
import { ConfigError, HaltError } from "../../../src/base/errors.js";
import { batchOf, type StoredRecord } from "../../../src/base/record.js";
import { definitionsOf } from "../../../src/config/definitions.js";
import { readSettings } from "../../../src/config/load.js";
import { openDecoder } from "../../../src/formats/open.js";
import { checkSample } from "../../../src/operations/check/sample.js";
import { decodeOptionsOf } from "../../../src/query/plan/definition.js";
import type { Source } from "../../../src/runtime/ports/ports.js";
import type { Reading } from "../../../src/runtime/ports/world.js";
import { JOB } from "../../config/read.js";
import { emptyFolder, type Env } from "../../support/weir.js";

export interface Outcome {
  /** Each error, fault and warning. */
  readonly objections: string[];
  /** Of a preview, its points in line protocol and the rest of its log. */
  readonly output: string;
}

async function objectionsOf(work: () => Promise<Outcome>): Promise<Outcome> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof HaltError) return { objections: [error.message], output: "" };
    if (!(error instanceof ConfigError)) throw error;
    return { objections: error.faults.map(({ setting, message }) => `${setting}: ${message}`), output: "" };
  }
}

export function preview(env: Env, content: string | Buffer, name: string): Promise<Outcome> {
  return objectionsOf(async () => {
    const file = join(emptyFolder(), name);
    writeFileSync(file, content);
    const { warnings: objections, ...read } = readSettings({ env }, { definition: true });
    let output = "";
    const say = (_: object, message: string) => void (output += `${message}\n`);
    const object = (_: object, message: string) => void objections.push(message);
    const log = { debug: say, info: say, warn: object, error: object, fatal: object, progress() {} };
    const stdout = vi.spyOn(process.stdout, "write").mockImplementation((text) => ((output += String(text)), true));
    await runPreview({ ...read, operands: [file], options: { output: "line" }, log }).finally(() =>
      stdout.mockRestore(),
    );
    return { objections, output };
  });
}

export type TopicRecord = Pick<StoredRecord, "partition" | "timestampMs" | "value">;

/** The settings are read as for a job that is run. */
export function check(env: Env, records: readonly TopicRecord[]): Promise<Outcome> {
  return objectionsOf(async () => {
    const { settings, warnings } = readSettings(
      { env: { ...JOB, ...env } },
      { kafka: "topics", influx: true, definition: true },
    );
    const options = decodeOptionsOf(settings);
    const reading: Reading = {
      clock: systemClock,
      source: () => sourceOf(JOB.KAFKA_TOPICS, records),
      openDecoder: (paths, context) => openDecoder({ ...options, format: options.format ?? "json" }, paths, context),
      report() {},
    };
    const sampled = await checkSample(reading, settings, definitionsOf(settings), new AbortController().signal);
    const troubles = sampled.flatMap(({ findings }) => findings).filter(({ status }) => status !== "ok");
    const lines = troubles.map(({ status, message, remedy = "" }) => `${status}: ${message} ${remedy}`);
    return { objections: [...warnings, ...lines], output: "" };
  });
}

function sourceOf(topic: string, records: readonly TopicRecord[]): Source {
  const logs: StoredRecord[][] = [];
  for (const record of records) {
    const log = (logs[record.partition] ??= []);
    log.push({ key: null, ...record, topic, offset: log.length, headers: [] });
  }
  return {
    listPartitions: async () =>
      logs.map((log, partition) => ({ topic, partition, firstOffset: 0, endOffset: log.length })),
    offsetsAt: () => Promise.reject(new Error("A sample is not found by time.")),
    poll: async (wanted) =>
      wanted.map(({ partition, offset }) => {
        const { length } = logs[partition]!;
        const records = batchOf(logs[partition]!.slice(offset));
        return { topic, partition, records, nextOffset: length, endOffset: length, askedAtMs: Date.now() };
      }),
    async close() {},
  };
}
