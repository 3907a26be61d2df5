import type { QueryEngine } from "../../engine/query-engine.js";
import { Reach } from "../../engine/results/reach.js";
import { hasStages } from "../../query/plan/stages.js";
import type { DefinitionVersion } from "../checkpoint/checkpoint.js";
import { versionAt } from "../checkpoint/definition-versions.js";
import { describeNoLineage } from "./recompute.js";
import { describeOutOfReach } from "./stage-run.js";

/** Why the closed window that starts then cannot be computed again, if it cannot. */
export function obstacleToRepair(
  engine: QueryEngine,
  versions: readonly DefinitionVersion[],
  startMs: number,
): string | undefined {
  const version = versionAt(versions, startMs);
  const tracedFromMs = version?.recomputed ? (version.wholeFromMs ?? -Infinity) : engine.lineage.fromMs;
  if (version === undefined || startMs < tracedFromMs) return describeNoLineage(startMs);
  if (version !== versions.at(-1) || !hasStages(version.definition)) return undefined;
  const reach = new Reach(engine.query);
  const neededMs = reach.assigner.start(reach.firstNeededBy(reach.assigner.firstStartingFrom(startMs)));
  return Math.max(neededMs, engine.chain.context.fromMs) < tracedFromMs ? describeOutOfReach(startMs) : undefined;
}
