import type { CommandSpec, Option } from "./commands/command.js";

const json: Option = { doc: "Print JSON." };
const filter = {
  reason: { value: "REASON,...", doc: "Only these: decode, time, future, late, type, limit, enrich, sink." },
  since: { value: "TIME", doc: "Only those rejected since then: ISO 8601, or a span such as 2h." },
  query: { value: "NAME", doc: "Only those that this query refused, and only for that query." },
};
const all: Option = { doc: "Add those that were replayed, and the earlier letters of each id." };

/** By name, in the order of the help. A name may have two words. */
export const COMMANDS: Readonly<Record<string, CommandSpec>> = {
  run: {
    operand: "[FILE | - | tcp://HOST:PORT]",
    summary: "Run the job, from Kafka unless an input is named.",
    options: {
      drain: { doc: "Read to the topics' present end, write the windows that have ended, and exit." },
      "close-windows": { doc: "Drain, and write the unfinished windows too." },
    },
    needs: ({ operands }) => ({ kafka: operands.length > 0 ? undefined : "topics", influx: true, definition: true }),
    load: () => import("./commands/run.js"),
  },
  preview: {
    operand: "[FILE | -]",
    summary: "Print the points that run would write. It changes nothing.",
    options: {
      query: { value: "NAME", doc: "Only this query, as if it were the job's only one." },
      output: { value: "table|csv|json|line", doc: "The form to print. Default: table." },
      precision: { value: "s|ms|us|ns", doc: "The unit of the times in --output line. Default: ms." },
      json,
    },
    needs: ({ operands }) => ({ kafka: operands.length > 0 ? undefined : "topics", definition: true }),
    load: () => import("./commands/preview.js"),
  },
  queries: {
    summary: "Print the job's queries as SQL, for QUERIES_FILE. It needs neither Kafka nor InfluxDB.",
    options: {},
    needs: () => ({}),
    load: () => import("./commands/queries.js"),
  },
  status: {
    summary: "Show where a job stands, whether it runs or not.",
    options: { json },
    needs: () => ({ kafka: "cluster" }),
    load: () => import("./commands/status.js"),
  },
  check: {
    summary: "Try Kafka, InfluxDB and sample events, and say how to mend each fault. It changes nothing.",
    options: { json },
    needs: () => ({ kafka: "topics", influx: true, definition: true }),
    load: () => import("./commands/check.js"),
  },
  topics: {
    summary: "Print the topics, groups, transactional ids and ACLs that the job needs.",
    options: {
      create: { doc: "Make the job's own topics too." },
      principal: { value: "User:NAME", doc: "Whom the ACLs are for. Default: the job's login." },
      json,
    },
    needs: () => ({ kafka: "topics" }),
    load: () => import("./commands/topics.js"),
  },
  "dlq list": {
    summary: "Show the open dead letters, after their counts by reason.",
    options: { ...filter, all, json },
    needs: () => ({ kafka: "cluster" }),
    load: async () => ({ run: (await import("./commands/dlq.js")).list }),
  },
  "dlq export": {
    summary: "Print the open dead letters as NDJSON, to correct and replay.",
    options: { ...filter, all, json: { doc: "Changes nothing: an export is JSON." } },
    needs: () => ({ kafka: "cluster" }),
    load: async () => ({ run: (await import("./commands/dlq.js")).exportLetters }),
  },
  "dlq replay": {
    operand: "[FILE | - | ARCHIVE]",
    summary: "Take dead letters back in, and repair their windows: an export, an archive, or all that match.",
    options: { ...filter, "dry-run": { doc: "Check and count them, and change nothing." }, json },
    needs: () => ({ kafka: "topics", influx: true, definition: true }),
    load: () => import("./commands/dlq-replay.js"),
  },
  audit: {
    summary: "Recompute closed windows from Kafka, and compare them with InfluxDB, point by point.",
    options: {
      from: { value: "TIME", doc: "The windows that start at this time or later: ISO 8601, or a span ago such as 2h." },
      to: { value: "TIME", doc: "And before this time. Default: now." },
      query: { value: "NAME", doc: "Only this query's. Default: every query's." },
      repair: { doc: "Write the windows with missing or different points again." },
      json,
    },
    // The checkpoint has the definition. Only a repair may have to run the job.
    needs: ({ options }) => ({ kafka: "topics", influx: true, definition: options.repair === true }),
    load: () => import("./commands/audit.js"),
  },
  "savepoint create": {
    operand: "NAME",
    summary: "Copy the job's last checkpoint to SAVEPOINT_URL.",
    options: { stop: { doc: "Stop every replica of the job first." }, json },
    needs: ({ options }) => (options.stop ? { kafka: "cluster" } : { checkpoints: true }),
    load: () => import("./commands/savepoint-create.js"),
  },
  "savepoint list": {
    summary: "List the savepoints, oldest first.",
    options: { json },
    needs: () => ({}),
    load: async () => (await import("./commands/savepoint.js")).list,
  },
  "savepoint inspect": {
    operand: "NAME",
    summary: "Verify a savepoint and show what it holds.",
    options: { json },
    needs: () => ({}),
    load: async () => (await import("./commands/savepoint.js")).inspect,
  },
  "savepoint delete": {
    operand: "NAME",
    summary: "Delete a savepoint.",
    options: { json },
    needs: () => ({}),
    load: async () => (await import("./commands/savepoint.js")).remove,
  },
  checkpointing: {
    summary: "Show how a job takes checkpoints, or change that while it runs.",
    options: {
      enabled: { value: "true|false", doc: "Turn checkpoints on or off." },
      interval: { value: "DURATION", doc: "The longest time between checkpoints." },
      "min-pause": { value: "DURATION", doc: "The shortest time from the end of one to the next." },
      default: { doc: "Return to on, 60s and 5s." },
      json,
    },
    needs: () => ({ kafka: "cluster" }),
    load: () => import("./commands/checkpointing.js"),
  },
  reset: {
    summary: "Forget a stopped job's open windows, and start again from another place.",
    options: {
      to: { value: "earliest|latest|TIME", doc: "Where the job starts again." },
      rewrite: { doc: "Write the windows that were written before again." },
      yes: { doc: "Do it. Without this, only say what would be done." },
    },
    needs: () => ({ kafka: "topics", definition: true }),
    load: () => import("./commands/reset.js"),
  },
};
