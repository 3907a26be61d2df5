// Programs and scripts depend on these names. One may be added to a list, and none may leave it or change.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { COMMANDS } from "../../../src/app/cli/commands.js";
import { SCHEMA } from "../../../src/config/schema.js";
import * as library from "../../../src/index.js";
import { root } from "../readme/markdown.js";

const VALUES = "ConfigError InfluxSink aggregate createJob loadConfig";

const TYPES = `
  AggregateOptions AggregatePoint Aggregation DeadLetter EventContext EventLedger InfluxPoint InfluxSinkBuilder
  InfluxSinkSnapshot Job JobEvents JobOptions JobSettings JobStatus Ledger Logger Lookup LookupContext Problem
  QueryLedger QueryStatus RejectedEvent Rejection`;

/** Each with its default. */
const SETTINGS = `
  KAFKA_BROKERS KAFKA_TOPICS KAFKA_GROUP_ID KAFKA_START_FROM=earliest KAFKA_STOP_AT KAFKA_ON_DATA_LOSS=fail
  KAFKA_SSL KAFKA_SSL_CA KAFKA_SSL_CERT KAFKA_SSL_KEY KAFKA_SASL_MECHANISM KAFKA_SASL_USERNAME KAFKA_SASL_PASSWORD
  KAFKA_OAUTH_TOKEN_URL KAFKA_OAUTH_CLIENT_ID KAFKA_OAUTH_CLIENT_SECRET KAFKA_OAUTH_SCOPE KAFKA_OAUTH_AUDIENCE
  KAFKA_AWS_REGION
  INFLUX_URL INFLUX_TOKEN INFLUX_ORG INFLUX_BUCKET INFLUX_DATABASE INFLUX_RETENTION_POLICY INFLUX_USERNAME
  INFLUX_PASSWORD INFLUX_SSL_CA INPUT_FORMAT INPUT_ENCODING=utf-8 CSV_COLUMNS CSV_DELIMITER CSV_DECIMAL SCHEMA_FILE SCHEMA_MESSAGE SCHEMA_REGISTRY_URL
  SCHEMA_REGISTRY_USERNAME SCHEMA_REGISTRY_PASSWORD TIME_FIELD TIME_UNIT=auto TIME_FORMAT=auto TIME_ZONE=UTC
  QUERIES GROUP_BY=none AGGREGATES=count() WHERE MEASUREMENT TAGS DEDUPLICATE_BY DEDUPLICATE_WITHIN=10m
  MAX_GROUPS=2000000 ON_JOB_CHANGE=fail WINDOW_SIZE=5m
  WINDOW_SLIDE WINDOW_ZONE=UTC WINDOW_TIMESTAMP=start WINDOW_GRACE=30s IDLE_TIMEOUT=1m MAX_FUTURE=1h MAX_SKEW=1h LATE_EVENTS=dlq
  ALLOWED_LATENESS=off
  STALE_AFTER PARTIAL_WINDOWS=skip BATCH_SIZE=5000 BATCH_FREQ_MS=1000 RETRY_FREQ_MS=500 RETRY_MAX_MS=30000 WRITE_TIMEOUT=30s
  MAX_BUFFERED_POINTS=500000 CHECKPOINT_ENABLED=true CHECKPOINT_INTERVAL=60s CHECKPOINT_MIN_PAUSE=5s CHECKPOINT_DIR
  SAVEPOINT_URL SAVEPOINT_CRON SAVEPOINT_KEEP=7 RESTORE_FROM ENRICH_URL ENRICH_AS=lookup ENRICH_HEADERS
  ENRICH_CAPACITY=100 ENRICH_ORDER=unordered ENRICH_TIMEOUT=5s ENRICH_CACHE_TTL=1m ENRICH_RETRY=exponential
  ENRICH_RETRY_DELAY=1s ENRICH_ATTEMPTS=3 ENRICH_RETRY_ON=timeout,network,429,5xx ENRICH_ON_FAILURE=dlq DLQ_TOPIC
  DLQ_FILE=dead-letters.ndjson DLQ_ARCHIVE_URL DLQ_HALT_RATIO=off REPAIR_MEASUREMENT AUDIT_CRON ALERT_WEBHOOK_URL
  ALERT_SNS_TOPIC RESTART_STRATEGY=fixed-delay RESTART_DELAY=10s RESTART_ATTEMPTS=unlimited SHARDS=1 MAX_MEMORY
  SHUTDOWN_TIMEOUT=20s HTTP_HOST=127.0.0.1 HTTP_PORT=9464 ADMIN_TOKEN LOG_LEVEL=info`;

const COMMAND_LINES = [
  "run --close-windows --drain",
  "explain --at --events --json --query",
  "init --yes",
  "preview --json --output --precision --query",
  "queries",
  "status --json",
  "check --json",
  "topics --create --json --principal",
  "dlq list --all --json --query --reason --since",
  "dlq export --all --json --query --reason --since",
  "dlq replay --dry-run --json --query --reason --same-influxdb --since",
  "audit --from --json --query --repair --same-influxdb --to",
  "recompute --from --json --lateness --other-influxdb --query --same-influxdb --skip-failed-lookups --to --yes",
  "savepoint create --json --stop",
  "savepoint list --json",
  "savepoint inspect --json",
  "savepoint delete --json",
  "checkpointing --default --enabled --interval --json --min-pause",
  "reset --rewrite --to --yes",
];

const sorted = (words: string) => words.trim().split(/\s+/).sort();
const read = (file: string) => readFileSync(join(root, file), "utf8");

it("exports these values and types, and no others", () => {
  expect(Object.keys(library).sort()).toEqual(sorted(VALUES));
  const exported = read("src/index.ts").replace(/\/\*.*?\*\/|from "[^"]+";|\b(?:export|type)\b|[{},]/gs, " ");
  expect(sorted(exported)).toEqual(sorted(`${VALUES} ${TYPES}`));
  expect(Object.keys(JSON.parse(read("package.json")).exports)).toEqual([".", "./package.json"]);
});

it("has these settings", () => {
  const settings = [...SCHEMA].map(([name, setting]) => (setting.default ? `${name}=${setting.default}` : name));
  expect(settings.sort()).toEqual(sorted(SETTINGS));
});

it("has these commands and options", () => {
  const lines = Object.entries(COMMANDS).map(([name, { options }]) =>
    [name, ...Object.keys(options).sort()].join(" --"),
  );
  expect(lines.sort()).toEqual(COMMAND_LINES.toSorted());
});

// An install from git installs the development tools too, and what compiles on installing fetches Node's headers.
it("denies every install script in the lock file, and needs none to run", () => {
  const scripted = Object.entries<any>(JSON.parse(read("package-lock.json")).packages).filter(
    ([folder, { hasInstallScript }]) => folder !== "" && hasInstallScript,
  );
  const denials = scripted.map(([folder]) => [folder.split("node_modules/").at(-1), false]);
  expect(JSON.parse(read("package.json")).allowScripts).toEqual(Object.fromEntries(denials));
  expect(scripted.filter(([, { dev }]) => !dev)).toEqual([]);
});
