/** Whether the job's topics are there, and each query has one. */
import { formatCount } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { nearestPath } from "../../formats/decoder/nearest-path.js";
import { type Definition, nameOf, readsTopic } from "../../query/plan/definition.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import { merged } from "./by-query.js";
import { attempt, type CheckFinding, fault, ok, warning } from "./finding.js";

export interface Inputs {
  readonly findings: CheckFinding[];
  /** The queries that have a topic to read. */
  readonly fed: readonly Definition[];
}

export async function checkInputs(
  settings: Settings,
  kafka: KafkaClient,
  definitions: readonly Definition[],
): Promise<Inputs> {
  let fed: readonly Definition[] = [];
  const findings = await attempt("topics", async (signal) => {
    const listed = await Promise.all(
      settings.kafkaTopics.map(async (topic) => ({ topic, spans: await listPartitions(kafka, topic, signal) })),
    );
    const topics = [...new Set(listed.flatMap(({ spans }) => spans.map((span) => span.topic)))];
    fed = definitions.filter((definition) => topics.some((topic) => readsTopic(definition, topic)));
    const starved = definitions.filter((it) => it.from !== undefined && !fed.includes(it));
    const isAnyMissing = starved.length > 0 || listed.some(({ spans }) => spans.length === 0);
    const known = isAnyMissing ? await kafka.setup().topicNames(signal) : [];
    const ofJob = listed.flatMap(({ topic, spans }) => {
      if (spans.length > 0) return ok("topics", `${String(topic)} has ${contentOf(spans)}.`);
      return starved.some(({ from }) => from === String(topic)) ? [] : missing(String(topic), "KAFKA_TOPICS", known);
    });
    const ofQueries = starved.map((it) => ({
      names: [nameOf(it)],
      findings: [missing(it.from as string, "FROM", known)],
    }));
    return [...ofJob, ...merged(ofQueries, definitions.length)];
  });
  return { findings, fed };
}

function contentOf(spans: readonly PartitionSpan[]): string {
  const records = spans.reduce((sum, span) => sum + span.endOffset - span.firstOffset, 0);
  return `${formatCount(spans.length, "partition")} and about ${formatCount(records, "record")}`;
}

/** `topic` is a name, or a pattern between slashes. `known` are all the topics that this user may see. */
function missing(topic: string, namedIn: "KAFKA_TOPICS" | "FROM", known: readonly string[]): CheckFinding {
  if (topic.startsWith("/")) {
    const among = namedIn === "FROM" ? "of the job's " : "";
    const remedy = `The job waits for one. If there should be one, check ${namedIn} and the ACLs.`;
    return warning("topics", `No topic ${among}that this user may see matches ${topic}.`, remedy);
  }
  const [nearest] = nearestPath([topic], [Object.fromEntries(known.map((name) => [name, true]))]) ?? [];
  const guess = nearest === undefined ? "" : ` Did you mean ${nearest}?`;
  return fault("topics", `Kafka has no topic ${topic}.`, `Create it, or correct ${namedIn}.${guess}`);
}

export function listPartitions(
  kafka: KafkaClient,
  topic: string | RegExp,
  signal: AbortSignal,
): Promise<PartitionSpan[]> {
  return listPartitionsOnce((wake) => kafka.source([topic], wake), signal);
}
