import { ResultList } from "../../query/points/result-list.js";
import type { Stage, StageContext } from "./stage.js";

/** `ORDER BY … LIMIT` needs all the groups of a window, and nothing of any other. */
export function topStages({ query: { ranking } }: StageContext): Stage[] {
  if (ranking === undefined) return [];
  const stage: Stage = {
    isStateless: true,
    sizeBytes: 0,
    owesUntilMs: -Infinity,
    *take(window) {
      yield { ...window, table: new ResultList(yield* ranking.pick(window.table)) };
    },
    advance: () => [],
    dependsFromMs: (closedMs) => closedMs,
    snapshot: () => [],
    restore: () => [],
  };
  return [stage];
}
