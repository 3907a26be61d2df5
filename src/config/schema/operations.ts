import { httpUrl, storageUrl, withoutLogin } from "../kinds/http.js";
import { topic } from "../kinds/kafka.js";
import { choice, count, duration, matching, orWord, ratio, size, text, yesOrNo } from "../kinds/kinds.js";
import { HOUR_MS, type SettingSection } from "./setting.js";

export const CHECKPOINTS = {
  CHECKPOINT_ENABLED: {
    kind: yesOrNo,
    default: "true",
    doc: "Without checkpoints, results stay complete, but may not be exact or accounted for.",
  },
  CHECKPOINT_INTERVAL: {
    kind: duration(1, 24 * HOUR_MS),
    default: "60s",
    doc: "The longest time between checkpoints. One is also due as soon as a window closes.",
  },
  CHECKPOINT_MIN_PAUSE: {
    kind: duration(0, 24 * HOUR_MS),
    default: "5s",
    doc: "The shortest time from the end of one checkpoint to the next.",
  },
  CHECKPOINT_DIR: { kind: text("FOLDER"), doc: "Keeps checkpoints in this folder, not in Kafka." },
  SAVEPOINT_URL: {
    kind: storageUrl,
    example: "s3://backups/weir",
    doc: "Where named copies of a checkpoint are kept.",
  },
  SAVEPOINT_CRON: { kind: text("CRON"), example: "0 3 * * *", doc: "Takes a savepoint on this schedule." },
  SAVEPOINT_KEEP: { kind: count(1, 100_000), default: "7", doc: "How many automatic savepoints are kept." },
  RESTORE_FROM: { kind: text("NAME"), doc: "The savepoint to start from. It is applied once, not at each restart." },
} as const satisfies SettingSection;

export const FAILURES = {
  DLQ_TOPIC: { kind: topic, otherwise: "`<group id>-dlq`", doc: "The topic for dead letters." },
  DLQ_FILE: {
    kind: text("PATH"),
    default: "dead-letters.ndjson",
    doc: "The file for dead letters, when the input is not Kafka.",
  },
  DLQ_ARCHIVE_URL: { kind: storageUrl, example: "s3://archive/weir", doc: "Also keeps dead letters here, by date." },
  DLQ_HALT_RATIO: {
    kind: orWord(ratio, "off", undefined),
    default: "off",
    doc: "Stops the job when this share of recent events is rejected, such as `0.5`.",
  },
  REPAIR_MEASUREMENT: {
    kind: text("NAME"),
    doc: "Where repaired windows go. InfluxDB 3 and Cloud need it. With several measurements, write it like `{measurement}_repaired`; `{measurement}` alone repairs in place.",
  },
  AUDIT_CRON: {
    kind: text("CRON"),
    example: "30 * * * *",
    doc: "On this schedule, audits the windows written since the last audit.",
  },
  ALERT_WEBHOOK_URL: {
    kind: httpUrl(withoutLogin("use a URL that carries its secret in the path or the query")),
    secret: true,
    doc: "Alerts are posted here, in a body that Slack accepts.",
  },
  ALERT_SNS_TOPIC: {
    kind: matching(
      "ARN",
      /^arn:[a-z-]+:sns:[a-z\d-]+:\d+:[\w-]+(?:\.fifo)?$/,
      "is not a topic's ARN, such as arn:aws:sns:eu-west-1:123456789012:alerts",
    ),
    doc: "Alerts are published here. The endpoint and credentials come from the AWS SDK's own variables.",
  },
  RESTART_STRATEGY: {
    kind: choice("fixed-delay", "exponential-delay", "none"),
    default: "fixed-delay",
    doc: "How a failed task is restarted from its last checkpoint.",
  },
  RESTART_DELAY: {
    kind: duration(0, 24 * HOUR_MS),
    default: "10s",
    doc: "The pause before a restart, or the first one.",
  },
  RESTART_ATTEMPTS: {
    kind: orWord(count(0, 1_000_000_000), "unlimited", Infinity),
    default: "unlimited",
    doc: "Restarts before the job gives up.",
  },
} as const satisfies SettingSection;

export const PROCESS = {
  SHARDS: {
    kind: count(1, 256),
    default: "1",
    doc: "Splits a Kafka job into this many tasks, which spread over its replicas. To change it, stop with a savepoint.",
  },
  MAX_MEMORY: {
    kind: size(1),
    otherwise: "half of the container's limit, or else of the machine's memory",
    example: "1GiB",
    doc: "The process's memory budget. Reading pauses while it is used up, and the job stops if its open windows alone exceed it.",
  },
  SHUTDOWN_TIMEOUT: { kind: duration(1, 24 * HOUR_MS), default: "20s", doc: "How long a clean stop may take." },
  HTTP_HOST: {
    kind: matching("HOST", /^(?:[\w.-]+|[\da-f]*:[\da-f]*:[\da-f:.]*)$/i, "is not an address alone, such as 0.0.0.0"),
    default: "127.0.0.1",
    commandOnly: true,
    doc: "The address of the status page, probes and metrics. The image sets `0.0.0.0`.",
  },
  HTTP_PORT: {
    kind: orWord(count(0, 65_535), "off", "off"),
    default: "9464",
    commandOnly: true,
    doc: "The port of the status page, probes and metrics. `0` picks a free one.",
  },
  ADMIN_TOKEN: {
    kind: matching("SECRET", /^[!-~]+$/, "cannot be sent in a header; use ASCII with no spaces"),
    secret: true,
    commandOnly: true,
    doc: "The routes that change or reveal data need this token.",
  },
  LOG_LEVEL: {
    kind: choice("trace", "debug", "info", "warn", "error", "fatal", "silent"),
    default: "info",
    commandOnly: true,
    doc: "Logs go to standard error: JSON, or readable lines on a terminal.",
  },
} as const satisfies SettingSection;
