/** `--skip-failed-lookups`. The events are recorded with the range, so that any other whose look-up fails stops a repair. */
import { HaltError } from "../../base/errors.js";
import { formatNumber } from "../../base/format.js";
import type { DeadLetter } from "../../engine/ledger/dead-letter.js";
import type { WindowLineage } from "../../engine/state/state.js";
import type { QueryCheckpoint } from "../../runtime/checkpoint/checkpoint.js";
import { recomputationAsOf, recomputeEvents } from "../../runtime/repair/recompute.js";
import type { QueryPast } from "./history.js";

/** Each repair of a round's windows holds their ids. */
const FAILED_LOOKUPS_MAX = 100_000;

/** The ids of the events whose look-up fails now. `checkpoint` is the query as it will be after the run. */
export async function failedLookupsIn(
  { definition, reading, journal, settings, signal }: QueryPast,
  checkpoint: QueryCheckpoint,
  run: string,
  lineage: readonly WindowLineage[],
): Promise<Set<string>> {
  const failed = new Set<string>();
  const onUnusable = ({ id, reason }: DeadLetter): void => {
    if (reason !== "enrich" || failed.add(id).size <= FAILED_LOOKUPS_MAX) return;
    throw new HaltError(
      `The look-ups of over ${formatNumber(FAILED_LOOKUPS_MAX)} events fail, which is too many to skip. ` +
        "Mend the service, leave them out with WHERE, or take a shorter range.",
    );
  };
  const job = recomputationAsOf(checkpoint, { reading, journal, settings }, definition, lineage);
  // Stages read the windows beside the range by its definition too.
  const versions = job.versions.flatMap((it) => (it.recomputed?.run === run ? { ...it, fromMs: null } : []));
  for await (const { table } of recomputeEvents({ ...job, versions, onUnusable, triesLookups: true }, signal))
    table.release();
  return failed;
}
