import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { KAFKA_API } from "../../support/index.js";
import type { Match } from "../kafka-tap.js";
import { type Lane, stampOf } from "../lane.js";
import type { Replica } from "../replica.js";
import type { Fault } from "./fault.js";
import { expectBounded } from "./influx.js";
import { cutAt } from "./kafka.js";
import { freeze, killAt } from "./process.js";
import { WINDOW_PART } from "./steps.js";

/** Longer than a shard's heartbeat counts as recent. */
const DEAF_MS_MAX = 7000;
/** Time for several windows to close, if any could. */
const SILENCE_MS = 2500;

const bringsWindow: Match = ({ apiKey }, reply) => apiKey === KAFKA_API.fetch && reply.includes(WINDOW_PART);

const newestSentMs = ({ influx, workload }: Lane) =>
  influx.recorder
    .lines()
    .filter((line) => workload.showsProgress(line))
    .reduce((ms, line) => Math.max(ms, stampOf(line)), 0);

/** Cuts the target's replica alone off from InfluxDB. `meanwhile` begins once it has tried in vain to write. */
async function withUnwrittenPoints(lane: Lane, meanwhile: (merger: Replica) => Promise<unknown>): Promise<void> {
  const merger = await lane.owner();
  const before = merger.influx.connections;
  merger.influx.set("refuse");
  await lane.waitFor("a write that is refused", () => merger.influx.connections > before);
  await meanwhile(merger);
  merger.influx.set("pass");
}

/** A merger whose buffer is full reads nothing, so the job comes to rest: the other replicas write all that they have. */
async function fillOneBuffer(lane: Lane, merger: Replica): Promise<void> {
  const isAtRest = async () => {
    const status = await lane.status();
    const others = lane.allShards.filter((shard) => lane.holderOf(shard) !== merger);
    return status.paused && others.every((shard) => status.shards[shard].buffered === 0) && status;
  };
  const full = await lane.waitFor("full buffers in one replica, and empty ones in the others", isAtRest, 1500);
  expectBounded(lane, full);
  await sleep(SILENCE_MS);
  expectBounded(lane, await lane.status());
}

/** Runs the job with an idle time-out, which must get it past a reader whose partitions are all silent. */
async function idleOut(lane: Lane): Promise<void> {
  const settings = { IDLE_TIMEOUT: "1s" };
  await lane.stopAll();
  const afterMs = newestSentMs(lane) - lane.workload.latenessMs;
  lane.traffic.silent = lane.partitionsOf(lane.target);
  await lane.recover(settings);
  await (await lane.owner()).end("SIGKILL");
  await lane.recover(settings);
  lane.traffic.silent = [];
  await lane.recover(settings);
  await lane.stopAll();
  lane.idleSpans.push({ afterMs, untilMs: lane.traffic.nowMs() });
}

/** These need shards, and several replicas. */
export const SHARD_FAULTS = {
  "Kafka gets half a window for another shard": cutAt("sendingWindow", 0.5),
  "SIGKILL of a reader that has sent a window to one merger": killAt("windowSent"),
  "SIGKILL of a merger with unwritten points": (lane) => withUnwrittenPoints(lane, (merger) => merger.end("SIGKILL")),
  "SIGSTOP of a merger with unwritten points": (lane) =>
    withUnwrittenPoints(lane, (merger) => freeze(lane, merger, () => merger.influx.set("pass"))),

  "one replica's buffer fills": (lane) => withUnwrittenPoints(lane, (merger) => fillOneBuffer(lane, merger)),

  async "a merger hears nothing from the other shards"(lane) {
    const { held } = await lane.within("a window for a merger", lane.holdFirst(lane.replicas, "reply", bringsWindow));
    await sleep(lane.random.int(1000, DEAF_MS_MAX));
    if (lane.random.chance(0.5)) held.cut(lane.random.next());
    else void held.pass();
  },

  async "a silent reader holds every window open"(lane) {
    lane.traffic.silent = lane.partitionsOf(lane.target);
    const silentFromMs = lane.traffic.nowMs();
    await sleep(SILENCE_MS);
    assert(newestSentMs(lane) < silentFromMs, "A window was written that a silent reader had not passed.");
    lane.traffic.silent = [];
  },

  "a silent reader times out, and is killed": idleOut,

  async "a replica joins, and one leaves"(lane) {
    await lane.addReplica();
    await lane.recover();
    await lane.removeReplica(await lane.owner());
  },
} satisfies Record<string, Fault>;
