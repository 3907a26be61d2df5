import {
  createCommand,
  grantCommand,
  iamActionsOf,
  principalOf,
  UNKNOWN_PRINCIPAL,
} from "../../../operations/check/admin-commands.js";
import type { Settings } from "../../../config/settings.js";
import { type KafkaNeed, needsOf } from "../../../connectors/kafka/admin/needs.js";
import type { Log } from "../../../base/log.js";
import { connectKafka } from "../../../connectors/wiring/clients.js";
import { FOREVER, type Invocation, UsageError } from "./command.js";
import { harmless, print, table } from "../terminal/output.js";

export async function run({ settings, options, log }: Invocation): Promise<number> {
  const principal = (options.principal as string | undefined) ?? principalOf(settings);
  if (!/^\w+:./.test(principal)) throw new UsageError("--principal has a type and a name, as in User:weir.");
  const needs = needsOf(settings);
  if (options.create) await create(settings, log);
  const isIam = settings.kafkaSaslMechanism === "aws-msk-iam";
  const listed = needs.map(({ plan, ...need }) => ({
    ...need,
    partitions: plan?.partitions,
    configs: plan?.configs,
    createCommand: plan && createCommand(settings, plan),
    aclCommand: grantCommand(settings, principal, need),
    iamActions: isIam ? iamActionsOf(need) : undefined,
  }));
  if (options.json) {
    await print(listed.map((need) => JSON.stringify(need)));
    return 0;
  }
  // All that is no command is a comment, so that the output runs as a script.
  const rows = needs.map((it) => [
    it.type,
    it.name + (it.pattern === "prefixed" ? "*" : ""),
    it.use,
    (isIam ? iamActionsOf(it) : it.operations).join(", "),
  ]);
  await print([
    ...table([["type", "name", "for", "operations"], ...rows]).map((row) => `# ${row}`),
    ...notes(settings, needs, principal).map((note) => `\n# ${note}`),
    "\n# The job makes these topics itself if it has Create on them.",
    ...listed.flatMap((need) => need.createCommand ?? []),
    "\n# A cluster with an authorizer needs these ACLs.",
    ...listed.map((need) => harmless(need.aclCommand)),
  ]);
  return 0;
}

function notes(settings: Settings, needs: readonly KafkaNeed[], principal: string): string[] {
  const { kafkaSaslMechanism: mechanism, kafkaSsl } = settings;
  return [
    `${settings.dlqTopic} must keep its letters a week longer than the input keeps its records. You may lower it to that.`,
    needs.some(({ name }) => name === "*") &&
      "A regex with no fixed beginning may match any topic. Begin it with ^ and a prefix for a narrower ACL.",
    (kafkaSsl || mechanism !== undefined) && "admin.properties holds an administrator's settings for Kafka's tools.",
    mechanism === "aws-msk-iam"
      ? "With IAM access, MSK ignores ACLs. In the role's policy allow the actions above, kafka-cluster:Connect and " +
        "kafka-cluster:WriteDataIdempotently on the cluster, and kafka-cluster:CreateTopic if the job is to make its topics."
      : principal === UNKNOWN_PRINCIPAL && "Give the name that the brokers know the job by, with --principal.",
  ].filter((note) => note !== false);
}

async function create(settings: Settings, log: Log): Promise<void> {
  const kafka = await connectKafka(settings, log);
  try {
    const needs = needsOf(settings, await kafka.setup().inputRetentionMs(settings.kafkaTopics, FOREVER));
    for (const plan of needs.flatMap((need) => need.plan ?? [])) {
      const existed = await kafka.setup().exists(plan.name, FOREVER);
      await kafka.setup().create(plan, FOREVER);
      log.info({}, existed ? `Topic ${plan.name} exists already.` : `Made topic ${plan.name}.`);
    }
  } finally {
    await kafka.close();
  }
}
