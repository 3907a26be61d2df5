/**
 * What logs, alerts and `weir status` say in the place of a problem's message. InfluxDB's replies quote points, and the
 * errors of a program's look-up quote keys, so only words of a known form are passed on.
 */
import type { Problem } from "./status.js";

/** Each is a fixed phrase of InfluxDB's, or names a setting's value. */
const KNOWN_REASONS = [
  '(?:database|retention policy|organization|bucket "[^"]*") not found',
  "max-(?:values-per-tag|series-per-database) limit exceeded",
  "no dbrp mapping found|authorization failed|unauthorized access|timeout",
].join("|");

const OF_INFLUXDB = new RegExp(
  String.raw`^InfluxDB (?:cannot be reached.*|did not answer within \d+ ms|answered \d{3}(?:: (?:${KNOWN_REASONS}))?)`,
);
const OF_LOOKUPS =
  /^The look-up service (?:answered \d{3}(?: with (?:more than 1 MiB|no usable JSON))?|cannot be reached \(\w+\)|did not answer within \d+ ms)|^Every look-up in flight has timed out/;
/** For the problems that are told in Weir's words alone. */
const WHOLE = /.+/s;

const SAFE: Readonly<Record<Problem["about"], RegExp>> = {
  influxdb: OF_INFLUXDB,
  parked: OF_INFLUXDB,
  lookup: OF_LOOKUPS,
  registry: WHOLE,
  task: WHOLE,
  shard: WHOLE,
};

export function ownWords({ about, message }: Pick<Problem, "about" | "message">): string {
  return SAFE[about].exec(message)?.[0] ?? "the error's text is left out, as it may quote an event";
}
