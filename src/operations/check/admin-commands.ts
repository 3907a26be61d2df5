/** The commands with which an operator gives a job what it needs. */
import { shellWord } from "../../base/shell.js";
import { X509Certificate } from "node:crypto";
import type { Settings } from "../../config/settings.js";
import type { KafkaNeed, Operation } from "../../connectors/kafka/admin/needs.js";
import type { TopicPlan } from "../../connectors/kafka/admin/topics.js";

export const UNKNOWN_PRINCIPAL = "User:NAME";

/** Who the job is to a broker that maps no names. */
export function principalOf(settings: Settings): string {
  const { kafkaSaslMechanism: mechanism, kafkaSslCert: cert } = settings;
  // A token's subject is the provider's choice, and IAM has policies in place of ACLs.
  if (mechanism === "oauthbearer" || mechanism === "aws-msk-iam") return UNKNOWN_PRINCIPAL;
  if (mechanism !== undefined) return `User:${settings.kafkaSaslUsername}`;
  if (cert === undefined) return "User:ANONYMOUS";
  return `User:${new X509Certificate(cert).subject.split("\n").reverse().join(",")}`;
}

export function createCommand(settings: Settings, { name, partitions, configs }: TopicPlan): string {
  const pairs = Object.entries(configs).flatMap(([key, value]) => ["--config", `${key}=${value}`]);
  const topic = ["--topic", name, "--partitions", String(partitions)];
  return command("kafka-topics.sh", settings, ["--create", "--if-not-exists", ...topic, ...pairs]);
}

export function grantCommand(settings: Settings, principal: string, need: KafkaNeed): string {
  return command("kafka-acls.sh", settings, [
    ...["--add", "--allow-principal", principal],
    ...need.operations.flatMap((operation) => ["--operation", operation]),
    ...[`--${need.type}`, need.name],
    ...(need.pattern === "prefixed" ? ["--resource-pattern-type", "prefixed"] : []),
  ]);
}

/** MSK's name for each ACL, after those that its manual requires with it. */
const IAM_ACTIONS: Readonly<Record<KafkaNeed["type"], Partial<Record<Operation, readonly string[]>>>> = {
  topic: {
    Read: ["DescribeTopic", "ReadData"],
    Write: ["DescribeTopic", "WriteData"],
    DescribeConfigs: ["DescribeTopicDynamicConfiguration"],
    Delete: ["DescribeTopic", "DeleteTopic"],
  },
  group: { Read: ["DescribeGroup", "AlterGroup"] },
  "transactional-id": { Write: ["DescribeTransactionalId", "AlterTransactionalId"] },
};

/** What an IAM policy must allow in the place of these ACLs. */
export function iamActionsOf({ type, operations }: KafkaNeed): string[] {
  const actions = new Set(operations.flatMap((operation) => IAM_ACTIONS[type][operation] ?? []));
  return [...actions].map((action) => `kafka-cluster:${action}`);
}

function command(program: string, settings: Settings, words: readonly string[]): string {
  const isSecured = settings.kafkaSsl || settings.kafkaSaslMechanism !== undefined;
  const login = isSecured ? ["--command-config", "admin.properties"] : [];
  return [program, "--bootstrap-server", settings.kafkaBrokers.join(), ...login, ...words].map(shellWord).join(" ");
}
