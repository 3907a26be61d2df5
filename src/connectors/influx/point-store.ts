import { HaltError } from "../../base/errors.js";
import { formatTime, truncate } from "../../base/format.js";
import { encodeSeries } from "../../formats/line-protocol/encode.js";
import type { PointName, Removal } from "../../formats/line-protocol/rewrite.js";
import { OutageError, type PointStore } from "../../runtime/ports/point-store.js";
import type { Verdict } from "../../runtime/sink/transport.js";
import { conditionOf, deleteStatement } from "./influxql.js";
import { InfluxReader, type StoredPoint } from "./reader.js";
import type { InfluxTarget } from "./target.js";

const SERIES_CHARS_MAX = 200;
const NANOS_PER_MS = 1_000_000n;

/** Reads and deletes by InfluxQL. It connects when it is first used. */
export function influxPointStore(target: InfluxTarget): PointStore {
  const readers = new Map<string | undefined, InfluxReader>();

  function readerOf(destination = target.destination): InfluxReader {
    // Its secrets are getters, which must go on following their files.
    const own = (): InfluxTarget => Object.create(target, { destination: { value: destination } }) as InfluxTarget;
    const reader = readers.get(destination) ?? new InfluxReader(own());
    readers.set(destination, reader);
    return reader;
  }

  return {
    async *points({ destination, measurement, fromMs, toMs }, signal) {
      for await (const point of readerOf(destination).points(measurement, fromMs, toMs, signal, { times: "exact" })) {
        if (isOnMillisecond(point)) yield { ...point, measurement };
      }
    },
    async lastWriteWins(destination, signal) {
      const server = await readerOf(destination).server(signal);
      return server === "cloud" || server === "unknown" ? undefined : server === "1" || server === "2";
    },
    obstacleToDeleting: (destination, points, signal) => obstacleIn(readerOf(destination), points, signal),
    async remove(removals, signal, destination) {
      const reader = readerOf(destination);
      try {
        // Another server may be there by now.
        reader.forgetServer();
        for (const removal of removals) {
          const obstacle = await removeFrom(reader, removal, signal);
          if (obstacle !== undefined) return refusal(obstacle);
        }
        return { kind: "written" };
      } catch (error) {
        if (!(error instanceof HaltError)) throw error;
        return error instanceof OutageError ? { kind: "failed", message: error.message } : refusal(error.message);
      }
    },
    close: () => readers.forEach((reader) => reader.close()),
  };
}

function refusal(obstacle: string): Verdict {
  return { kind: "refused", message: `An earlier point that no longer holds was not deleted: ${obstacle}` };
}

async function obstacleIn(
  reader: InfluxReader,
  points: readonly PointName[],
  signal: AbortSignal,
): Promise<string | undefined> {
  const reach = await reader.reachOfDelete(signal);
  if (typeof reach === "string") return reach;
  const keys = new Set(points.map(keyOf));
  const fromMs = points.reduce((least, { timeMs }) => Math.min(least, timeMs), Infinity);
  const toMs = points.reduce((most, { timeMs }) => Math.max(most, timeMs + 1), -Infinity);
  for (const measurement of new Set(points.map((point) => point.measurement))) {
    for (const policy of reach.otherPolicies) {
      for await (const stored of reader.points(measurement, fromMs, toMs, signal, { times: "exact", policy })) {
        const point = { ...stored, measurement };
        if (isOnMillisecond(stored) && keys.has(keyOf(point))) return heldIn(policy, point);
      }
    }
  }
  return undefined;
}

/** It selects, in every retention policy, what the DELETE would reach, and goes on only if that is the one point. */
async function removeFrom(reader: InfluxReader, removal: Removal, signal: AbortSignal): Promise<string | undefined> {
  const { measurement, timeMs, stale, kept } = removal;
  // Without the cast, a name would stand for another writer's field.
  const condition = conditionOf(removal.tags, await reader.tagKeys(measurement, signal), "::tag");
  const reached = async (policy?: string): Promise<StoredPoint[]> => {
    const found: StoredPoint[] = [];
    const selection = { times: "exact", policy, condition } as const;
    for await (const point of reader.points(measurement, timeMs, timeMs + 1, signal, selection)) {
      if (isOnMillisecond(point) && found.push(point) > 1) break;
    }
    return found;
  };
  const own = await reached();
  if (own.some((point) => keyOf({ ...point, measurement }) !== keyOf(removal))) {
    return `InfluxDB would delete another series with ${describe(removal)}`;
  }
  const fields = own.flatMap((point) => Object.keys(point.fields));
  if (!fields.some((name) => stale.includes(name))) return undefined;
  if (fields.some((name) => !stale.includes(name) && !kept.includes(name))) {
    return `${describe(removal)} has another writer's fields too`;
  }
  const reach = await reader.reachOfDelete(signal);
  if (typeof reach === "string") return reach;
  for (const policy of reach.otherPolicies) if ((await reached(policy)).length > 0) return heldIn(policy, removal);
  await reader.execute(deleteStatement(measurement, condition, timeMs), signal);
  return (await reached()).length === 0 ? undefined : `InfluxDB still holds ${describe(removal)} after a DELETE`;
}

function isOnMillisecond({ timeNs = 0n }: StoredPoint): boolean {
  return timeNs % NANOS_PER_MS === 0n;
}

function keyOf({ measurement, tags, timeMs }: PointName): string {
  return JSON.stringify([measurement, timeMs, Object.entries(tags).sort(([a], [b]) => (a < b ? -1 : 1))]);
}

/** It names no tag, since it may reach the log. */
function heldIn(policy: string, { timeMs }: PointName): string {
  const same = `the same series at ${formatTime(timeMs)}`;
  return `the retention policy ${JSON.stringify(policy)} holds ${same}, and DELETE acts on every policy`;
}

function describe({ measurement, tags, timeMs }: PointName): string {
  return `${truncate(encodeSeries(measurement, tags), SERIES_CHARS_MAX)} at ${formatTime(timeMs)}`;
}
