/** Where a Kafka job stands, learnt from Kafka alone. */
import { partitionsIn } from "../../runtime/checkpoint/checkpoint.js";
import { offsetMetadataIn } from "../../runtime/checkpoint/offset-metadata.js";
import { DEFAULT_CHECKPOINTING, sameCheckpointing } from "../../runtime/checkpoint/schedule.js";
import { sleep, systemClock } from "../../base/clock.js";
import type { Settings } from "../../config/settings.js";
import { formatSpan } from "../../base/format.js";
import { checkpointingOf } from "../../runtime/task/control.js";
import type { PartitionSpan } from "../../runtime/ports/ports.js";
import { ownWords } from "../../runtime/status/own-words.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import {
  lagOf,
  type PartitionStatus,
  type ShardStatus,
  shownPartOf,
  type TaskStatus,
} from "../../runtime/status/status.js";
import type { KafkaClient } from "../../connectors/kafka/client.js";
import { partitionName } from "../../base/record.js";
import { partitionOfMerger } from "../../runtime/source/routing.js";
import { peekHeader } from "../../runtime/shard/whole.js";
import type { Cause } from "./causes.js";
import type { HealthFinding } from "./findings.js";
import { type JobVerdict, verdictOf } from "./verdict.js";
import { storesOf } from "../../connectors/wiring/wiring.js";
import { capitalized, nameShards } from "../../runtime/status/words.js";
import { HaltError } from "../../base/errors.js";

/** A running job that has records to read is taken to have no owner once it has missed this many checkpoints. */
const MISSED_CHECKPOINTS = 2;
const SLOW_CHECKPOINT_MS = 30_000;
/** A job that has long been idle has an old checkpoint, and takes this long to store a record that has just come. */
const SECOND_LOOK_MS = 3000;

const NO_REPLICA: HealthFinding = {
  cause: "no_owner",
  summary: "No replica runs the job",
  remedy: "Start `weir run`.",
};
const OF_THE_MOMENT = new Set<Cause>(["influxdb_timeout", "window_overdue", "input_silent"]);
const WAITS = new Set<Cause>(["influxdb_timeout", "window_overdue", "partition_missing"]);

export interface Inspection extends Partial<TaskStatus>, JobVerdict {
  readonly job: string;
  /** Whether `checkpointing` is on, 60 s and 5 s. */
  readonly checkpointingIsDefault?: boolean;
  /** How many replicas are in the job's group; 0 for a stopped job. */
  readonly replicas: number;
  /** Unread records now. All else is as of the checkpoint. */
  readonly lag: number;
  readonly partitions: readonly PartitionStatus[];
  readonly checkpoint: { readonly sequence: number; readonly takenAtMs: number; readonly bytes: number } | null;
}

export async function inspect(settings: Settings, kafka: KafkaClient, signal: AbortSignal): Promise<Inspection> {
  const first = await look(settings, kafka, signal);
  if (first.replicas === 0 || first.findings[0]?.cause !== "no_owner") return first;
  await sleep(systemClock, SECOND_LOOK_MS, signal);
  return look(settings, kafka, signal);
}

async function look(settings: Settings, kafka: KafkaClient, signal: AbortSignal): Promise<Inspection> {
  const [header, replicas] = await Promise.all([peekHeader(storesOf(settings, kafka), signal), kafka.owners(signal)]);
  const topics = header ? partitionsIn(header).map(({ topic }) => topic) : settings.kafkaTopics;
  const spans = await listPartitionsOnce((wake) => kafka.source([...new Set(topics)], wake), signal);
  const stored = header?.retired === false ? header.status : undefined;
  const known = stored?.partitions ?? (await committedPartitions(kafka, spans, signal));
  if (header === undefined && replicas === 0 && known.length === 0) {
    const remedy = "Check KAFKA_GROUP_ID, and CHECKPOINT_DIR if the job has one.";
    throw new HaltError(`Kafka knows no job ${settings.kafkaGroupId}. ${remedy}`);
  }

  const ends = new Map(spans.map((span) => [partitionName(span), span.endOffset]));
  const partitions = known.map((partition) => {
    const endOffset = ends.get(partitionName(partition));
    return { ...partition, lag: endOffset === undefined ? null : Math.max(0, endOffset - partition.nextOffset) };
  });
  const facts = {
    job: settings.kafkaGroupId as string,
    replicas,
    lag: lagOf({ partitions }),
    checkpoint:
      header && stored ? { sequence: header.sequence, takenAtMs: header.takenAtMs, bytes: header.bytes } : null,
    // A job that commits offsets and has stored no checkpoint has them off.
    checkpointing:
      header?.status?.checkpointing ??
      (known.length > 0 ? { ...checkpointingOf(settings), enabled: false } : undefined),
    ...(stored && shownPartOf(stored)),
    ...(stored && { problems: stored.problems.map((problem) => ({ ...problem, message: ownWords(problem) })) }),
    partitions,
    ...(stored?.shards && withLags(stored.shards, partitions, await shuffleSpans(kafka, signal))),
  };
  const checkpointingIsDefault = facts.checkpointing && sameCheckpointing(facts.checkpointing, DEFAULT_CHECKPOINTING);
  const verdict = verdictFrom({ ...facts, symptoms: stored?.symptoms }, systemClock.now());
  return { ...verdict, ...facts, checkpointingIsDefault };
}

function shuffleSpans(kafka: KafkaClient, signal: AbortSignal): Promise<readonly PartitionSpan[]> {
  return listPartitionsOnce((wake) => kafka.shuffle().source(wake), signal);
}

/** The shards with their lags of now. */
function withLags(
  stored: readonly ShardStatus[],
  partitions: readonly PartitionStatus[],
  shuffle: readonly PartitionSpan[],
): Pick<TaskStatus, "shards" | "shuffleLag"> {
  const shards = stored.map((it): ShardStatus => {
    const own = new Set(it.partitions);
    const span = shuffle.find(({ partition }) => partition === partitionOfMerger(it.shard));
    const shuffleLag = span && it.checkpoint ? Math.max(0, span.endOffset - it.checkpoint.shuffleOffset) : 0;
    const lag = lagOf({ partitions: partitions.filter((partition) => own.has(partitionName(partition))) });
    return { ...it, lag, shuffleLag, isMergerBehind: it.isMergerBehind && shuffleLag > 0 };
  });
  return { shards, shuffleLag: shards.reduce((sum, { shuffleLag }) => sum + shuffleLag, 0) };
}

export function verdictFrom(facts: Omit<Inspection, keyof JobVerdict>, nowMs: number): JobVerdict {
  const { replicas, checkpoint, checkpointing, problems = [], paused, ledger, shards, queries } = facts;
  const buffered = ledger?.buffered ?? 0;
  const safe = (shards ?? [{ shard: 0, buffered, checkpoint }]).flatMap(({ shard, buffered, checkpoint }) =>
    checkpoint ? [{ shard, points: buffered, sequence: checkpoint.sequence }] : [],
  );
  // The states and the symptoms are as old as the checkpoint, and the lags are of now.
  const partitions = facts.partitions.map((it): PartitionStatus => (it.lag === 0 ? { ...it, state: "active" } : it));
  const condition = { problems, paused, partitions, buffered, safe, shards, queries, symptoms: facts.symptoms };
  if (replicas === 0) {
    // What was a matter of time has ended with the job.
    const symptoms = facts.symptoms?.filter(({ cause }) => !OF_THE_MOMENT.has(cause));
    const stopped = verdictOf({ ...condition, symptoms, role: "stopped" }, nowMs);
    return { ...stopped, findings: [NO_REPLICA, ...stopped.findings] };
  }
  if (checkpoint === null || checkpointing === undefined) {
    return {
      health: "idle",
      headline: "Running with no checkpoint, so only its status page can tell more",
      findings: [],
    };
  }
  const verdict = verdictOf({ ...condition, role: "owner" }, nowMs);
  const periodMs = Math.max(checkpointing.intervalMs, checkpointing.minPauseMs);
  // The job's checkpoint is as new as its newest shard's, which says nothing of the others.
  const tasks = shards ?? [{ shard: 0, lag: facts.lag, shuffleLag: 0, checkpoint }];
  const stale = tasks
    .filter(({ lag, shuffleLag }) => lag + shuffleLag > 0)
    .map((task) => ({ shard: task.shard, takenAtMs: (task.checkpoint ?? checkpoint).takenAtMs }))
    .filter(({ takenAtMs }) => nowMs - takenAtMs > MISSED_CHECKPOINTS * periodMs + SLOW_CHECKPOINT_MS);
  // A job that waits for something has nothing new to store.
  const waits = problems.length > 0 || verdict.findings.some(({ cause }) => WAITS.has(cause));
  if (stale.length === 0 || waits) return verdict;
  const who = shards ? `${capitalized(nameShards(stale))} ${stale.length === 1 ? "has" : "have"}` : "The job has";
  const sinceMs = Math.max(...stale.map(({ takenAtMs }) => takenAtMs));
  const summary = `${who} records to read, but no checkpoint for ${formatSpan(nowMs - sinceMs)}`;
  const remedy = "No replica seems to run it. Their logs and status pages say why.";
  const findings = [{ cause: "no_owner" as const, summary, remedy, sinceMs }, ...verdict.findings];
  return { health: "problem", headline: summary, findings };
}

/** All that a job without checkpoints leaves in Kafka. */
async function committedPartitions(
  kafka: KafkaClient,
  spans: readonly PartitionSpan[],
  signal: AbortSignal,
): Promise<PartitionStatus[]> {
  return offsetMetadataIn(await kafka.offsets().read(spans, signal)).map(({ topic, partition, offset, resume }) => ({
    topic,
    partition,
    nextOffset: offset,
    lag: null,
    state: "active",
    watermarkMs: resume?.partition.watermarkMs ?? null,
  }));
}
