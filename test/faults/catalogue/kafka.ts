import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { END_TXN_ERROR_AT, requestOf } from "../kafka-tap.js";
import type { Lane } from "../lane.js";
import type { Replica } from "../replica.js";
import { bringsEvents } from "../traffic.js";
import type { Fault } from "./fault.js";
import { haltAt, type Step, taskOf } from "./steps.js";

export const cutAt =
  (step: Step, share = 0): Fault =>
  async (lane) =>
    (await haltAt(lane, step)).held.cut(share);

const willRestart = ({ shards, target }: Lane, owner: Replica) =>
  owner.willLog(shards > 1 ? new RegExp(`^Shard ${target}: Running on`) : /^Running on/);

const nextFence = ({ target }: Lane, { tap }: Replica) =>
  tap.hold("request", requestOf("initProducerId", taskOf(target)));

/** The owner hears of a broken connection. Its request is still on its way, and arrives once it has a new epoch. */
async function deliverAfterFence(lane: Lane, step: Step): Promise<Buffer | undefined> {
  const { owner, held } = await haltAt(lane, step);
  const hasRestarted = willRestart(lane, owner);
  held.cutClient();
  await lane.waitFor("the restart", hasRestarted);
  return lane.within("the late request's reply", held.pass());
}

async function stopInOutage(lane: Lane, outage: "refuse" | "stall"): Promise<void> {
  const owner = await lane.owner();
  const end = owner.tap[outage](() => true);
  await sleep(lane.random.int(0, 1500));
  await lane.stop(owner);
  end();
}

/** These strike at a transaction, so they need the checkpoints in Kafka. */
export const TRANSACTION_FAULTS = {
  "Kafka is cut as a transaction begins": cutAt("begun"),
  "Kafka gets half a checkpoint": cutAt("sendingState", 0.5),
  "Kafka is cut inside a transaction": cutAt("lettersSent"),
  "a commit is lost": cutAt("committing"),
  "a commit's reply is lost": cutAt("committed"),

  async "a commit arrives late, just before the next fence"(lane) {
    const { owner, held } = await haltAt(lane, "committing");
    const fencing = nextFence(lane, owner);
    held.cutClient();
    const fence = await lane.within("the next fence", fencing);
    const reply = await lane.within("the late commit's reply", held.pass());
    void fence.pass();
    assert.equal(reply?.readInt16BE(END_TXN_ERROR_AT), 0, "The late commit did not take effect.");
  },

  async "a commit arrives late, after the next fence"(lane) {
    const reply = await deliverAfterFence(lane, "committing");
    assert(reply, "The late commit got no answer.");
    assert.notEqual(
      reply.readInt16BE(END_TXN_ERROR_AT),
      0,
      "Kafka took the commit of an owner that had been replaced.",
    );
  },

  "a checkpoint arrives late, after the next fence": async (lane) =>
    void (await deliverAfterFence(lane, "sendingState")),

  async "a fence arrives late, and shuts out the rightful owner"(lane) {
    const { owner, held } = await haltAt(lane, "committed");
    const fencing = nextFence(lane, owner);
    const hasRestarted = willRestart(lane, owner);
    held.cut();
    const fence = await lane.within("the next fence", fencing);
    fence.cutClient();
    await lane.waitFor("the restart", hasRestarted);
    await lane.within("the late fence's reply", fence.pass());
  },
} satisfies Record<string, Fault>;

export const KAFKA_FAULTS = {
  async "Kafka is cut during a fetch"(lane) {
    const { tap } = await lane.owner();
    (await lane.within("a fetch", tap.hold("reply", bringsEvents))).cut(lane.random.next());
  },

  async "the group's offsets arrive late"(lane) {
    const { owner, held } = await haltAt(lane, "committingOffsets");
    held.cutClient();
    await lane.within(
      "a later checkpoint",
      owner.nextCheckpoint().then(() => owner.nextCheckpoint()),
    );
    await lane.within("the late offsets' reply", held.pass());
  },

  async "Kafka refuses every replica"(lane) {
    const ends = lane.replicas.map(({ tap }) => tap.refuse());
    await sleep(lane.random.int(500, 4000));
    for (const end of ends) end();
  },

  "SIGTERM while Kafka refuses": (lane) => stopInOutage(lane, "refuse"),
  "SIGTERM while Kafka hangs": (lane) => stopInOutage(lane, "stall"),
} satisfies Record<string, Fault>;
