/** What a job needs of its cluster. `weir topics` prints this list, and `weir check` tries it. */
import type { Settings } from "../../../config/settings.js";
import { deadLetterPlan } from "./letter-retention.js";
import {
  checkpointTopic,
  electionGroup,
  replayTopic,
  shuffleTopic,
  transactionalId,
} from "../../../config/topic-names.js";
import { KEEP_FOR_EVER, type TopicPlan } from "./topics.js";

export type Operation = "Read" | "Write" | "DescribeConfigs" | "Delete";

export interface KafkaNeed {
  readonly type: "topic" | "group" | "transactional-id";
  readonly name: string;
  /** As in Kafka's ACLs, where the literal name `*` stands for all. */
  readonly pattern: "literal" | "prefixed";
  readonly use:
    "input" | "checkpoints" | "shuffling" | "dead letters" | "commands" | "offsets" | "election" | "fencing";
  readonly operations: readonly Operation[];
  /** How a topic of the job's own is made. */
  readonly plan?: TopicPlan;
}

export function checkpointPlan(groupId: string, shards: number): TopicPlan {
  return { name: checkpointTopic(groupId), partitions: shards, configs: KEEP_FOR_EVER };
}

/** One partition for the heartbeats, and one for each shard. */
export function shufflePlan(groupId: string, shards: number): TopicPlan {
  return { name: shuffleTopic(groupId), partitions: shards + 1, configs: KEEP_FOR_EVER };
}

/** Without `inputRetentionMs`, dead letters are planned to be kept for ever. */
export function needsOf(settings: Settings, inputRetentionMs = Infinity): KafkaNeed[] {
  const groupId = settings.kafkaGroupId as string;
  const { shards } = settings;
  const own = (use: KafkaNeed["use"], plan: TopicPlan, ...more: Operation[]): KafkaNeed => ({
    ...literal("topic", plan.name, use, "Read", "Write", "DescribeConfigs", ...more),
    plan,
  });
  const fencing = (task: number): KafkaNeed =>
    literal("transactional-id", transactionalId(groupId, task), "fencing", "Write");
  const inKafka = (need: KafkaNeed): KafkaNeed[] => (settings.checkpointDir === undefined ? [need] : []);
  // It is the scheduled audit that trims the replay topic.
  const audited: Operation[] = settings.auditCron === undefined ? [] : ["Delete"];
  const inputs = new Map(settings.kafkaTopics.map(inputNeed).map((need) => [`${need.pattern} ${need.name}`, need]));
  return [
    ...inputs.values(),
    ...inKafka(own("checkpoints", checkpointPlan(groupId, shards), "Delete")),
    ...(shards > 1 ? [own("shuffling", shufflePlan(groupId, shards), "Delete")] : []),
    own("dead letters", deadLetterPlan(settings.dlqTopic as string, inputRetentionMs)),
    own("commands", { name: replayTopic(groupId), partitions: 1, configs: KEEP_FOR_EVER }, ...audited),
    literal("group", groupId, "offsets", "Read"),
    literal("group", electionGroup(groupId), "election", "Read"),
    ...Array.from({ length: shards }, (_, task) => fencing(task)).flatMap(inKafka),
  ];
}

export function inputNeed(topic: string | RegExp): KafkaNeed {
  const name = typeof topic === "string" ? topic : prefixOf(topic);
  const need = literal("topic", name || "*", "input", "Read", "DescribeConfigs");
  return typeof topic === "string" || name === "" ? need : { ...need, pattern: "prefixed" };
}

function literal(type: KafkaNeed["type"], name: string, use: KafkaNeed["use"], ...operations: Operation[]): KafkaNeed {
  return { type, name, pattern: "literal", use, operations };
}

/** What every match begins with. An ACL knows prefixes, and no other patterns. */
function prefixOf({ source, ignoreCase }: RegExp): string {
  let outsideGroups = source.replace(/\\.|\[(?:\\.|[^\]\\])*\]/g, "");
  while (/\([^()]*\)/.test(outsideGroups)) outsideGroups = outsideGroups.replace(/\([^()]*\)/g, "");
  if (ignoreCase || outsideGroups.includes("|")) return "";
  const [, prefix = ""] = /^\^((?:(?:[\w-]|\\[.-])(?![?*{]))*)/.exec(source) ?? [];
  return prefix.replaceAll("\\", "");
}
