/** A fill writes past the job's owner, so it must never reach the job's own points: later repairs would undo it. */
import { HaltError } from "../../base/errors.js";
import { InfluxReader } from "../../connectors/influx/reader.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import type { InfluxAddress } from "../../runtime/checkpoint/checkpoint.js";
import { influxAddressOf } from "../../runtime/output/influx-address.js";
import type { PointStore } from "../../runtime/ports/point-store.js";
import { holdsPoints } from "./changes.js";
import type { RecomputePlan } from "./recompute-plan.js";

/** `isOtherInflux` is `--other-influxdb`. */
export async function refuseOwnDestination(
  plan: RecomputePlan,
  store: PointStore,
  isOtherInflux: boolean,
): Promise<void> {
  const { settings, checkpoint, definition, signal } = plan.past;
  const [own, other] = [checkpoint.control.influx, influxAddressOf(settings)] as [InfluxAddress, InfluxAddress];
  const reader = new InfluxReader(influxTargetOf(settings, definition.destination));
  const { destination } = await reader.place(signal).finally(() => reader.close());
  const namesDatabase = destination !== undefined && destination.kind !== "retention policy";
  if (!namesDatabase && own.database !== other.database) return;
  if (destination !== undefined && own.server === other.server) {
    throw new HaltError(
      `${plan.name} goes into the ${destination.kind} that its INTO names, which is the job's own with these settings ` +
        "too. Nothing was changed. Choose another query with --query, or recompute this one with the job's settings.",
    );
  }
  if (isOtherInflux || (await holdsPoints(plan, store)) === false) return;
  throw new HaltError(
    `This InfluxDB may be the job's own under another name, and may already hold points of ${plan.name} in the range. ` +
      "Nothing was changed. Add --same-influxdb if it is the job's, or --other-influxdb if it is not.",
  );
}
