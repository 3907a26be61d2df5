/** With checkpoints off a job goes on from its group's offsets, and those can tell where only the plainest job stands. */
import { type Definition, hasNoWindow } from "../query/plan/definition.js";
import { hasStages } from "../query/plan/stages.js";

/** A sentence with no full stop, or nothing where the job can do without. */
export function whyCheckpointsAreNeeded(
  definitions: readonly Definition[],
  { shards, allowsLateness }: { readonly shards: number; readonly allowsLateness: boolean },
): string | undefined {
  const since = (what: string, why: string): string => `a job with ${what} needs its checkpoints, since ${why}`;
  if (shards > 1) return since("SHARDS", "they carry the windows from shard to shard");
  if (allowsLateness) return since("ALLOWED_LATENESS", "they say which points were written");
  if (definitions.some(({ deduplicate }) => deduplicate !== undefined)) {
    return since("DEDUPLICATE_BY", "they hold the ids that it has seen");
  }
  if (definitions.length > 1) return since("several queries", "they hold each query's place in its topics");
  if (definitions.some(hasNoWindow)) return since("no window", "they hold its unwritten points and waiting events");
  if (definitions.some(hasStages)) return since("this query", "they hold what it keeps from one window to the next");
  return undefined;
}
