// Every fault that the tests and the soak know.
import { fullDiskSkipReason } from "../disk.js";
import type { Lane, LaneOptions } from "../lane.js";
import { INFLUX_FAULTS } from "./influx.js";
import { INPUT_FAULTS } from "./input.js";
import { KAFKA_FAULTS, TRANSACTION_FAULTS } from "./kafka.js";
import { FAILOVER_FAULTS, PROCESS_FAULTS } from "./process.js";
import { RESCALE_FAULTS } from "./rescale.js";
import { SHARD_FAULTS } from "./shards.js";
import { DISK_FAULTS, STATE_FAULTS } from "./state.js";

export { CLUSTER_FAULTS, SERVER_FAULTS, type ServerFault, type Servers } from "./servers.js";

const ANYWHERE = { ...INFLUX_FAULTS, ...KAFKA_FAULTS, ...PROCESS_FAULTS, ...STATE_FAULTS, ...INPUT_FAULTS };

export const WHOLE_JOB_FAULTS = { ...ANYWHERE, ...TRANSACTION_FAULTS, ...FAILOVER_FAULTS, ...DISK_FAULTS };
export const SHARDED_JOB_FAULTS = { ...SHARD_FAULTS, ...RESCALE_FAULTS };

const FAULTS = { ...WHOLE_JOB_FAULTS, ...SHARDED_JOB_FAULTS };

export type FaultName = keyof typeof FAULTS;

/** The faults that can strike a lane of this shape on this machine, with or without shards. */
export function faultsFor(shape: LaneOptions["shape"]): FaultName[] {
  const several = { ...ANYWHERE, ...TRANSACTION_FAULTS, ...FAILOVER_FAULTS };
  const fitting = {
    pair: several,
    trio: several,
    advertised: { ...ANYWHERE, ...TRANSACTION_FAULTS },
    folder: { ...ANYWHERE, ...(fullDiskSkipReason === undefined && DISK_FAULTS) },
  };
  return Object.keys(fitting[shape]) as FaultName[];
}

/** Strikes, and waits until the job gets on again. */
export async function inflict(name: FaultName, lane: Lane): Promise<void> {
  try {
    lane.aim();
    await FAULTS[name](lane);
    await lane.recover();
  } catch (cause) {
    throw new Error(
      `${name}${lane.shards > 1 ? ` (shard ${lane.target} of ${lane.shards})` : ""}: ${(cause as Error).message}`,
      { cause },
    );
  }
}
