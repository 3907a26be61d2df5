/** All that can be wrong with a job, as a fixed set whose words are safe to show to anyone and to use as labels. */
import type { Problem } from "../../runtime/status/status.js";
import { REBUILD } from "../../runtime/status/words.js";

const KEPT = "Weir retries for ever and loses nothing.";

/** A finding has its own words where it knows more. One that explains another stands before it. */
export const CAUSES = {
  influxdb_unreachable: { title: "InfluxDB unreachable", advice: `Check that it is up at INFLUX_URL. ${KEPT}` },
  influxdb_timeout: { title: "InfluxDB not answering", advice: `Check its load, and WRITE_TIMEOUT. ${KEPT}` },
  influxdb_denied: { title: "InfluxDB refusing the credentials", advice: `Check them and their rights. ${KEPT}` },
  influxdb_not_found: {
    title: "InfluxDB not finding the target",
    advice: `Check the bucket, database or retention policy. ${KEPT}`,
  },
  influxdb_overloaded: { title: "InfluxDB overloaded", advice: `Check its load and its quotas. ${KEPT}` },
  influxdb_error: { title: "InfluxDB failing writes", advice: `See its log. ${KEPT}` },
  influxdb_limit: { title: "InfluxDB refusing some points", advice: "Raise its limit. Weir keeps these points." },
  lookup_down: { title: "Look-up service failing", advice: "Check the service at ENRICH_URL. The events wait for it." },
  registry_down: { title: "Schema registry failing", advice: "Check SCHEMA_REGISTRY_URL. The records wait for it." },
  kafka_failing: { title: "Kafka failing", advice: "Check the brokers. The task restarts from its last checkpoint." },
  task_restarting: { title: "Task restarting", advice: "The log gives the reason for each restart." },
  shard_silent: {
    title: "Shard silent",
    advice: "See the log of the replica that has it. No window closes without it, and nothing is lost.",
  },
  no_owner: { title: "No owner" },
  topic_missing: { title: "Topic missing" },
  partition_missing: {
    title: "Partition missing",
    advice: `Windows wait for it. Bring it back, or take its topic out of KAFKA_TOPICS ${REBUILD}.`,
  },
  events_rejected: { title: "Most events rejected" },
  events_misdated: { title: "Events dated 1970" },
  events_late: { title: "Events late" },
  points_refused: { title: "InfluxDB refusing most points" },
  lookups_empty: { title: "Look-ups finding nothing" },
  path_missing: { title: "Path matching nothing" },
  all_filtered: { title: "All events filtered" },
  window_overdue: { title: "Window overdue" },
  input_silent: { title: "Input silent" },
  chore_failing: { title: "Chore failing", advice: "The log has the cause." },
} as const;

export type Cause = keyof typeof CAUSES;

type Advised = { [Each in Cause]: (typeof CAUSES)[Each] extends { advice: string } ? Each : never }[Cause];

/** A message may go on to quote the user's data, so only its opening words, which are Weir's own, are looked at. */
const OPENINGS: readonly (readonly [Problem["about"], RegExp, Advised])[] = [
  ["influxdb", /^InfluxDB cannot be reached/, "influxdb_unreachable"],
  ["influxdb", /^InfluxDB (?:did not answer|answered (?:408|504))/, "influxdb_timeout"],
  ["influxdb", /^InfluxDB answered 40[13]/, "influxdb_denied"],
  ["influxdb", /^InfluxDB answered (?:404|\d{3}: retention policy not found)/, "influxdb_not_found"],
  ["influxdb", /^InfluxDB answered (?:429|503)/, "influxdb_overloaded"],
  ["task", /^Could not /, "kafka_failing"],
];

const OTHERWISE: Readonly<Record<Problem["about"], Advised>> = {
  influxdb: "influxdb_error",
  parked: "influxdb_limit",
  lookup: "lookup_down",
  registry: "registry_down",
  task: "task_restarting",
  shard: "shard_silent",
};

export function causeOf({ about, message }: Problem): Advised {
  return OPENINGS.find(([of, opening]) => of === about && opening.test(message))?.[2] ?? OTHERWISE[about];
}
