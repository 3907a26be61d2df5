/** What a task waits for with no error to show for it. */
import type { Settings } from "../../config/settings.js";
import { nameOf } from "../../query/plan/definition.js";
import type { Destinations } from "../output/destinations.js";
import type { MissingTopics } from "../source/partition-discovery.js";
import type { Symptom } from "../status/symptoms.js";
import { REBUILD } from "../status/words.js";

const SLOW_WRITE_MS = 5000;

export function unansweredWrites(destinations: Destinations, nowMs: number): Symptom[] {
  return destinations.unanswered
    .filter(({ sinceMs }) => nowMs - sinceMs >= SLOW_WRITE_MS)
    .map((write) => ({
      ...write,
      cause: "influxdb_timeout",
      key: `write ${JSON.stringify(write.destination)}`,
      summary: "InfluxDB not answering",
      remedy: "Check its load and the network. Weir tries again after WRITE_TIMEOUT, and loses nothing.",
    }));
}

export function missingTopics(missing: MissingTopics | undefined, { queries: sql }: Settings): Symptom[] {
  if (missing === undefined) return [];
  const { sinceMs, absent, unserved } = missing;
  const froms = [...new Set(unserved.flatMap(({ from }) => from ?? []))];
  const names = [...new Set([...absent, ...froms])];
  const isInSql = sql !== undefined && froms.length > 0;
  const where = isInSql ? "the query's FROM, and KAFKA_TOPICS if that names it" : "KAFKA_TOPICS";
  const summary = `Kafka has no topic ${names.join(", ")}`;
  const remedy = `Create it, or correct ${where} ${REBUILD}. Weir waits for it.`;
  const queries = unserved.length > 0 ? unserved.map(nameOf) : undefined;
  return [{ cause: "topic_missing", key: "topics", sinceMs, summary, remedy, queries }];
}
