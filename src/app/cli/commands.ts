import { REASONS } from "../../base/event.js";
import type { CommandSpec, Option } from "./commands/command.js";

const json: Option = { doc: "Print JSON." };
const filter = {
  reason: { value: "REASON,...", doc: `Only these: ${REASONS.join(", ")}.` },
  since: { value: "TIME", doc: "Only those rejected since then: ISO 8601, or a span such as 2h." },
  query: { value: "NAME", doc: "Only those that this query refused, and only for that query." },
};
const range = {
  from: { value: "TIME", doc: "The windows that start at this time or later: ISO 8601, or a span ago such as 2h." },
  to: { value: "TIME", doc: "And before this time. Default: now." },
  query: { value: "NAME", doc: "Only this query's. Default: every query's." },
};
const sameInflux = {
  "same-influxdb": { doc: "INFLUX_URL is another name for the job's own InfluxDB, as outside its container." },
};
const all: Option = { doc: "Add those that were replayed, and the earlier letters of each id." };

/** By name, in the order of the help. A name may have two words. */
export const COMMANDS: Readonly<Record<string, CommandSpec>> = {
  init: {
    operand: "[FILE]",
    headline: "Write a first job from a sample of a topic or a file",
    summary:
      "Sample a topic or a file, write .env and queries.sql, and preview the job. It overwrites nothing. On a " +
      "terminal it asks. Elsewhere it takes what it finds, and names the flag to give where the sample has two " +
      "readings. Any setting that is given is kept, such as --time-field, --group-by or --window-size.",
    options: { yes: { doc: "Ask nothing, even on a terminal." } },
    examples: [
      "weir init",
      "weir init --kafka-brokers localhost:9092 --kafka-topics playback --yes",
      "weir init export.csv --time-zone Europe/Berlin --group-by meter --window-size 1h",
    ],
    writesEnvFile: true,
    needs: () => ({}),
    load: () => import("./commands/init.js"),
  },
  run: {
    operand: "[FILE | - | tcp://HOST:PORT]",
    headline: "Run the job",
    summary: "Run the job, from Kafka unless an input is named.",
    options: {
      drain: { doc: "Read to the topics' present end, write the windows that have ended, and exit." },
      "close-windows": { doc: "Drain, and write the unfinished windows too." },
    },
    examples: ["weir run", 'weir run events.ndjson --time-field time --group-by host --aggregates "p95(ms)"'],
    needs: ({ operands }) => ({ kafka: operands.length > 0 ? undefined : "topics", influx: true, definition: true }),
    load: () => import("./commands/run.js"),
  },
  preview: {
    operand: "[FILE | -]",
    headline: "Print the points that run would write",
    summary: "Print the points that run would write. It changes nothing.",
    options: {
      query: { value: "NAME", doc: "Only this query, as if it were the job's only one." },
      output: { value: "table|csv|json|line", doc: "The form to print. Default: table." },
      precision: { value: "s|ms|us|ns", doc: "The unit of the times in --output line. Default: ms." },
      json,
    },
    examples: ["weir preview", "weir preview export.csv --time-field time --window-size 1h --output csv"],
    needs: ({ operands }) => ({ kafka: operands.length > 0 ? undefined : "topics", definition: true }),
    load: () => import("./commands/preview.js"),
  },
  queries: {
    headline: "Print the job's queries as SQL",
    summary: "Print the job's queries as SQL, for QUERIES_FILE. It needs neither Kafka nor InfluxDB.",
    options: {},
    examples: ['weir queries --group-by host --aggregates "mean(load)"'],
    needs: () => ({}),
    load: () => import("./commands/queries.js"),
  },
  status: {
    headline: "Show where a job stands",
    summary: "Show where a job stands, whether it runs or not.",
    options: { json },
    examples: ["weir status --kafka-brokers localhost:9092 --kafka-group-id viewers"],
    needs: () => ({ kafka: "cluster" }),
    load: () => import("./commands/status.js"),
  },
  check: {
    operand: "[FILE]",
    headline: "Try the servers and some events, and say how to mend each fault",
    summary: "Try Kafka or a file, InfluxDB and sample events, and say how to mend each fault. It changes nothing.",
    options: { json },
    examples: ["weir check --config production.env", "weir check export.csv"],
    needs: ({ operands }) => ({ kafka: operands.length > 0 ? undefined : "topics", influx: true, definition: true }),
    load: () => import("./commands/check.js"),
  },
  topics: {
    headline: "Print the topics and ACLs that the job needs",
    summary: "Print the topics, groups, transactional ids and ACLs that the job needs.",
    options: {
      create: { doc: "Make the job's own topics too." },
      principal: { value: "User:NAME", doc: "Whom the ACLs are for. Default: the job's login." },
      json,
    },
    examples: ["weir topics --principal User:weir"],
    needs: () => ({ kafka: "topics" }),
    load: () => import("./commands/topics.js"),
  },
  "dlq list": {
    headline: "Show the open dead letters",
    summary: "Show the open dead letters, after their counts by reason.",
    options: { ...filter, all, json },
    examples: ["weir dlq list --reason late --since 2h"],
    needs: () => ({ kafka: "cluster" }),
    load: async () => ({ run: (await import("./commands/dlq.js")).list }),
  },
  "dlq export": {
    headline: "Print them as NDJSON, to correct",
    summary: "Print the open dead letters as NDJSON, to correct and replay.",
    options: { ...filter, all, json: { doc: "Changes nothing: an export is JSON." } },
    examples: ["weir dlq export --reason type > letters.ndjson"],
    needs: () => ({ kafka: "cluster" }),
    load: async () => ({ run: (await import("./commands/dlq.js")).exportLetters }),
  },
  "dlq replay": {
    operand: "[FILE | - | ARCHIVE]",
    headline: "Take them back in, and repair their windows",
    summary: "Take dead letters back in, and repair their windows: an export, an archive, or all that match.",
    options: { ...filter, "dry-run": { doc: "Check and count them, and change nothing." }, ...sameInflux, json },
    examples: ["weir dlq replay letters.ndjson --dry-run", "weir dlq replay --reason late"],
    needs: () => ({ kafka: "topics", influx: true, definition: true }),
    load: () => import("./commands/dlq-replay.js"),
  },
  audit: {
    headline: "Recompute closed windows, and compare them with InfluxDB",
    summary: "Recompute closed windows from Kafka, and compare them with InfluxDB, point by point.",
    options: {
      ...range,
      repair: { doc: "Write the windows with missing or different points again." },
      ...sameInflux,
      json,
    },
    examples: ["weir audit --from 2h --to 1h"],
    // The checkpoint has the definition. Only a repair may have to run the job.
    needs: ({ options }) => ({ kafka: "topics", influx: true, definition: options.repair === true }),
    load: () => import("./commands/audit.js"),
  },
  recompute: {
    headline: "Write closed windows again, by today's definition",
    summary:
      "Compute closed windows from Kafka by today's definition, and make InfluxDB hold exactly that: to backfill a new " +
      "field or query, to undo a wrong WHERE, or to fill another InfluxDB. Run it again if it is interrupted.",
    options: {
      ...range,
      lateness: { value: "DURATION", doc: "Count the events that came up to this late and have no dead letter." },
      "skip-failed-lookups": {
        doc: "Leave out the events whose look-up fails now. Without this, such an event stops it.",
      },
      yes: { doc: "Do it. Without this, only count the points that it would add, change and delete." },
      ...sameInflux,
      "other-influxdb": { doc: "It is not the job's InfluxDB, though its database has that name and holds points." },
      json,
    },
    examples: [
      "weir recompute --from 2026-03-01 --to 2026-03-11",
      "weir recompute --from 168h --query viewers_1h --yes",
    ],
    needs: () => ({ kafka: "topics", influx: true, definition: true }),
    load: () => import("./commands/recompute.js"),
  },
  explain: {
    operand: "[TAG=VALUE ...]",
    headline: "Say where one point comes from",
    summary:
      "Compute one point again, and show its window, its definition, its value beside InfluxDB's, and what became " +
      "of its group's events. Name all its tags. It changes nothing.",
    options: {
      at: { value: "TIME", doc: "The point's time, or a later one before the next point's. A span such as 2h is ago." },
      query: { value: "NAME", doc: "The point's query, where the job has several." },
      events: { doc: "List the events too." },
      json,
    },
    examples: ["weir explain --at 2026-03-10T12:05Z stream_id=news --query viewers_5m --events"],
    needs: () => ({ kafka: "topics", influx: true }),
    load: () => import("./commands/explain.js"),
  },
  "savepoint create": {
    operand: "NAME",
    headline: "Copy the job's last checkpoint",
    summary: "Copy the job's last checkpoint to SAVEPOINT_URL.",
    options: { stop: { doc: "Stop every replica of the job first." }, json },
    examples: ["weir savepoint create before-upgrade --savepoint-url s3://backups/weir"],
    needs: ({ options }) => (options.stop ? { kafka: "cluster" } : { checkpoints: true }),
    load: () => import("./commands/savepoint-create.js"),
  },
  "savepoint list": {
    headline: "List the savepoints",
    summary: "List the savepoints, oldest first.",
    options: { json },
    examples: ["weir savepoint list --savepoint-url s3://backups/weir"],
    needs: () => ({}),
    load: async () => (await import("./commands/savepoint.js")).list,
  },
  "savepoint inspect": {
    operand: "NAME",
    headline: "Verify one, and show what it holds",
    summary: "Verify a savepoint and show what it holds.",
    options: { json },
    examples: ["weir savepoint inspect before-upgrade"],
    needs: () => ({}),
    load: async () => (await import("./commands/savepoint.js")).inspect,
  },
  "savepoint delete": {
    operand: "NAME",
    headline: "Delete one",
    summary: "Delete a savepoint.",
    options: { json },
    examples: ["weir savepoint delete before-upgrade"],
    needs: () => ({}),
    load: async () => (await import("./commands/savepoint.js")).remove,
  },
  checkpointing: {
    headline: "Show or change how a job takes checkpoints",
    summary: "Show how a job takes checkpoints, or change that while it runs.",
    options: {
      enabled: { value: "true|false", doc: "Turn checkpoints on or off." },
      interval: { value: "DURATION", doc: "The longest time between checkpoints." },
      "min-pause": { value: "DURATION", doc: "The shortest time from the end of one to the next." },
      default: { doc: "Return to on, 60s and 5s." },
      json,
    },
    examples: ["weir checkpointing --interval 10s"],
    needs: () => ({ kafka: "cluster" }),
    load: () => import("./commands/checkpointing.js"),
  },
  reset: {
    headline: "Start a stopped job again from another place",
    summary: "Forget a stopped job's open windows, and start again from another place.",
    options: {
      to: { value: "earliest|latest|TIME", doc: "Where the job starts again." },
      rewrite: { doc: "Write the windows that were written before again." },
      yes: { doc: "Do it. Without this, only say what would be done." },
    },
    examples: ["weir reset --to 2026-03-10T00:00Z --rewrite --yes"],
    needs: () => ({ kafka: "topics", definition: true }),
    load: () => import("./commands/reset.js"),
  },
};
