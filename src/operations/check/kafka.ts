/** Whether the cluster has, and allows, all that the job needs. */
import { setMaxListeners } from "node:events";
import type { Settings } from "../../config/settings.js";
import { ConfigError } from "../../base/errors.js";
import { formatCount } from "../../base/format.js";
import { refuseForeignGroup, startsFromCommitted } from "../../runtime/recovery/foreign-group.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { deadLetterPlan, keepsFor } from "../../connectors/kafka/admin/letter-retention.js";
import { inputNeed, type KafkaNeed, needsOf } from "../../connectors/kafka/admin/needs.js";
import { refuseIfUnfitToShuffle } from "../../connectors/kafka/state/shuffle.js";
import {
  alterCommand,
  compacts,
  recordBytesMax,
  refuseIfLossy,
  type TopicPlan,
} from "../../connectors/kafka/admin/topics.js";
import { storesOf } from "../../connectors/wiring/wiring.js";
import { hasCheckpoint } from "../../runtime/shard/whole.js";
import { createCommand, grantCommand, iamActionsOf, principalOf } from "./admin-commands.js";
import { attempt, fault, type CheckFinding, isFault, ok, warning } from "./finding.js";
import { listPartitions } from "./inputs.js";

/** Of the topics that a pattern matches, the rights on this many are tried. */
const MATCHES_TRIED = 50;

/** Kafka keeps groups and transactions in topics of its own, and does not make those until it has the brokers. */
const DEFAULT_REPLICAS = 3;
const GROUP_REPLICAS = "offsets.topic.replication.factor";
const TRANSACTION_REPLICAS = ["transaction.state.log.replication.factor", "transaction.state.log.min.isr"];

export function checkBrokers(settings: Settings, kafka: KafkaClient): Promise<CheckFinding[]> {
  return attempt("kafka", async (signal) => {
    const brokers = await kafka.setup().reachBrokers(signal);
    const reached = ok("kafka", `Reached ${formatCount(brokers.length, "broker")}: ${brokers.join(", ")}.`);
    if (brokers.length >= DEFAULT_REPLICAS) return [reached];
    const names = [GROUP_REPLICAS, ...(settings.checkpointDir === undefined ? TRANSACTION_REPLICAS : [])];
    const configs = [...(await kafka.setup().brokerConfigs(names, signal))];
    const tooMany = configs.filter(([, replicas]) => Number(replicas) > brokers.length);
    if (tooMany.length === 0) return [reached];
    // Only a warning, since a larger cluster that has lost a broker works on.
    const found = tooMany.map(([name, replicas]) => `${name}=${replicas}`).join(", ");
    const message = `The cluster has too few brokers for ${found}. Unless it once had more, the job cannot start.`;
    return [reached, warning("kafka", message, `Set each to ${brokers.length} on the brokers.`)];
  });
}

export function checkAcls(settings: Settings, kafka: KafkaClient): Promise<CheckFinding[]> {
  return attempt("acls", async (signal) => {
    const inputs = new Set<string>();
    for (const topic of settings.kafkaTopics) {
      const names = typeof topic === "string" ? [topic] : await topicsMatching(kafka, topic, signal);
      for (const name of names.slice(0, MATCHES_TRIED)) inputs.add(name);
    }
    const needs = [...[...inputs].map(inputNeed), ...needsOf(settings).filter(({ use }) => use !== "input")];
    // Each shard adds a need, and all are tried at once.
    setMaxListeners(0, signal);
    const tries = needs.map(async (need) => {
      const operations = await kafka.setup().deniedOf(need, signal);
      if (operations === "untold") {
        const message = `Not checked: ${need.operations.join(", ")} on topic ${need.name}. The broker does not tell them.`;
        return warning("acls", message, "It may once the topic exists: run `weir topics --create`, and check again.");
      }
      if (operations.length === 0) return [];
      const grant = grantCommand(settings, principalOf(settings), { ...need, operations });
      const policy = `Allow ${iamActionsOf({ ...need, operations }).join(", ")} in the IAM policy.`;
      const remedy = settings.kafkaSaslMechanism === "aws-msk-iam" ? policy : `Run: ${grant}`;
      const lacks = `This user lacks ${operations.join(", ")} on ${need.type} ${need.name}.`;
      const isHarmless = need.use === "commands" && operations.every((it) => it === "Delete");
      return isHarmless ? warning("acls", `${lacks} It grows with each audit.`, remedy) : fault("acls", lacks, remedy);
    });
    const findings = (await Promise.all(tries)).flat();
    return findings.length > 0 ? findings : [ok("acls", "The brokers deny nothing that the job needs.")];
  });
}

export function checkGroup(settings: Settings, kafka: KafkaClient): Promise<CheckFinding[]> {
  return attempt("kafka", async (signal) => {
    const mayOverwrite =
      startsFromCommitted(settings) ||
      (settings.kafkaStartFrom === "committed" && (await hasCheckpoint(storesOf(settings, kafka), signal)));
    try {
      await refuseForeignGroup(kafka.offsets(), settings, mayOverwrite, signal);
      return [];
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      return error.faults.map(({ setting, message }) => fault("kafka", `${setting} ${message}`));
    }
  });
}

export async function checkOwnTopics(settings: Settings, kafka: KafkaClient): Promise<CheckFinding[]> {
  const checks = needsOf(settings).map(async ({ use, plan }) =>
    plan === undefined ? [] : checkOwnTopic(settings, kafka, use, plan),
  );
  return (await Promise.all(checks)).flat();
}

function checkOwnTopic(
  settings: Settings,
  kafka: KafkaClient,
  use: KafkaNeed["use"],
  plan: TopicPlan,
): Promise<CheckFinding[]> {
  const { name } = plan;
  const setup = kafka.setup();
  return attempt("topics", async (signal) => {
    if (await setup.exists(name, signal)) {
      const configs = await setup.configs(name, signal);
      if (use === "checkpoints" || use === "commands") refuseIfLossy(name, configs);
      if (use === "shuffling") refuseIfUnfitToShuffle(name, configs);
      recordBytesMax(name, configs);
      if (plan.partitions > 1 && (await listPartitions(kafka, name, signal)).length < plan.partitions) {
        const message = `${name} needs ${plan.partitions} partitions for this SHARDS, and has fewer.`;
        return [
          warning("topics", message, "The job adds them if it has Alter on the topic; so does `weir topics --create`."),
        ];
      }
      const inputMs = use === "dead letters" ? await setup.inputRetentionMs(settings.kafkaTopics, signal) : undefined;
      if (inputMs !== undefined && !compacts(configs) && !keepsFor(configs, inputMs)) {
        const message = `${name} may delete dead letters before the input's records, and those windows cannot be repaired then.`;
        return [warning("topics", message, `Run: ${alterCommand(deadLetterPlan(name, inputMs))}`)];
      }
      if (!compacts(configs)) return [ok("topics", `${name} is ready for ${use}.`)];
      return [fault("topics", `${name} is compacted, which would lose ${use}.`, "Set its cleanup.policy to delete.")];
    }
    const [refusal] = (await attempt("topics", () => setup.rehearse(plan, signal).then(() => []))).filter(isFault);
    if (refusal === undefined) return [ok("topics", `${name} will be made when it is needed.`)];
    // The job itself only reads commands.
    const found = use === "commands" ? warning : fault;
    const remedy = `Or have an operator run: ${createCommand(settings, plan)}`;
    return [found("topics", `Kafka has no topic ${name}, for ${use}. ${refusal.message}`, remedy)];
  });
}

async function topicsMatching(kafka: KafkaClient, pattern: RegExp, signal: AbortSignal): Promise<string[]> {
  return [...new Set((await listPartitions(kafka, pattern, signal)).map((span) => span.topic))];
}
