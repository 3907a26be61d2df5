import { describe, expect, test } from "vitest";
import { readSettings } from "../../src/config/load.js";
import { EVERYTHING, faultsOf, fileOf, JOB, read } from "./read.js";
import { definitionsOf } from "../../src/config/definitions.js";

describe("values", () => {
  test("have their defaults, some of which follow from others", () => {
    const { settings, warnings, given } = read({ WINDOW_SIZE: "10s" });
    expect(settings).toMatchObject({
      kafkaStartFrom: "earliest",
      kafkaStopAtMs: undefined,
      kafkaSsl: false,
      inputFormat: undefined,
      windowGraceMs: 30_000,
      batchSize: 5000,
      batchFreqMs: 1000,
      retryFreqMs: 500,
      checkpointEnabled: true,
      checkpointIntervalMs: 60_000,
      checkpointMinPauseMs: 5000,
      restartDelayMs: 10_000,
      restartAttempts: Infinity,
      enrichHeaders: {},
      enrichRetryOn: ["timeout", "network", "429", "5xx"],
      dlqTopic: "viewers-dlq",
      dlqHaltRatio: undefined,
      httpPort: 9464,
    });
    expect(definitionsOf(settings)[0]).toEqual({
      topics: ["playback"],
      input: { inputEncoding: "utf-8", timeUnit: "auto", timeFormat: "auto", timeZone: "UTC" },
      timeField: "time",
      groupBy: "none",
      aggregates: "count()",
      measurement: "viewers",
      windowSizeMs: 10_000,
      windowSlideMs: 10_000,
      windowTimestamp: "start",
    });
    expect(warnings).toEqual([]);
    expect(given).toEqual(new Set([...Object.keys(JOB), "WINDOW_SIZE"]));
  });

  test.for([
    [{ KAFKA_BROKERS: "a, b:1 ,[::1]:2," }, { kafkaBrokers: ["a:9092", "b:1", "[::1]:2"] }],
    [{ KAFKA_TOPICS: "a, /^b\\d{1,3}$/ ,c,a" }, { kafkaTopics: ["a", /^b\d{1,3}$/, "c"] }],
    [{ KAFKA_START_FROM: "2026-03-10 13:00+01" }, { kafkaStartFrom: 1773144000000 }],
    [{ KAFKA_START_FROM: "Latest" }, { kafkaStartFrom: "latest" }],
    [
      { IDLE_TIMEOUT: "off", HTTP_PORT: "OFF" },
      { idleTimeoutMs: Infinity, httpPort: "off" },
    ],
    [
      { HTTP_PORT: "0", WINDOW_GRACE: "0", CHECKPOINT_ENABLED: "no" },
      { httpPort: 0, windowGraceMs: 0, checkpointEnabled: false },
    ],
    [
      { BATCH_FREQ_MS: "2s", DLQ_HALT_RATIO: "0.5" },
      { batchFreqMs: 2000, dlqHaltRatio: 0.5 },
    ],
    [
      { GROUP_BY: '"a, b"\r', WINDOW_SIZE: '""', WHERE: " " },
      { groupBy: "a, b", windowSizeMs: 300_000, where: undefined },
    ],
    [{ INFLUX_USERNAME: "u", INFLUX_PASSWORD: " p \r" }, { influxPassword: " p " }],
    [
      { CSV_DELIMITER: "tab", CSV_COLUMNS: "a, b c" },
      { csvDelimiter: "\t", csvColumns: ["a", "b c"] },
    ],
    [
      { CSV_DELIMITER: "\t", CSV_DECIMAL: "," },
      { csvDelimiter: "\t", csvDecimal: "," },
    ],
    [
      { ENRICH_HEADERS: "Accept: a/b, c/d;q=1, X-Key: k==" },
      { enrichHeaders: { Accept: "a/b, c/d;q=1", "X-Key": "k==" } },
    ],
    [{ ENRICH_HEADERS: "A=Bearer x:y,B=2" }, { enrichHeaders: { A: "Bearer x:y", B: "2" } }],
    [{ ENRICH_HEADERS: '{"A": "1, B: 2"}' }, { enrichHeaders: { A: "1, B: 2" } }],
    [{ KAFKA_SASL_MECHANISM: "aws-msk-iam", KAFKA_AWS_REGION: "eu-west-1" }, { kafkaSsl: true }],
    [{ SAVEPOINT_CRON: "0 3 * * *", SAVEPOINT_URL: "s3://b/p" }, { savepointCron: "0 3 * * *" }],
  ] as const)("%j", ([env, expected]) => {
    expect(read(env).settings).toMatchObject(expected);
  });

  test("come from a flag before the environment, and from that before the file", () => {
    const file = fileOf("BATCH_SIZE=1\nMAX_GROUPS=1\nSAVEPOINT_KEEP=1\nADMIN_TOKEN=from-file");
    const env = { BATCH_SIZE: "2", MAX_GROUPS: "2", SAVEPOINT_KEEP: "", ADMIN_TOKEN_FILE: fileOf("secret\r\n") };
    const { settings } = readSettings({ flags: { BATCH_SIZE: "3" }, env, file }, {});
    expect(settings).toMatchObject({ batchSize: 3, maxGroups: 2, savepointKeep: 1, adminToken: "secret" });
  });
});

describe("faults", () => {
  test.for([
    [{ WINDOW_SIZE: "10" }, 'WINDOW_SIZE: "10" has no unit; write 10ms, 10s or 10m'],
    [{ WINDOW_SIZE: "0s", WINDOW_SLIDE: "1h" }, 'WINDOW_SIZE: "0s" is not between 1ms and'],
    [{ IDLE_TIMEOUT: "never" }, '"off" would also do'],
    [{ BATCH_SIZE: "1e3" }, 'BATCH_SIZE: "1e3" is not a whole number from 1 to'],
    [{ LATE_EVENTS: "keep" }, 'LATE_EVENTS: "keep" is not one of dlq, drop'],
    [{ KAFKA_BROKERS: "SSL://a:1" }, "has a scheme"],
    [{ KAFKA_TOPICS: "/(/" }, "broken /regex/"],
    [{ KAFKA_TOPICS: "play*" }, "neither a topic's name"],
    [{ KAFKA_GROUP_ID: "my job" }, 'KAFKA_GROUP_ID: "my job" cannot name'],
    [{ KAFKA_START_FROM: "2h" }, "is not earliest, latest, committed or a time"],
    [{ KAFKA_START_FROM: "2026-03-10", KAFKA_STOP_AT: "2026-03-09" }, "must be later than"],
    [{ WINDOW_SLIDE: "6m" }, "at most WINDOW_SIZE, 5m"],
    [{ WINDOW_SLIDE: "29ms" }, "make it at least 30ms"],
    [{ MAX_BUFFERED_POINTS: "10" }, "BATCH_SIZE: the default of 5000 is more than MAX_BUFFERED_POINTS, 10"],
    [{ RETRY_FREQ_MS: "30001" }, "more than RETRY_MAX_MS"],
    [{ INFLUX_URL: "localhost:8086" }, "begins with http://"],
    [{ INFLUX_URL: "http://h/x/api/v2/" }, "leave out /api/v2"],
    [{ INFLUX_BUCKET: "b" }, "together with INFLUX_DATABASE"],
    [{ INFLUX_DATABASE: "", INFLUX_ORG: "o" }, "INFLUX_BUCKET: is not set"],
    [{ INFLUX_DATABASE: "", INFLUX_BUCKET: "b", INFLUX_RETENTION_POLICY: "r" }, "is for 1.x"],
    [{ INFLUX_PASSWORD: "p" }, "INFLUX_USERNAME: is not set"],
    [{ INFLUX_TOKEN: "t", INFLUX_USERNAME: "u" }, "together with a user's login"],
    [{ INFLUX_TOKEN: "t", INFLUX_TOKEN_FILE: "./t" }, "together with INFLUX_TOKEN_FILE"],
    [{ INFLUX_TOKEN_FILE: "./no/such" }, 'INFLUX_TOKEN_FILE: "./no/such" names no file'],
    [{ KAFKA_SASL_USERNAME: "u", KAFKA_SASL_PASSWORD: "p" }, "KAFKA_SASL_MECHANISM: is not set"],
    [{ KAFKA_SASL_MECHANISM: "PLAIN", KAFKA_SASL_USERNAME: "u" }, "KAFKA_SASL_PASSWORD: is not set"],
    [{ KAFKA_SASL_MECHANISM: "gssapi", KAFKA_SASL_USERNAME: "u" }, "is not one of plain"],
    [{ KAFKA_SASL_MECHANISM: "aws-msk-iam", KAFKA_AWS_REGION: "us-east-1", KAFKA_SSL: "false" }, "must be true"],
    [{ DLQ_TOPIC: "playback" }, "read its own dead letters"],
    [{ KAFKA_TOPICS: "viewers-dlq" }, "read its own dead letters"],
    [{ DLQ_TOPIC: "viewers-checkpoints" }, "another use"],
    [{ DLQ_TOPIC: "viewers-shuffle" }, "another use"],
    [{ SHARDS: "0" }, "from 1 to 256"],
    [{ SHARDS: "2", CHECKPOINT_DIR: "state" }, "does not go with CHECKPOINT_DIR"],
    [{ SHARDS: "2", CHECKPOINT_ENABLED: "false" }, "SHARDS needs its checkpoints"],
    [{ INPUT_FORMAT: "csv" }, "CSV_COLUMNS: is not set"],
    [{ CSV_COLUMNS: "a,b,a" }, "a name of its own"],
    [{ INPUT_FORMAT: "avro" }, "SCHEMA_REGISTRY_URL: is not set"],
    [{ AUDIT_CRON: "every day" }, "is not a cron schedule"],
    [{ RESTORE_FROM: "a", SAVEPOINT_CRON: "0 3 * * *" }, "SAVEPOINT_URL: is not set"],
    [{ DLQ_ARCHIVE_URL: "gs://b" }, "is not a folder"],
    [{ REPAIR_MEASUREMENT: "#x" }, "REPAIR_MEASUREMENT: "],
    [{ AGGREGATES: "summ(x)" }, "AGGREGATES: "],
    [{ TIME_ZONE: "Mars/Olympus" }, "TIME_ZONE: "],
    [{ TIME_FORMAT: "%Q" }, "TIME_FORMAT: "],
    [{ ENRICH_URL: "http://{host}/x" }, "ENRICH_URL: "],
    [{ ENRICH_HEADERS: '{"A":"1\\r\\nB: 2"}' }, "HTTP cannot carry"],
  ] as const)("%j is one fault", ([env, fault]) => {
    expect(faultsOf(() => read(env))).toEqual([expect.stringContaining(fault)]);
  });

  test("are all named at once, with the misspelling that explains one", () => {
    const env = { KAFKA_BROKER: "a:1", WINDOW_SIZE: "x", WHERE: "a =" };
    const faults = faultsOf(() => readSettings({ env, file: "no/such" }, EVERYTHING));
    expect(faults.map((fault) => fault.split(":")[0]).join(" ")).toBe(
      "--config WINDOW_SIZE KAFKA_BROKERS KAFKA_GROUP_ID KAFKA_TOPICS INFLUX_URL INFLUX_DATABASE " +
        "TIME_FIELD WHERE KAFKA_BROKER",
    );
  });

  test.for([
    { INFLUX_URL: "http://me:hunter2@host" },
    { INFLUX_URL: "me:hunter2@host:8086" },
    { INFLUX_URL: "http://me:a?b/hunter2@x@host" },
    { INFLUX_URL: "http://host/write?p=a@hunter2" },
    { KAFKA_BROKERS: "me:hunter2@host:1" },
    { SAVEPOINT_URL: "s3://id:hunter2@bucket" },
    { SCHEMA_REGISTRY_URL: "https://me:hunter2@host" },
    { ENRICH_URL: "ftp://me:hunter2@host/{a}" },
    { INFLUX_TOKEN: "Token hunter2" },
    { INFLUX_TOKEN_FILE: "hunter2==" },
    { ALERT_WEBHOOK_URL: "hooks.example/hunter2" },
    { ENRICH_HEADERS: "{hunter2" },
    { ADMIN_TOKEN: "hunter2 ü" },
    { KAFKA_SSL_KEY: "hunter2" },
    { KAFKA_SSL_CERT: "-----BEGIN PRIVATE KEY-----hunter2" },
  ])("do not show the secret in %j", (env) => {
    const faults = faultsOf(() => read(env));
    expect(faults[0]).toContain(Object.keys(env)[0]);
    expect(faults.join()).not.toContain("hunter2");
  });

  test("spare what the command does not need", () => {
    const env = { KAFKA_GROUP_ID: "g", TIME_FIELD: "t", INFLUX_TOKEN_FILE: "./no/such", INPUT_FORMAT: "csv" };
    expect(readSettings({ env }, { definition: true }).settings.measurement).toBe("g");
    const cluster = { KAFKA_BROKERS: "a:1", KAFKA_GROUP_ID: "g" };
    expect(readSettings({ env: cluster }, { kafka: "cluster" }).settings.kafkaTopics).toEqual([]);
  });
});

describe("near misses", () => {
  test.for([
    ["WINDOW_SZE", "WINDOW_SIZE"],
    ["window_size", "WINDOW_SIZE"],
    ["WINDOW_SIZE_MS", "WINDOW_SIZE"],
    ["WEIR_GROUP_BY", "GROUP_BY"],
    ["BATCH_FREQ", "BATCH_FREQ_MS"],
    ["AGGREGATE", "AGGREGATES"],
    ["INFLUXDB_TOKEN", "INFLUX_TOKEN"],
    ["KAFKA_SSL_CA_FILE", "KAFKA_SSL_CA"],
  ] as const)("%s is taken for %s", ([name, meant]) => {
    expect(read({ [name]: "x" }).warnings).toEqual([`${name} is not a setting and is ignored; did you mean ${meant}?`]);
  });

  test("leave other programs' variables alone", () => {
    const names = `HTTP_PROXY http_proxy HTTPS_PORT KAFKA_HEAP_OPTS KAFKA_OPTS KAFKA_PORT KAFKA_PORT_9092_TCP KAFKA_HOME
      KAFKA_SERVICE_HOST INFLUXDB_PORT INFLUX_PORT INFLUX_HOST KAFKA_BROKER_ID TAG ARGS WINDOWID SHLVL TZ AWS_REGION`;
    expect(read(Object.fromEntries(names.split(/\s+/).map((name) => [name, "1"]))).warnings).toEqual([]);
  });

  test("include the AWS SDK's variables in a file, where it does not look", () => {
    const { warnings } = readSettings({ file: fileOf("AWS_REGION=eu-west-1") }, {});
    expect(warnings).toEqual([expect.stringContaining("AWS_REGION has no effect")]);
  });
});
