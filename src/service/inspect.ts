/** Where a Kafka job stands, learnt from Kafka alone. */
import { marksIn } from "../checkpoint/marks.js";
import { DEFAULT_CHECKPOINTING, sameCheckpointing } from "../checkpoint/schedule.js";
import { systemClock } from "../clock.js";
import type { Settings } from "../config/settings.js";
import { checkpointingOf } from "../job/control.js";
import type { PartitionSpan } from "../job/ports.js";
import { lagOf, type PartitionStatus, type TaskStatus } from "../job/status.js";
import type { KafkaClient } from "../kafka/client.js";
import { partitionName } from "../record.js";
import { peekHeader } from "../shard/whole.js";
import { type Headline, headlineOf } from "./headline.js";
import { storesOf } from "./wiring.js";

/** A running job that has records to read is taken to be behind once it has missed this many checkpoints. */
const MISSED_CHECKPOINTS = 2;
const SLOW_CHECKPOINT_MS = 30_000;

export interface Inspection extends Partial<TaskStatus>, Headline {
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

/** `undefined` where Kafka knows nothing of the job. */
export async function inspect(
  settings: Settings,
  kafka: KafkaClient,
  signal: AbortSignal,
): Promise<Inspection | undefined> {
  const [header, replicas] = await Promise.all([peekHeader(storesOf(settings, kafka), signal), kafka.owners(signal)]);
  const topics = header?.core.partitions.map(({ topic }) => topic) ?? settings.kafkaTopics;
  const source = kafka.source([...new Set(topics)], () => undefined);
  const spans = await source.survey(signal).finally(() => source.close());
  const stored = header?.retired === false ? header.status : undefined;
  const known = stored?.partitions ?? (await committedPartitions(kafka, spans, signal));
  if (header === undefined && replicas === 0 && known.length === 0) return undefined;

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
    ...stored,
    partitions,
  };
  const checkpointingIsDefault = facts.checkpointing && sameCheckpointing(facts.checkpointing, DEFAULT_CHECKPOINTING);
  return { ...headlineFrom(facts, systemClock.now()), ...facts, checkpointingIsDefault };
}

function headlineFrom(facts: Omit<Inspection, keyof Headline>, nowMs: number): Headline {
  const { replicas, checkpoint, checkpointing, partitions, problems = [], ledger } = facts;
  const buffered = ledger?.buffered ?? 0;
  const safe = checkpoint ? { points: buffered, sequence: checkpoint.sequence } : undefined;
  const standing = { problems, partitions, buffered, safe };
  if (replicas === 0) return headlineOf({ ...standing, role: "stopped" }, nowMs);
  if (checkpoint === null || checkpointing === undefined) {
    return { health: "idle", headline: "Running with no checkpoint, so only its status page can tell more" };
  }
  const periodMs = Math.max(checkpointing.intervalMs, checkpointing.minPauseMs);
  const isStale = nowMs - checkpoint.takenAtMs > MISSED_CHECKPOINTS * periodMs + SLOW_CHECKPOINT_MS;
  // The states are as old as the checkpoint, and the lags are of now.
  const current = partitions.map((partition): PartitionStatus => {
    if (partition.lag === null) return partition;
    return { ...partition, state: partition.lag === 0 ? "active" : isStale ? "behind" : partition.state };
  });
  return headlineOf({ ...standing, role: "owner", partitions: current }, nowMs);
}

/** All that a job without checkpoints leaves in Kafka. */
async function committedPartitions(
  kafka: KafkaClient,
  spans: readonly PartitionSpan[],
  signal: AbortSignal,
): Promise<PartitionStatus[]> {
  return marksIn(await kafka.offsets().read(spans, signal)).map(({ topic, partition, offset, resume }) => ({
    ...{ topic, partition, nextOffset: offset, lag: null, state: "active" },
    watermarkMs: resume?.partition.watermarkMs ?? null,
  }));
}
