/** Which events are duplicates where closed windows are computed again. */
import { MemoryError } from "../../base/errors.js";
import { formatSize } from "../../base/format.js";
import { partitionName } from "../../base/record.js";
import { positionHash } from "../../engine/duplicates/deduplicator.js";
import { DropLog, replayKey, RuleLog } from "../../engine/duplicates/drop-log.js";
import { LoggedDuplicates } from "../../engine/duplicates/filter.js";
import { hashOfName } from "../../engine/duplicates/id-pages.js";
import { IdStore } from "../../engine/duplicates/id-store.js";
import type { DropLogState } from "../../engine/state/deduplication.js";
import type { WindowLineage } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { Key, MAX_KEY_BYTES } from "../../query/aggregates/key.js";
import type { Definition } from "../../query/plan/definition.js";
import { ruleOf } from "../../query/events/event-ids.js";
import type { DefinitionVersion, QueryCheckpoint } from "../checkpoint/checkpoint.js";
import { versionAt } from "../checkpoint/definition-versions.js";
import type { MemoryBudget } from "../memory/budget.js";
import { CountedIds, type IdSource, type TimedId } from "./counted-ids.js";
import type { Duplicates } from "./prepare-engine.js";

interface Search extends IdSource {
  readonly definition: Definition;
  readonly versions: readonly DefinitionVersion[];
  /** The windows to compute. */
  readonly lineage: readonly WindowLineage[];
  readonly closed: Pick<QueryCheckpoint, "lineage" | "recomputedLineage">;
  readonly dropLog: (signal: AbortSignal) => Promise<DropLogState | undefined>;
}

/** How far before and after a window's start those windows start that bear on which of its events are duplicates. */
export function duplicatesReachMs(definition: Definition): number {
  return definition.deduplicate ? assignerOf(definition).longestMs + definition.deduplicate.withinMs : 0;
}

/** Those that the job has dropped and, in windows that it read under another rule, those that it would have. */
export async function findDuplicates(job: Search, signal: AbortSignal): Promise<Duplicates> {
  const { definition, versions, closed } = job;
  if ([job, ...versions].every((it) => it.definition.deduplicate === undefined)) return { replays: new Set() };
  const log = new DropLog(await job.dropLog(signal));
  const replays = new Set(log.replays.keys());
  if (definition.deduplicate === undefined) return { replays };

  const logged = log.of(ruleOf(definition));
  const isUnjudged = ([, ranges]: WindowLineage): boolean =>
    ranges.some(([name, firstOffset, lastOffset]) => !logged.of(name).hasJudged(firstOffset, lastOffset));
  const unjudged = job.lineage.filter(isUnjudged);
  const [first, last] = [unjudged[0], unjudged.at(-1)];
  if (first === undefined || last === undefined) return { filter: new LoggedDuplicates([logged]), replays };

  // With every window that can hold a copy of their events, they fare the same whichever are computed together.
  const reachMs = duplicatesReachMs(definition);
  const run = versionAt(versions, first[0])?.recomputed?.run ?? "";
  const near = [...new Map([...(closed.recomputedLineage?.get(run) ?? closed.lineage), ...job.lineage])].filter(
    (window) => window[0] >= first[0] - reachMs && window[0] <= last[0] + reachMs && isUnjudged(window),
  );
  const found = await judgeAnew(job, near, { logged, replays }, signal);
  return { filter: new LoggedDuplicates([logged, found]), replays };
}

/** Keeps the ids in `MAX_MEMORY` while the batches go into `store`. */
async function* withinBudget<Batch>(
  batches: AsyncIterable<Batch>,
  store: IdStore,
  budget: MemoryBudget,
): AsyncGenerator<Batch, void> {
  const meter = budget.meter("recomputed");
  try {
    for await (const batch of batches) {
      yield batch;
      meter.report(store.sizeBytes, true);
      if (budget.windowBytes("recomputed") <= budget.limitBytes) continue;
      throw new MemoryError(
        `With the ids of the windows to compute again (${formatSize(store.sizeBytes)}), all windows have passed ` +
          `MAX_MEMORY (${formatSize(budget.limitBytes)}). Raise MAX_MEMORY, or use a shorter DEDUPLICATE_WITHIN.`,
      );
    }
  } finally {
    meter.close();
  }
}

/** Reads these windows' ids in a fixed order, with the replays first. Those of the replays that are copies join `replays`. */
async function judgeAnew(
  job: Search,
  windows: readonly WindowLineage[],
  { logged, replays }: { readonly logged: RuleLog; readonly replays: Set<string> },
  signal: AbortSignal,
): Promise<RuleLog> {
  const { definition, settings } = job;
  const assigner = assignerOf(definition);
  const starts = new Set(windows.map(([startMs]) => startMs));
  const withinMs = definition.deduplicate?.withinMs as number;
  const keptMs = withinMs + settings.allowedLatenessMs + settings.windowGraceMs;
  const [store, key, bytes] = [new IdStore(withinMs, keptMs), new Key(), Buffer.alloc(MAX_KEY_BYTES)];
  const seeds = new Map<string, number>();
  const isCopy = ({ id, timeMs }: TimedId, name: string, offset: number, index: number): boolean => {
    if (!seeds.has(name)) seeds.set(name, hashOfName(name));
    key.set(bytes, 0, bytes.write(id, "latin1"));
    return store.see(key, { timeMs, partition: 0, position: positionHash(seeds.get(name) as number, offset, index) });
  };

  const counted = new CountedIds(job);
  for await (const { letter, ...replay } of counted.replays(signal)) {
    const { origin, countedFromMs } = letter;
    const isOwn = starts.has(assigner.start(assigner.lastStartingBy(replay.timeMs))) && countedFromMs === undefined;
    if (!isOwn || replays.has(replayKey(letter))) continue;
    if (isCopy(replay, partitionName(origin), origin.offset, origin.index)) replays.add(replayKey(letter));
  }

  const found = new RuleLog(logged.rule);
  /** For each partition, the offset after that of its last duplicate. */
  const untilOffsets = new Map<string, number>();
  for await (const events of withinBudget(counted.input(windows, signal), store, job.pipeline.memory)) {
    for (const event of events) {
      const { partition, offset, index } = event;
      store.keptFromMs = event.turnMs - keptMs;
      if (logged.of(partition).wasDropped(offset, index) === true || !isCopy(event, partition, offset, index)) continue;
      const log = found.of(partition);
      // A record's events come together, and no range may end among them.
      const untilOffset = untilOffsets.get(partition) ?? 0;
      if (offset >= untilOffset) {
        log.reached(untilOffset);
        log.begin(untilOffset, undefined, 0);
      }
      log.drop(offset, index);
      untilOffsets.set(partition, offset + 1);
    }
    store.release();
  }
  for (const [partition, offset] of untilOffsets) found.of(partition).reached(offset);
  return new RuleLog(found.rule, found.ranges);
}
