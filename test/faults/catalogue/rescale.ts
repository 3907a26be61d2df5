import assert from "node:assert/strict";
import { emptyFolder, type Env, weir } from "../../support/index.js";
import { type Match, requestOf, type Side } from "../kafka-tap.js";
import type { Lane } from "../lane.js";
import type { Fault } from "./fault.js";
import { taskOf } from "./steps.js";

const SAVEPOINT = "rescale";

const sendsState = (shard: number) => requestOf("produce", taskOf(shard), '"kind":"chunk"');

function after(first: Match, then: Match): Match {
  let hasCome = false;
  return (exchange, frame) => (hasCome ||= first(exchange, frame)) && then(exchange, frame);
}

/** What the holder of shard 0 does to split a savepoint, as the wire shows it, in order. */
const SPLIT_STEPS = {
  fencing: () => ["reply", requestOf("initProducerId", taskOf(1))],
  wholeStored: () => ["request", sendsState(1)],
  oneShareStored: () => ["reply", after(sendsState(1), requestOf("endTxn", taskOf(1)))],
  storingOwnShare: () => ["request", after(sendsState(1), requestOf("endTxn", taskOf(0)))],
} satisfies Record<string, () => [Side, Match]>;

/** Stops the job as the manual says, and gives the settings that start it again with so many shards. */
async function stopToRescale(lane: Lane, shards: number): Promise<Env> {
  const store = { SAVEPOINT_URL: emptyFolder() };
  for (const replica of lane.replicas) replica.mayEnd = true;
  const saving = weir(["savepoint", "create", SAVEPOINT, "--stop"], { ...lane.env, ...store });
  const { code, stderr } = await lane.within("the savepoint", saving);
  assert.equal(code, 0, `weir savepoint create failed: ${stderr}`);
  for (const { process } of lane.replicas) {
    assert.equal((await lane.within("a replica's end", process.exit)).code, 0, "A replica did not stop cleanly.");
  }
  lane.shards = shards;
  return { ...store, RESTORE_FROM: SAVEPOINT };
}

async function rescale(lane: Lane, shards: number): Promise<void> {
  await lane.recover(await stopToRescale(lane, shards));
  await expectShards(lane);
}

async function expectShards(lane: Lane): Promise<void> {
  assert.equal((await lane.status()).shards?.length ?? 1, lane.shards, "The job has another number of shards.");
}

const anotherCount = ({ random, shards }: Lane) => random.pick([2, 3, 4].filter((count) => count !== shards));

const killInSplit =
  (step: keyof typeof SPLIT_STEPS): Fault =>
  async (lane) => {
    const settings = await stopToRescale(lane, anotherCount(lane));
    const [side, match] = SPLIT_STEPS[step]();
    const halting = lane.holdFirst(lane.replicas, side, match);
    lane.revive(settings);
    const { owner, held } = await lane.within(`the step "${step}" of a split`, halting);
    await owner.end("SIGKILL");
    held.cut();
    await lane.recover(settings);
    await expectShards(lane);
  };

/** These change the number of shards, and leave the job with several. */
export const RESCALE_FAULTS = {
  async "the shards become one, and then several"(lane) {
    const count = anotherCount(lane);
    await rescale(lane, 1);
    await rescale(lane, count);
  },

  async "SIGKILL of a shard that has no partition"(lane) {
    if (lane.shards <= lane.traffic.partitions) await rescale(lane, lane.traffic.partitions + 1);
    lane.target = lane.allShards.find((shard) => lane.partitionsOf(shard).length === 0)!;
    await (await lane.owner()).end("SIGKILL");
  },

  "SIGKILL in a split, as the shards are fenced": killInSplit("fencing"),
  "SIGKILL in a split, when the whole state is stored": killInSplit("wholeStored"),
  "SIGKILL in a split, when one share is stored": killInSplit("oneShareStored"),
  "SIGKILL in a split, before its last commit": killInSplit("storingOwnShare"),
} satisfies Record<string, Fault>;
