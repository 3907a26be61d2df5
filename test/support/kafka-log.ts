// Reads a partition's log as it is, markers included, and tells by them what was committed. kafkajs's consumer cannot be
// trusted with that: it lets aborted records through where two producers' aborted transactions overlap.
import type { Broker, Cluster, IHeaders, Kafka } from "kafkajs";

interface PartitionId {
  readonly topic: string;
  readonly partition: number;
}

interface LogRecord {
  readonly offset: string;
  readonly timestamp: string;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  readonly headers?: IHeaders;
  readonly isControlRecord: boolean;
  readonly batchContext: { readonly producerId: string; readonly inTransaction: boolean };
}

const READ_UNCOMMITTED = 0;
const FETCH_BYTES = 4 << 20;
/** The last two bytes of a marker's key. */
const COMMIT_MARKER = 1;
/** A commit returns a moment before its markers are written. */
const SETTLE_MS = 2000;

/** A partition's committed records from `firstOffset` on, up to any transaction that stays open. */
export async function readCommitted(kafka: Kafka, id: PartitionId, firstOffset: number): Promise<LogRecord[]> {
  const cluster = clusterOf(kafka);
  await cluster.connect();
  try {
    return await sift(await leaderOf(cluster, id), id, firstOffset);
  } finally {
    await cluster.disconnect();
  }
}

async function sift(leader: Broker, id: PartitionId, firstOffset: number): Promise<LogRecord[]> {
  const committed: LogRecord[] = [];
  const openByProducer = new Map<string, LogRecord[]>();
  let [offset, endOffset, patientUntilMs] = [firstOffset, Infinity, Infinity];
  while (offset < endOffset || (openByProducer.size > 0 && Date.now() < patientUntilMs)) {
    const { records, highWatermark } = await fetchFrom(leader, id, offset);
    endOffset = Math.min(endOffset, highWatermark);
    for (const record of records) {
      const { producerId, inTransaction } = record.batchContext;
      const open = openByProducer.get(producerId) ?? [];
      if (record.isControlRecord) {
        if (record.key!.readInt16BE(2) === COMMIT_MARKER) for (const each of open) committed.push(each);
        openByProducer.delete(producerId);
      } else if (Number(record.offset) < endOffset) {
        (inTransaction ? open : committed).push(record);
        if (inTransaction) openByProducer.set(producerId, open);
      }
    }
    if (records.length > 0) offset = Number(records.at(-1)!.offset) + 1;
    // Compaction can leave a batch with no records.
    else if (offset < endOffset) offset++;
    if (offset >= endOffset) patientUntilMs = Math.min(patientUntilMs, Date.now() + SETTLE_MS);
  }
  const stableOffset = Math.min(...[...openByProducer.values()].map(([first]) => Number(first!.offset)));
  return committed.filter((it) => Number(it.offset) < stableOffset).sort((a, b) => Number(a.offset) - Number(b.offset));
}

function clusterOf(kafka: Kafka): Cluster {
  const key = Object.getOwnPropertySymbols(kafka).find((symbol) => symbol.description?.endsWith("createCluster"))!;
  const create = (kafka as unknown as Record<symbol, (options: object) => Cluster>)[key]!;
  return create({ allowAutoTopicCreation: false, metadataMaxAge: 60_000 });
}

async function leaderOf(cluster: Cluster, { topic, partition }: PartitionId): Promise<Broker> {
  await cluster.addTargetTopic(topic);
  const [nodeId] = Object.keys(cluster.findLeaderForPartitions(topic, [partition]));
  return cluster.findBroker({ nodeId: nodeId! });
}

async function fetchFrom(leader: Broker, { topic, partition }: PartitionId, offset: number) {
  const { responses } = await leader.fetch({
    isolationLevel: READ_UNCOMMITTED,
    maxWaitTime: 20,
    topics: [{ topic, partitions: [{ partition, fetchOffset: String(offset), maxBytes: FETCH_BYTES }] }],
  });
  const { messages, highWatermark } = responses[0].partitions[0];
  const records = (messages as LogRecord[]).filter((record) => Number(record.offset) >= offset);
  return { records, highWatermark: Number(highWatermark) };
}
