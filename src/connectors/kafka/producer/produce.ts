import { crc32c } from "@node-rs/crc32";
import type { NewRecord } from "../../../runtime/dead-letters/headers.js";
import type { PartitionId } from "../../../base/record.js";
import { Batch } from "../protocol/batches.js";
import type { Cluster } from "../protocol/cluster.js";
import { Code, refusal, throwIfRefused } from "../protocol/faults.js";
import { Writer } from "../protocol/wire.js";
import { Send } from "./send.js";

/** Who writes a batch of a transaction, and the sequence number of its first record. */
export interface Stamp {
  readonly transactionalId: string;
  readonly producerId: bigint;
  readonly producerEpoch: number;
  readonly sequence: number;
}

/** The size that a send aims at, where the topic takes that much. */
export const SEND_BYTES = 1_000_000;

const PRODUCE = 0;
const REPLICATION_TIMEOUT_MS = 10_000;

function encodeBatch({ batch, length }: Send, stamp: Stamp | undefined): Buffer {
  const writer = new Writer();
  const nowMs = Date.now();
  const bytes = batch.length - Batch.lengthEnd;
  writer.int64(0).int32(bytes).int32(-1).int8(Batch.magic).int32(0); // The checksum is filled in last.
  writer.int16(stamp === undefined ? 0 : Batch.transactional).int32(length - 1);
  writer.int64(nowMs).int64(nowMs);
  writer.int64(stamp?.producerId ?? -1).int16(stamp?.producerEpoch ?? -1);
  writer.int32(stamp?.sequence ?? -1).int32(length);
  writer.finish().copy(batch);
  batch.writeUInt32BE(crc32c(batch.subarray(Batch.attributesAt)), Batch.checksumAt);
  return batch;
}

/** Splits records into sends of at most `bytesMax`. One that is larger than a usual send goes alone. */
export function* inSends(records: Iterable<NewRecord>, bytesMax: number): Generator<Send, void> {
  const aimBytes = Math.min(bytesMax, SEND_BYTES);
  let send = new Send(1024);
  for (const record of records) {
    if (send.add(record, aimBytes)) continue;
    yield send;
    // The room beyond the aim is for the record that turns out not to fit.
    send = new Send(aimBytes + (aimBytes >> 4));
    send.add(record, aimBytes);
  }
  if (send.length > 0) yield send;
}

/** Writes one batch to all replicas in sync, and returns the offset of its first record. */
export function produce(
  cluster: Cluster,
  to: PartitionId,
  records: Send | readonly NewRecord[],
  stamp: Stamp | undefined,
  signal: AbortSignal,
): Promise<number> {
  const batch = encodeBatch(records instanceof Send ? records : Send.of(records), stamp);
  const attempt = async (): Promise<number> =>
    (await cluster.leader(to)).send({
      apiKey: PRODUCE,
      version: 7,
      heldMs: REPLICATION_TIMEOUT_MS,
      write(writer) {
        writer.string(stamp?.transactionalId ?? null);
        writer.int16(-1).int32(REPLICATION_TIMEOUT_MS);
        writer.int32(1).string(to.topic).int32(1).int32(to.partition).bytes(batch);
      },
      read(reader, throttle) {
        const [answer] = reader
          .array(() => {
            reader.string();
            return reader.array(() => {
              reader.int32();
              const result = { errorCode: reader.int16(), offset: reader.int64() };
              reader.raw(16); // The time of the append, and the log's first offset.
              return result;
            });
          })
          .flat();
        throttle(reader.int32());
        if (answer === undefined) throw refusal(Code.unknownTopic);
        throwIfRefused(answer.errorCode);
        return answer.offset;
      },
    });
  const purpose = { doing: `write to topic ${to.topic}`, needs: `Write on topic ${to.topic}` };
  return cluster.ask(purpose, signal, attempt, { once: stamp !== undefined });
}
