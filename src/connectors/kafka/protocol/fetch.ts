import type { PartitionId, Position } from "../../../base/record.js";
import { throwIfRefused } from "./faults.js";
import type { Link } from "./link.js";

export interface FetchPosition extends Position {
  /** With it, the broker refuses to read from another topic of the same name. */
  readonly topicId?: string;
}

export interface AbortedTransaction {
  readonly producerId: bigint;
  readonly firstOffset: number;
}

export interface Fetched extends PartitionId {
  readonly errorCode: number;
  /** The end of the log, open transactions included. */
  readonly highWatermark: number;
  readonly aborted: readonly AbortedTransaction[];
  /** Record batches as the log holds them, in the response's own buffer. The last may be cut off. */
  readonly bytes: Buffer;
}

export interface FetchLimits {
  /** How long the broker may wait for a first record. */
  readonly waitMs: number;
  /** The first batch comes whole, even if it is larger than these. */
  readonly bytesMax: number;
  readonly partitionBytesMax: number;
}

const FETCH = 1;
const READ_COMMITTED = 1;
const TOPIC_ID_BYTES = 16;

/** The broker fills its answer in the order of the request, so only neighbours may share a topic's entry. */
function runsOf(positions: readonly FetchPosition[]): [FetchPosition, ...FetchPosition[]][] {
  const runs: [FetchPosition, ...FetchPosition[]][] = [];
  for (const position of positions) {
    const run = runs.at(-1);
    if (run?.[0].topic === position.topic) run.push(position);
    else runs.push([position]);
  }
  return runs;
}

export function fetchesById(link: Link): boolean {
  return link.supports(FETCH, 13);
}

/** One read-committed Fetch, by topic id where the broker can. */
export function fetchBatches(link: Link, positions: readonly FetchPosition[], limits: FetchLimits): Promise<Fetched[]> {
  const byId = fetchesById(link) && positions.every(({ topicId }) => topicId !== undefined);
  const names = new Map(positions.map(({ topicId, topic }) => [topicId, topic]));
  return link.send({
    apiKey: FETCH,
    version: byId ? 13 : 11,
    flexible: byId,
    heldMs: limits.waitMs,
    write(writer) {
      writer.int32(-1).int32(limits.waitMs).int32(1).int32(limits.bytesMax).int8(READ_COMMITTED);
      writer.int32(0).int32(-1); // No fetch session.
      writer.array(runsOf(positions), (run) => {
        if (byId) writer.raw(Buffer.from(run[0].topicId ?? "", "base64url"));
        else writer.string(run[0].topic);
        writer.array(run, ({ partition, offset }) => {
          writer.int32(partition).int32(-1).int64(offset); // Of any leader epoch.
          if (byId) writer.int32(-1);
          writer.int64(-1).int32(limits.partitionBytesMax);
        });
      });
      writer.emptyArray().string(""); // No topics to forget, and no rack.
    },
    read(reader, throttle) {
      throttle(reader.int32());
      throwIfRefused(reader.int16());
      reader.int32(); // The session.
      const topics = reader.array(() => {
        const topic = byId ? (names.get(reader.raw(TOPIC_ID_BYTES).toString("base64url")) ?? "") : reader.string();
        return reader.array((): Fetched => {
          const partition = reader.int32();
          const errorCode = reader.int16();
          const highWatermark = reader.int64();
          reader.int64(); // The last stable offset.
          reader.int64(); // The log's first offset.
          const aborted = reader.array(() => ({ producerId: reader.bigInt64(), firstOffset: reader.int64() }));
          reader.int32(); // The preferred replica.
          return { topic, partition, errorCode, highWatermark, aborted, bytes: reader.bytes() };
        });
      });
      return topics.flat();
    },
  });
}
