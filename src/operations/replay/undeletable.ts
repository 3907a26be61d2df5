/** A replayed event can take a written point away. Where that point cannot be deleted, the event is not recorded. */
import { HaltError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { influxPointStore } from "../../connectors/influx/point-store.js";
import { influxTargetOf } from "../../connectors/wiring/clients.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { DefinitionVersion, QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import type { EventLetter } from "../../runtime/commands/replays.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import { mayDeleteIn, mayDeleteUnder } from "../../runtime/repair/ownership.js";
import { lineageByDefinition, recomputationAsOf, recompute } from "../../runtime/repair/recompute.js";
import { ANOTHER_MEASUREMENT } from "../../runtime/repair/repairs.js";
import {
  type ComparedWindow,
  compareWithStored,
  repairDefinition,
  type StoredComparison,
} from "../../runtime/repair/stale-points.js";
import { firstTimeIn } from "../../runtime/revisions/kept-points.js";
import type { JobView } from "../audit/job-view.js";
import { repairTemplateOf } from "../control/ask.js";

/** A replay that is not recorded yet, and the starts of the closed windows that it would go into. */
export interface Proposal {
  readonly id: string;
  readonly repairs: readonly number[];
}

export interface Scope {
  readonly view: JobView;
  readonly checkpoint: QueryCheckpoint;
  /** As they will be after the replay. */
  readonly versions: readonly DefinitionVersion[];
  readonly isDryRun: boolean;
  /** Reads their letters, as the query has them. */
  readonly lettersOf: (proposals: readonly Proposal[]) => AsyncIterable<EventLetter>;
}

export function mayDelete(versions: readonly DefinitionVersion[], lookupAs: string): boolean {
  return versions.some((version) => mayDeleteUnder(version, lookupAs));
}

/** By id, why these must not be recorded. The rest can be, together, and no point that no longer holds would stay. */
export async function refusedAsUndeletable(proposals: readonly Proposal[], scope: Scope): Promise<Map<string, string>> {
  const refused = new Map<string, string>();
  let starts = new Set(proposals.flatMap(({ repairs }) => repairs));
  while (starts.size > 0) {
    const left = proposals.filter(({ id }) => !refused.has(id));
    const obstacles = await obstaclesIn(starts, left, scope);
    // An event that is left out is missing from its other windows too, so those are judged again.
    starts = new Set();
    for (const { id, repairs } of left) {
      const obstacle = repairs.map((startMs) => obstacles.get(startMs)).find((it) => it !== undefined);
      if (obstacle === undefined) continue;
      refused.set(id, obstacle);
      for (const startMs of repairs) if (!obstacles.has(startMs)) starts.add(startMs);
    }
  }
  return refused;
}

async function obstaclesIn(
  starts: Iterable<number>,
  proposals: readonly Proposal[],
  { view, checkpoint, versions, isDryRun, lettersOf }: Scope,
): Promise<Map<number, string>> {
  const { settings } = view.job;
  const obstacles = new Map<number, string>();
  const store = influxPointStore(influxTargetOf(settings));
  const scope = { ...view.job, journal: view.journal, proposed: () => lettersOf(proposals) };
  const comparing = { store, versions, measurement: repairTemplateOf(settings, view), waitsOutOutages: !isDryRun };
  const provisionalFromMs = firstTimeIn(checkpoint.provisional);
  try {
    for (const [definition, lineage] of lineageByDefinition(starts, versions, checkpoint.lineage)) {
      if (
        !mayDeleteIn(
          versions,
          lineage.map(([startMs]) => startMs),
          settings.enrichAs,
        )
      )
        continue;
      const job = { ...recomputationAsOf(checkpoint, scope, definition, lineage), ...comparing, provisionalFromMs };
      for await (const [startMs, obstacle] of obstaclesOf(job, view.signal)) {
        const what = `points of the window of ${formatTime(startMs)} would no longer hold, and cannot be deleted`;
        obstacles.set(startMs, `${what}: ${obstacle}. ${ANOTHER_MEASUREMENT}`);
      }
    }
  } catch (error) {
    // The job will meet the same fault, and then gives the repair up.
    if (!(error instanceof HaltError)) throw error;
  } finally {
    store.close();
  }
  return obstacles;
}

async function* obstaclesOf(job: StoredComparison, signal: AbortSignal): AsyncGenerator<[number, string], void> {
  const { definition, measurement, reading } = job;
  const isInPlace = repairDefinition(definition, measurement).measurement === definition.measurement;
  /** The windows without the replays. They stand in for an InfluxDB that the login may not read. */
  let olds: AsyncGenerator<ClosedWindow, void> | undefined;
  try {
    for await (const window of compareWithStored(job, recompute(job, signal), signal)) {
      const { startMs, obstacle, unreadable } = window;
      if (obstacle !== undefined) yield [startMs, obstacle];
      if (unreadable === undefined || !isInPlace) continue;
      if (olds === undefined && reading.lookup !== undefined) {
        const message = `If a look-up's answer has changed, points of the old answer stay. ${unreadable}`;
        reading.report({ kind: "notice", message });
      }
      olds ??= recompute({ ...job, lineage: job.lineage.filter(([it]) => it >= startMs), proposed: undefined }, signal);
      const old = (await olds.next()).value as ClosedWindow;
      // Sessions that an event joins lie in other windows than its own.
      if (hasOwnTimes(definition) || losesPoints(old, window)) yield [startMs, unreadable.replace(/\.$/, "")];
    }
  } finally {
    await olds?.return();
  }
}

function losesPoints(old: ClosedWindow, { points }: ComparedWindow): boolean {
  const kept = new Set(points.filter(({ hasFields }) => hasFields).map(({ series }) => series));
  const before = [...old.query.points(old)];
  old.table.release();
  return before.some(({ hasFields, series }) => hasFields && !kept.has(series));
}
