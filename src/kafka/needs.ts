/** What a job needs of its cluster. `weir topics` prints this list, and `weir check` tries it. */
import type { Settings } from "../config/settings.js";
import { checkpointTopic, electionGroup, replayTopic, transactionalId } from "./names.js";
import { KEEP_30_DAYS, KEEP_FOR_EVER, type TopicPlan } from "./topics.js";

export type Operation = "Read" | "Write" | "DescribeConfigs" | "Delete";

export interface Need {
  readonly type: "topic" | "group" | "transactional-id";
  readonly name: string;
  /** As in Kafka's ACLs, where the literal name `*` stands for all. */
  readonly pattern: "literal" | "prefixed";
  readonly use: "input" | "checkpoints" | "dead letters" | "commands" | "offsets" | "election" | "fencing";
  readonly operations: readonly Operation[];
  /** How a topic of the job's own is made. */
  readonly plan?: TopicPlan;
}

export function needsOf(settings: Settings): Need[] {
  const groupId = settings.kafkaGroupId as string;
  const own = (name: string, use: Need["use"], configs: TopicPlan["configs"], ...more: Operation[]): Need => ({
    ...literal("topic", name, use, "Read", "Write", "DescribeConfigs", ...more),
    plan: { name, partitions: 1, configs },
  });
  const inKafka = (need: Need): Need[] => (settings.checkpointDir === undefined ? [need] : []);
  const inputs = new Map(settings.kafkaTopics.map(inputNeed).map((need) => [`${need.pattern} ${need.name}`, need]));
  return [
    ...inputs.values(),
    ...inKafka(own(checkpointTopic(groupId), "checkpoints", KEEP_FOR_EVER, "Delete")),
    own(settings.dlqTopic as string, "dead letters", KEEP_30_DAYS),
    own(replayTopic(groupId), "commands", KEEP_FOR_EVER),
    literal("group", groupId, "offsets", "Read"),
    literal("group", electionGroup(groupId), "election", "Read"),
    ...inKafka(literal("transactional-id", transactionalId(groupId, 0), "fencing", "Write")),
  ];
}

export function inputNeed(topic: string | RegExp): Need {
  const name = typeof topic === "string" ? topic : prefixOf(topic);
  const need = literal("topic", name || "*", "input", "Read", "DescribeConfigs");
  return typeof topic === "string" || name === "" ? need : { ...need, pattern: "prefixed" };
}

function literal(type: Need["type"], name: string, use: Need["use"], ...operations: Operation[]): Need {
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
