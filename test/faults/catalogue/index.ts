// Every fault that the tests and the soak know.
import { fullDiskSkipReason } from "../disk.js";
import type { Lane, LaneOptions } from "../lane.js";
import { INFLUX_FAULTS } from "./influx.js";
import { INPUT_FAULTS } from "./input.js";
import { KAFKA_FAULTS, TRANSACTION_FAULTS } from "./kafka.js";
import { FAILOVER_FAULTS, PROCESS_FAULTS } from "./process.js";
import { DISK_FAULTS, STATE_FAULTS } from "./state.js";

export { CLUSTER_FAULTS, SERVER_FAULTS, type ServerFault, type Servers } from "./servers.js";

const ANYWHERE = { ...INFLUX_FAULTS, ...KAFKA_FAULTS, ...PROCESS_FAULTS, ...STATE_FAULTS, ...INPUT_FAULTS };

export const FAULTS = { ...ANYWHERE, ...TRANSACTION_FAULTS, ...FAILOVER_FAULTS, ...DISK_FAULTS };

export type FaultName = keyof typeof FAULTS;

/** The faults that can strike a lane of this shape on this machine. */
export function faultsFor(shape: LaneOptions["shape"]): FaultName[] {
  const fitting = {
    pair: { ...ANYWHERE, ...TRANSACTION_FAULTS, ...FAILOVER_FAULTS },
    advertised: { ...ANYWHERE, ...TRANSACTION_FAULTS },
    folder: { ...ANYWHERE, ...(fullDiskSkipReason === undefined && DISK_FAULTS) },
  };
  return Object.keys(fitting[shape]) as FaultName[];
}

/** Strikes, and waits until the job gets on again. */
export async function inflict(name: FaultName, lane: Lane): Promise<void> {
  try {
    await FAULTS[name](lane);
    await lane.recover();
  } catch (cause) {
    throw new Error(`${name}: ${(cause as Error).message}`, { cause });
  }
}
