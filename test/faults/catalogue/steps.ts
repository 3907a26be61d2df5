import { type Held, type Match, requestOf } from "../kafka-tap.js";
import type { Lane } from "../lane.js";
import type { Replica } from "../replica.js";

/** The commit of a transaction that holds dead letters, so that a mistake about it would show twice over. */
function commitWithLetters(): Match {
  let hasLetters = false;
  return (exchange, frame) => {
    hasLetters ||= requestOf("produce", "-dlq")(exchange, frame);
    return hasLetters && requestOf("endTxn")(exchange, frame);
  };
}

/** A checkpoint in Kafka as the wire shows it, in order. */
const STEPS = {
  begun: () => ["reply", requestOf("addPartitionsToTxn", "-checkpoints")],
  sendingState: () => ["request", requestOf("produce", "-checkpoints")],
  stateSent: () => ["reply", requestOf("produce", "-checkpoints")],
  lettersSent: () => ["reply", requestOf("produce", "-dlq")],
  committing: () => ["request", commitWithLetters()],
  committed: () => ["reply", commitWithLetters()],
  trimmed: () => ["reply", requestOf("deleteRecords")],
  committingOffsets: () => ["request", requestOf("offsetCommit")],
  offsetsCommitted: () => ["reply", requestOf("offsetCommit")],
} satisfies Record<string, () => ["request" | "reply", Match]>;

export type Step = keyof typeof STEPS;

/** Halts the owner's next checkpoint at a step. */
export async function haltAt(lane: Lane, step: Step): Promise<{ owner: Replica; held: Held }> {
  const owner = await lane.owner();
  const [side, match] = STEPS[step]();
  return { owner, held: await lane.within(`the step "${step}" of a checkpoint`, owner.tap.hold(side, match)) };
}
