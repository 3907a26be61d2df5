import { expect, test } from "vitest";
import { loadConfig, settingsFromOptions } from "../../src/config/options.js";
import type { JobSettings } from "../../src/config/settings.js";
import { EVERYTHING, faultsOf, fileOf, JOB, read } from "./read.js";

test("options are taken in their own types", () => {
  const options: JobSettings = {
    kafkaBrokers: ["a:1", "b:2"],
    kafkaTopics: ["a", /^b{1,2}/i],
    kafkaStartFrom: new Date(1000),
    kafkaStopAt: 2000,
    windowSize: 10_000,
    windowGrace: "2s",
    idleTimeout: Infinity,
    checkpointEnabled: false,
    restartAttempts: 0,
    enrichHeaders: { A: "1, B: 2" },
    enrichRetryOn: [503, "empty"],
    where: undefined,
  };
  expect(settingsFromOptions(options, {})).toMatchObject({
    kafkaBrokers: ["a:1", "b:2"],
    kafkaTopics: ["a", /^b{1,2}/i],
    kafkaStartFrom: 1000,
    kafkaStopAtMs: 2000,
    windowSizeMs: 10_000,
    windowGraceMs: 2000,
    idleTimeoutMs: Infinity,
    checkpointEnabled: false,
    restartAttempts: 0,
    enrichHeaders: { A: "1, B: 2" },
    enrichRetryOn: ["503", "empty"],
  });
});

test("faults name options, and an unknown one is a fault", () => {
  const options = { windowSze: 1, httpPort: 80, measurement: 7, batchSize: 1.5, windowSlide: "1h", lateEvents: "TAGS" };
  expect(faultsOf(() => settingsFromOptions(options as never, { definition: true }))).toEqual([
    "windowSze: is not an option; did you mean windowSize?",
    "httpPort: is not an option",
    "measurement: cannot be this number; it takes NAME, as text",
    'lateEvents: "TAGS" is not one of dlq, drop',
    'batchSize: "1.5" is not a whole number from 1 to 1000000',
    expect.stringMatching(/^timeField: is not set/),
    expect.stringMatching(/^windowSlide: .*at most windowSize, 5m$/),
  ]);
});

test("loadConfig gives what was set, with secrets read, and ignores what is the command's alone", () => {
  const env = {
    INFLUX_TOKEN_FILE: fileOf("abc\n"),
    BATCH_SIZE: "7",
    KAFKA_SSL: "yes",
    HTTP_PORT: "tcp://x",
    PATH: "/",
  };
  expect(Object.fromEntries(Object.entries(loadConfig(env)))).toEqual({
    influxToken: "abc",
    batchSize: 7,
    kafkaSsl: true,
  });
  expect(faultsOf(() => loadConfig({ BATCH_SIZE: "x", WHERE: "a =" }))).toHaveLength(2);
});

test("a job is the same by way of the library as by way of the command", () => {
  const env = {
    KAFKA_TOPICS: "a,/b/",
    MAX_SKEW: "OFF",
    RETRY_FREQ_MS: "1s",
    DLQ_HALT_RATIO: "off",
    CSV_DELIMITER: "\t",
  };
  expect(settingsFromOptions(loadConfig({ ...JOB, ...env }), EVERYTHING)).toEqual(read(env).settings);
});
