/** What a repair writes and deletes in each of its windows. */
import { compileQuery, type Point } from "../../query/query.js";
import { versionAt } from "../checkpoint/definition-versions.js";
import { mayDeleteIn } from "./ownership.js";
import { recomputeInJob } from "./recomputed-windows.js";
import { type ComparedWindow, compareWithStored, repairDefinition, type StoredComparison } from "./stale-points.js";

export type RepairedWindow = Pick<
  ComparedWindow,
  "startMs" | "endMs" | "earlier" | "unclaimed" | "obstacle" | "unreadable"
> & {
  readonly points: Iterable<Point>;
};

interface RepairTerms extends Pick<StoredComparison, "onUnusable"> {
  /** Whether InfluxDB must be searched, whatever the definition. */
  readonly isExact: boolean;
}

/** It reads InfluxDB only where there may be something to delete. */
export function repairedWindows(
  asked: StoredComparison,
  { isExact, onUnusable }: RepairTerms,
  signal: AbortSignal,
): AsyncGenerator<RepairedWindow, void> {
  const job = { ...asked, compute: recomputeInJob, waitsOutOutages: true };
  const { versions, settings } = job;
  const starts = job.lineage.map(([startMs]) => startMs);
  const compared = (some: StoredComparison): AsyncGenerator<RepairedWindow, void> =>
    compareWithStored(some, recomputeInJob({ ...some, onUnusable }, signal), signal);
  if (starts.every((it) => versionAt(versions, it)?.recomputed?.onlyAdds)) return untilUnusable(job, compared, signal);
  return isExact || mayDeleteIn(versions, starts, settings.enrichAs) ? compared(job) : uncompared(job, signal);
}

/** Reading InfluxDB costs more than writing it, so these are compared only once an event has dropped out. */
async function* untilUnusable(
  job: StoredComparison,
  compared: (rest: StoredComparison) => AsyncGenerator<RepairedWindow, void>,
  signal: AbortSignal,
): AsyncGenerator<RepairedWindow, void> {
  let [done, unusable] = [0, 0];
  for await (const window of uncompared({ ...job, onUnusable: () => void unusable++ }, signal)) {
    if (unusable > 0) break;
    yield window;
    done++;
  }
  if (done < job.lineage.length) yield* compared({ ...job, lineage: job.lineage.slice(done) });
}

/** For a query whose windows only ever gain points and fields. Its login need not be able to read. */
async function* uncompared(job: StoredComparison, signal: AbortSignal): AsyncGenerator<RepairedWindow, void> {
  const query = compileQuery(repairDefinition(job.definition, job.measurement));
  for await (const window of recomputeInJob(job, signal)) {
    yield { ...window, points: query.points(window), earlier: new Map(), unclaimed: 0 };
  }
}
