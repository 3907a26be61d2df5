import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { Fault as ProxyFault } from "../../support/index.js";
import { type Lane, MAX_BUFFERED_POINTS, membersOf } from "../lane.js";
import type { Fault } from "./fault.js";

/** Longer than the group waits for a silent member. */
const PAUSED_MS = 10_000;

/** Keeps up a fault until the job has begun two more writes, so that at least one has met it from start to end. */
async function during(lane: Lane, place: "near" | "far", fault: ProxyFault, meanwhile?: () => Promise<void>) {
  const hasWritten = lane.willWriteTwice();
  lane.influx[place].set(fault);
  await lane.waitFor("two more writes", hasWritten);
  await (meanwhile?.() ?? sleep(lane.random.int(0, 600)));
  lane.influx[place].set("pass");
}

export function expectBounded({ workload }: Lane, status: any): void {
  for (const { buffered } of status.shards ?? [status.ledger]) {
    assert(buffered <= MAX_BUFFERED_POINTS + workload.overshoot, `A buffer grew to ${buffered} points.`);
  }
}

async function holdFullBuffer(lane: Lane): Promise<void> {
  const members = () => lane.admin((admin) => membersOf(admin, lane.name));
  const membersBefore = await members();
  const full = await lane.waitFor("a full buffer", () => lane.status().then((it) => it.paused && it), 2000);
  await sleep(PAUSED_MS);
  const later = await lane.status();
  expectBounded(lane, later);
  assert(later.lag > full.lag, "The job read on although its buffer was full.");
  assert(later.checkpoint.takenAtMs > full.checkpoint.takenAtMs, "The job took no checkpoint while it was paused.");
  assert.deepEqual(await members(), membersBefore, "A replica lost its place in the group.");
}

export const INFLUX_FAULTS = {
  "InfluxDB refuses": (lane) => during(lane, "far", { kind: "refuse" }),
  "InfluxDB gets half a request": (lane) => during(lane, "far", { kind: "reset" }),
  "InfluxDB's reply is swallowed": (lane) => during(lane, "near", { kind: "swallow" }),
  "InfluxDB's reply never comes": (lane) => during(lane, "near", { kind: "swallow", silent: true }),
  "InfluxDB hangs, then gets the writes late": (lane) => during(lane, "far", { kind: "hang" }),
  "InfluxDB's reply trickles": (lane) =>
    during(lane, "near", { kind: "trickle", bytes: 8, everyMs: lane.random.int(10, 80) }),
  "InfluxDB is slow": (lane) => during(lane, "near", { kind: "latency", delayMs: lane.random.int(200, 900) }),
  "an InfluxDB outage fills the buffer": (lane) => during(lane, "far", { kind: "refuse" }, () => holdFullBuffer(lane)),
  "SIGTERM while InfluxDB refuses": (lane) =>
    during(lane, "far", { kind: "refuse" }, async () => lane.stop(await lane.owner())),
  "SIGTERM while InfluxDB hangs": (lane) =>
    during(lane, "far", { kind: "hang" }, async () => lane.stop(await lane.owner())),
  "SIGKILL while InfluxDB refuses": (lane) =>
    during(lane, "far", { kind: "refuse" }, async () => {
      // By then a checkpoint holds points that only it knows of.
      const owner = await lane.owner();
      await lane.within("a checkpoint", owner.nextCheckpoint());
      await owner.end("SIGKILL");
    }),
} satisfies Record<string, Fault>;
