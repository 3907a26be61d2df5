/** A recompute into another InfluxDB than the job's. The command writes it, and the job stays as it is. */
import { Notifier } from "../../base/clock.js";
import { HaltError } from "../../base/errors.js";
import { Destinations } from "../../runtime/output/destinations.js";
import { influxAddressOf } from "../../runtime/output/influx-address.js";
import { encodePoints } from "../../runtime/output/points.js";
import type { World } from "../../runtime/ports/world.js";
import { TICK_MS } from "../../runtime/source/driver.js";
import { ProblemWatch } from "../../runtime/status/problem-watch.js";
import { Bookmark } from "./bookmark.js";
import { comparedWindows, noChanges } from "./changes.js";
import type { RecomputePlan } from "./recompute-plan.js";
import type { Owner, Writing, RangeWritten } from "./through-owner.js";

const BOOKMARK_INTERVAL_MS = 10_000;
/** Computing goes on while this many batches wait for InfluxDB. */
const BATCHES_AHEAD = 10;

type FillPorts = Pick<World, "transport" | "pointStore"> & Pick<Owner, "post">;

export async function fill(plan: RecomputePlan, ports: FillPorts, writing: Writing): Promise<RangeWritten> {
  const { reading, settings, definition, assigner, signal } = plan.past;
  const { clock } = reading;
  const bookmark = await Bookmark.find(plan, JSON.stringify(influxAddressOf(settings)), writing);
  if (bookmark.isResumed) writing.onResume(bookmark.fromMs);
  const notifier = new Notifier(clock);
  const problems = new ProblemWatch((event) => reading.report(event));
  const refusals = { count: 0, first: undefined as string | undefined };
  const crashes: unknown[] = [];
  const destinations = new Destinations({ ...ports, clock }, settings, {
    changed: notifier.notify,
    refused: (_, message) => void ([refusals.count, refusals.first] = [refusals.count + 1, refusals.first ?? message]),
    crashed: (error) => void crashes.push(error),
  });
  async function drainTo(lines: number): Promise<void> {
    if (lines === 0) destinations.flush();
    while (destinations.size > lines) {
      if (crashes.length > 0) throw crashes[0];
      problems.update(destinations.problems);
      await notifier.wait(TICK_MS, signal);
    }
  }

  const changes = noChanges();
  const how = { ...writing, store: ports.pointStore, takesLetters: false };
  let markedAtMs = clock.now();
  try {
    for await (const round of plan.rounds(bookmark.fromMs)) {
      for await (const { startMs, points, earlier, added, changed, obstacle } of comparedWindows(
        plan,
        round,
        how,
        changes,
      )) {
        if (obstacle !== undefined) throw new HaltError(`A point that no longer holds cannot be deleted: ${obstacle}.`);
        if (added + changed + earlier.size > 0) {
          const { lines } = await encodePoints(points, {}, clock, { earlier: earlier.size > 0 ? earlier : undefined });
          destinations.sinkOf(definition.destination).add(lines);
          await drainTo(BATCHES_AHEAD * settings.batchSize);
        }
        if (clock.now() - markedAtMs < BOOKMARK_INTERVAL_MS) continue;
        await drainTo(0);
        if (refusals.count === 0)
          await ports.post([bookmark.at(assigner.start(assigner.firstStartingFrom(startMs) + 1))]);
        markedAtMs = clock.now();
      }
    }
    await drainTo(0);
  } finally {
    destinations.close();
  }
  await ports.post([bookmark.ended]);
  return {
    closedLetters: 0,
    refused: refusals.count,
    refusal: refusals.first,
    abandoned: 0,
    unusable: changes.unusable,
    changes,
  };
}
