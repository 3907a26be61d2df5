/**
 * A dead letter may hold a copy of an event that counts: one that came after its id was forgotten, or with no usable
 * time. The job cannot tell that by the time of a replay, so whoever posts one looks in Kafka first.
 */
import { pushTo } from "../../base/lists.js";
import type { Settings } from "../../config/settings.js";
import { UNJUDGED } from "../../engine/duplicates/deduplicator.js";
import { DropLog, replayKey } from "../../engine/duplicates/drop-log.js";
import { lineageOf } from "../../engine/state/lineage.js";
import type { WindowLineage } from "../../engine/state/state.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { definitionIn, type QueryCheckpoint } from "../checkpoint/checkpoint.js";
import type { EventLetter } from "../commands/replays.js";
import type { Journal, Reading } from "../ports/world.js";
import { openPipeline } from "../source/pipeline.js";
import { CountedIds, idOfLetter, type TimedId } from "./counted-ids.js";

interface Candidate {
  readonly letterId: string;
  readonly timeMs: number;
  /** It counts in some of its windows already, and is replayed for the others. */
  readonly isPartly: boolean;
  /** The job has compared it with others, and kept it. */
  readonly wasJudged: boolean;
}

/** The ids of those of one query's letters that must not count. Of copies among them, one does. */
export async function replayedCopies(
  checkpoint: QueryCheckpoint,
  job: { readonly reading: Reading; readonly journal: Journal; readonly settings: Settings },
  letters: AsyncIterable<EventLetter> | Iterable<EventLetter>,
  signal: AbortSignal,
): Promise<Set<string>> {
  const definition = definitionIn(checkpoint);
  const copies = new Set<string>();
  if (definition.deduplicate === undefined) return copies;
  const { withinMs } = definition.deduplicate;
  const byId = new Map<string, Candidate[]>();
  const copiesOf = ({ id, timeMs }: TimedId): Candidate[] =>
    byId.get(id)?.filter((it) => Math.abs(it.timeMs - timeMs) <= withinMs) ?? [];
  const pipeline = await openPipeline(job.reading, job.settings, [definition], () => undefined);
  try {
    const counted = new CountedIds({ ...job, ...checkpoint, unpublished: checkpoint.deadLetters, pipeline });
    for await (const letter of letters) {
      // Kafka may have deleted the letter, which would leave its event a copy of itself.
      counted.leaveOut(letter);
      const found = await idOfLetter(pipeline, letter, signal);
      if (found === undefined) continue;
      const { countedFromMs, reason } = letter;
      const candidate = {
        ...{ letterId: letter.id, timeMs: found.timeMs },
        ...{ isPartly: countedFromMs !== undefined, wasJudged: !UNJUDGED.includes(reason) },
      };
      pushTo(byId, found.id, candidate);
    }
    if (byId.size === 0) return copies;

    const log = new DropLog(checkpoint.deduplication);
    for await (const { letter, ...replay } of counted.replays(signal)) {
      if (log.replays.has(replayKey(letter))) continue;
      for (const { letterId } of copiesOf(replay)) if (letterId !== letter.id) copies.add(letterId);
    }
    const timesMs = [...byId.values()].flatMap((all) => all.map(({ timeMs }) => timeMs));
    for (const windows of windowsNear(timesMs, withinMs, checkpoint)) {
      for await (const events of counted.input(windows, signal)) {
        for (const event of events.filter(({ id }) => byId.has(id))) {
          const { partition, offset, index } = event;
          if (log.rules.some((it) => it.of(partition).wasDropped(offset, index))) continue;
          for (const { letterId, isPartly } of copiesOf(event)) if (!isPartly) copies.add(letterId);
        }
      }
    }
  } finally {
    pipeline.close();
  }

  // The job drops an unjudged replay whose copy it remembers, so that copy must be the one to stay.
  const rank = ({ isPartly, wasJudged }: Candidate): number => Number(isPartly) + Number(wasJudged);
  for (const all of byId.values()) {
    const stayed: Candidate[] = [];
    for (const candidate of all.sort((a, b) => rank(b) - rank(a)).filter(({ letterId }) => !copies.has(letterId))) {
      const isCopy = stayed.some((it) => Math.abs(it.timeMs - candidate.timeMs) <= withinMs);
      if (isCopy) copies.add(candidate.letterId);
      else stayed.push(candidate);
    }
  }
  return copies;
}

/** The closed and open windows that can hold a copy of an event of one of these times, in runs of neighbours. */
function windowsNear(timesMs: readonly number[], withinMs: number, checkpoint: QueryCheckpoint): WindowLineage[][] {
  const assigner = assignerOf(definitionIn(checkpoint));
  const open = checkpoint.windows.map(lineageOf);
  const sorted = timesMs.toSorted((a, b) => a - b);
  const runs: WindowLineage[][] = [[]];
  let at = 0;
  for (const window of [...checkpoint.lineage, ...open]) {
    const [startMs] = window;
    while ((sorted[at] ?? Infinity) < startMs - withinMs) at++;
    if ((sorted[at] ?? Infinity) < startMs + assigner.longestMs + withinMs) runs.at(-1)?.push(window);
    else if (runs.at(-1)?.length !== 0) runs.push([]);
  }
  return runs.filter((run) => run.length > 0);
}
