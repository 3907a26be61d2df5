import { type Held, type Match, requestOf, type Side } from "../kafka-tap.js";
import type { Lane } from "../lane.js";
import type { Replica } from "../replica.js";

/** How the key of a record in the shuffle topic says that it holds a part of a window. */
export const WINDOW_PART = '"kind":"part"';

/** The end of a shard's transactional id, which each request of its transactions names. */
export const taskOf = (shard: number) => `-task-${shard}`;

/**
 * The commit of a transaction that holds dead letters, so that a mistake about it would show twice over. With shards
 * it also holds a window for the others.
 */
function fullCommit(task: string, shards: number): Match {
  const wanted = shards > 1 ? ["-dlq", WINDOW_PART] : ["-dlq"];
  const seen = new Set<string>();
  return (exchange, frame) => {
    for (const text of wanted) if (requestOf("produce", task, text)(exchange, frame)) seen.add(text);
    if (!requestOf("endTxn", task)(exchange, frame)) return false;
    const isFull = seen.size === wanted.length;
    seen.clear();
    return isFull;
  };
}

/** A checkpoint in Kafka as the wire shows it, in order. */
const STEPS = {
  begun: (task) => ["reply", requestOf("addPartitionsToTxn", task, "-checkpoints")],
  sendingState: (task) => ["request", requestOf("produce", task, "-checkpoints")],
  stateSent: (task) => ["reply", requestOf("produce", task, "-checkpoints")],
  sendingWindow: (task) => ["request", requestOf("produce", task, WINDOW_PART)],
  windowSent: (task) => ["reply", requestOf("produce", task, WINDOW_PART)],
  // The file store's dead letters are in no transaction.
  lettersSent: (task, shards) => ["reply", requestOf("produce", shards > 1 ? task : "", "-dlq")],
  committing: (task, shards) => ["request", fullCommit(task, shards)],
  committed: (task, shards) => ["reply", fullCommit(task, shards)],
  trimmed: () => ["reply", requestOf("deleteRecords")],
  committingOffsets: () => ["request", requestOf("offsetCommit")],
  offsetsCommitted: () => ["reply", requestOf("offsetCommit")],
} satisfies Record<string, (task: string, shards: number) => [Side, Match]>;

export type Step = keyof typeof STEPS;

/** Halts the owner's next checkpoint at a step. A shard's is halted wherever the group has put it by then. */
export async function haltAt(lane: Lane, step: Step): Promise<{ owner: Replica; held: Held }> {
  const replicas = lane.shards > 1 ? lane.replicas : [await lane.owner()];
  const [side, match] = STEPS[step](taskOf(lane.target), lane.shards);
  return lane.within(`the step "${step}" of a checkpoint`, lane.holdFirst(replicas, side, match));
}
