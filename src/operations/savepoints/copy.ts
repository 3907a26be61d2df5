import type { CheckpointHeader } from "../../runtime/checkpoint/checkpoint.js";
import { decodeHeader } from "../../runtime/checkpoint/codec.js";
import { interruptible } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import type { StoredCheckpoint } from "../../runtime/ports/ports.js";
import { peekSavepoint, type Stores } from "../../runtime/shard/whole.js";

/** The whole job's last checkpoint, with its checksum verified. */
export async function lastCheckpoint(
  stores: Stores,
  signal: AbortSignal,
): Promise<{ readonly bytes: Buffer; readonly header: CheckpointHeader }> {
  const clock = interruptible(stores.clock, () => signal);
  const stored = await peekSavepoint({ ...stores, clock }, signal);
  const header = stored && (await decodeHeader(stored.bytes, clock));
  refuseIfNoneToSave(header);
  return { bytes: (stored as StoredCheckpoint).bytes, header };
}

export function refuseIfNoneToSave(header: CheckpointHeader | undefined): asserts header is CheckpointHeader {
  if (header === undefined) {
    throw new HaltError(
      "The job has no checkpoint to save. Check KAFKA_GROUP_ID, CHECKPOINT_DIR and CHECKPOINT_ENABLED.",
    );
  }
  if (!header.retired) return;
  throw new HaltError(
    "The job's checkpoints are off, so there is none to save. `weir checkpointing --enabled` turns them on.",
  );
}
