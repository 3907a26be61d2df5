import { setTimeout as sleep } from "node:timers/promises";
import { requestOf } from "../kafka-tap.js";
import type { Lane } from "../lane.js";
import type { Replica } from "../replica.js";
import type { Fault } from "./fault.js";
import { haltAt, type Step, taskOf } from "./steps.js";

/** How long a deposed owner is kept from learning of it: time for several checkpoints. */
const ZOMBIE_MS = 2000;

export const killAt =
  (step: Step): Fault =>
  async (lane) => {
    const { owner, held } = await haltAt(lane, step);
    await owner.end("SIGKILL");
    held.cut();
  };

async function atRandomMoment(lane: Lane): Promise<Replica> {
  await sleep(lane.random.int(0, 1000));
  return lane.owner();
}

const muteInElection = (lane: Lane, { tap }: Replica) =>
  tap.stall(({ request }) => request.includes(`${lane.name}-owners`));

const takeoverFrom = (lane: Lane, old: Replica) => lane.waitFor("a takeover", async () => (await lane.owner()) !== old);

export async function freeze(lane: Lane, owner: Replica, meanwhile?: () => unknown): Promise<void> {
  owner.process.signal("SIGSTOP");
  await takeoverFrom(lane, owner);
  const unmute = muteInElection(lane, owner);
  meanwhile?.();
  owner.process.signal("SIGCONT");
  await sleep(ZOMBIE_MS);
  unmute();
}

export const PROCESS_FAULTS = {
  "SIGKILL at a random moment": async (lane) => void (await (await atRandomMoment(lane)).end("SIGKILL")),
  "SIGTERM at a random moment": async (lane) => lane.stop(await atRandomMoment(lane)),
  "SIGKILL before the offsets are committed": killAt("committingOffsets"),
  "SIGKILL after the offsets are committed": killAt("offsetsCommitted"),
  "SIGKILL after the dead letters are sent": killAt("lettersSent"),

  async "SIGKILL after InfluxDB has stored a batch"(lane) {
    const { near, recorder } = lane.influx;
    const owner = await lane.owner();
    const before = recorder.writes.length;
    const isHeldUp = lane.workload.latenessMs > 0 ? lane.willWriteTwice() : () => false;
    near.set({ kind: "swallow", silent: true });
    const hasStored = () => recorder.writes.slice(before).some(({ status }) => status === 204);
    await lane.waitFor("a stored batch", () => hasStored() || isHeldUp(), 5);
    await owner.end("SIGKILL");
    near.set("pass");
  },
} satisfies Record<string, Fault>;

/** These need the checkpoints in Kafka, and another replica. */
export const FAILOVER_FAULTS = {
  "SIGKILL as a transaction begins": killAt("begun"),
  "SIGKILL after the state is sent": killAt("stateSent"),
  "SIGKILL before the commit": killAt("committing"),
  "SIGKILL after the commit": killAt("committed"),
  "SIGKILL after old checkpoints are trimmed": killAt("trimmed"),

  async "SIGKILL of the new owner as it fences"(lane) {
    const owner = await lane.owner();
    const others = lane.replicas.filter((replica) => replica !== owner);
    const fencing = lane.holdFirst(others, "reply", requestOf("produce", taskOf(lane.target), "-checkpoints"));
    await lane.stop(owner);
    const { owner: newOwner, held } = await lane.within("the new owner's fence", fencing);
    await newOwner.end("SIGKILL");
    held.cut();
  },

  "SIGSTOP until a standby has taken over": async (lane) => freeze(lane, await atRandomMoment(lane)),

  async "SIGSTOP inside a transaction until a standby has taken over"(lane) {
    const { owner, held } = await haltAt(lane, "lettersSent");
    await freeze(lane, owner, () => held.pass());
  },

  async "the owner runs on while the group replaces it"(lane) {
    const owner = await lane.owner();
    const unmute = muteInElection(lane, owner);
    await takeoverFrom(lane, owner);
    await sleep(ZOMBIE_MS);
    unmute();
  },

  async "Kafka hangs for the owner until a standby has taken over"(lane) {
    const owner = await atRandomMoment(lane);
    const end = owner.tap.stall(() => true);
    await takeoverFrom(lane, owner);
    end();
  },
} satisfies Record<string, Fault>;
