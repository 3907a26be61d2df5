import { ConfigError, HaltError, TaskError } from "../../base/errors.js";
import type { Settings } from "../../config/settings.js";
import type { Engine } from "../../engine/engine.js";
import { type Definition, hasNoWindow, nameOf, repairMeasurementFor } from "../../query/plan/definition.js";
import { OutageError, type PointStore } from "../ports/point-store.js";

type Revising = Pick<Settings, "allowedLatenessMs" | "repairMeasurement">;

const INSTEAD = "Unset it, and use a longer WINDOW_GRACE.";

/** Why InfluxDB cannot take the revised points of these queries, if it cannot. It throws an `OutageError` if it is down. */
export async function obstacleToRevising(
  store: PointStore,
  { allowedLatenessMs, repairMeasurement }: Revising,
  definitions: readonly Definition[],
  signal: AbortSignal,
): Promise<string | undefined> {
  const windowed = allowedLatenessMs > 0 ? definitions.filter((it) => !hasNoWindow(it)) : [];
  const [first] = windowed;
  if (first === undefined) return undefined;
  const wins = await store.lastWriteWins(first.destination, signal);
  if (wins === false)
    return `writes points again, and this server does not promise that the last write wins. ${INSTEAD}`;
  const isVouchedFor =
    repairMeasurement !== undefined && repairMeasurementFor(repairMeasurement, first) === first.measurement;
  if (wins === undefined && !isVouchedFor) {
    return (
      "writes points again, and the server does not show that it is InfluxDB 1.x or 2.x, on which the last write wins. " +
      `If you know that it does, as on Cloud (TSM), set REPAIR_MEASUREMENT={measurement}. Or else: ${INSTEAD}`
    );
  }
  const deleting = new Map(windowed.filter(dropsGroups).map((it) => [it.destination, it]));
  for (const [destination, definition] of deleting) {
    const obstacle = await store.obstacleToDeleting(destination, [], signal).catch((error: unknown) => {
      if (!(error instanceof HaltError) || error instanceof OutageError) throw error;
      return error.message.replace(/\.$/, "");
    });
    if (obstacle === undefined) continue;
    const what = `must delete the points of ${nameOf(definition)} that no longer hold after a late event`;
    return `${what}, but cannot: ${obstacle}. Mend that, or do without HAVING, LIMIT and an outer query. Or else: ${INSTEAD}`;
  }
  return undefined;
}

/** A job that has revised before goes on through an outage. Any other waits to learn what the server is. */
export async function refuseUnfitServer(
  store: PointStore,
  settings: Revising,
  { queries }: Engine,
  signal: AbortSignal,
): Promise<void> {
  try {
    const definitions = queries.map(({ query }) => query.definition);
    const message = await obstacleToRevising(store, settings, definitions, signal);
    if (message !== undefined) throw new ConfigError([{ setting: "ALLOWED_LATENESS", message }]);
  } catch (error) {
    if (!(error instanceof OutageError)) throw error;
    if (queries.some(({ passed }) => passed.throughMs > -Infinity)) return;
    throw new TaskError(`ALLOWED_LATENESS needs to know what InfluxDB is. ${error.message}`);
  }
}

function dropsGroups({ having, limit, outer }: Definition): boolean {
  return (having ?? limit ?? outer) !== undefined;
}
