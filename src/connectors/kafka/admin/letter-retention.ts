/** How long dead letters are kept. A repair learns from them which events to leave out, so they must outlast the input. */
import { isWeirTopic } from "../../../config/topic-names.js";
import { DAY_MS } from "../../../formats/time/calendar.js";
import type { Cluster } from "../protocol/cluster.js";
import { KafkaFault } from "../protocol/faults.js";
import { configsOf, KEEP_FOR_EVER, type TopicConfigs, type TopicPlan } from "./topics.js";

const RETENTION_MIN_MS = 30 * DAY_MS;
/** Kafka deletes whole segments, which by default span a week, so a record may outlive its retention by that. */
const SEGMENT_MS = 7 * DAY_MS;

/** `Infinity` for ever. */
function retentionMsOf(configs: TopicConfigs): number {
  const retentionMs = Number(configs.get("retention.ms") ?? -1);
  return retentionMs < 0 ? Infinity : retentionMs;
}

export function keepsFor(configs: TopicConfigs, retentionMs: number): boolean {
  return retentionMsOf(configs) >= retentionMs && Number(configs.get("retention.bytes") ?? -1) < 0;
}

export function deadLetterPlan(name: string, inputRetentionMs: number): TopicPlan {
  const retentionMs = Math.max(inputRetentionMs + SEGMENT_MS, RETENTION_MIN_MS);
  const limit = Number.isSafeInteger(retentionMs) && { "retention.ms": String(retentionMs) };
  return { name, partitions: 1, configs: { ...KEEP_FOR_EVER, ...limit } };
}

/** The longest retention of the input's topics. Where this user may not see one, it may be for ever. */
export function inputRetentionMs(
  cluster: Cluster,
  inputs: readonly (string | RegExp)[],
  signal: AbortSignal,
): Promise<number> {
  const isInput = (name: string): boolean =>
    inputs.some((it) => (typeof it === "string" ? it === name : !isWeirTopic(name) && name.search(it) >= 0));
  const purpose = { doing: "read the retention of the input", needs: "DescribeConfigs on the input's topics" };
  return cluster.ask(purpose, signal, async () => {
    let longestMs = 0;
    for (const { name, internal } of (await cluster.metadata(null)).topics) {
      if (internal || !isInput(name)) continue;
      try {
        longestMs = Math.max(longestMs, retentionMsOf(await configsOf(cluster, name)));
      } catch (error) {
        if (!(error instanceof KafkaFault) || error.kind !== "denied") throw error;
        return Infinity;
      }
    }
    return longestMs;
  });
}
