/** A recompute into the job's own InfluxDB. The job's owner writes it, in order with all else that it writes. */
import { HaltError } from "../../base/errors.js";
import type { WindowLineage } from "../../engine/state/state.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import {
  type CheckpointHeader,
  nameIn,
  type QueryHeader,
  type UnusableEvents,
} from "../../runtime/checkpoint/checkpoint.js";
import { placesAlike } from "../../runtime/checkpoint/definition-changes.js";
import type { Command } from "../../runtime/commands/commands.js";
import { unusableSince } from "../../runtime/repair/unusable.js";
import type { TimeRange } from "../audit/plan.js";
import { POST_BYTES, replayBytes } from "../control/replay-size.js";
import { Bookmark, type Resuming } from "./bookmark.js";
import type { RangeChanges } from "./changes.js";
import type { RecomputePlan, RecomputeRound } from "./recompute-plan.js";

/** Keeps a command well below the broker's message limit. */
const LINEAGE_CHARS_MAX = 200_000;
const IDS_MAX = 1000;

export interface Owner {
  /** Records the commands, and gives the offset after the last. */
  readonly post: (commands: readonly Command[]) => Promise<number>;
  /** Waits until the commands before `offset` are carried out and their points written. */
  settle(offset: number, onLook: (header: CheckpointHeader) => void): Promise<CheckpointHeader>;
}

export interface Writing extends Resuming {
  onResume(fromMs: number): void;
  onProgress(windowsDone: number): void;
}

export interface RangeWritten {
  readonly closedLetters: number;
  /** Points that InfluxDB did not take, or did not let go. */
  readonly refused: number;
  /** Windows that could not be computed. */
  readonly abandoned: number;
  /** As in `RangeChanges`. */
  readonly unusable: UnusableEvents;
  /** Known where the command has written by itself. */
  readonly changes?: RangeChanges;
  readonly refusal?: string | undefined;
}

export async function writeThroughOwner(plan: RecomputePlan, owner: Owner, writing: Writing): Promise<RangeWritten> {
  const { checkpoint, definition } = plan.past;
  const mayCut = checkpoint.eras.some((it) => hasOwnTimes(it.definition) && !placesAlike(it.definition, definition));
  const { measurement } = writing;
  const bookmark = await Bookmark.find(plan, "own", writing);
  const settled = async (offset: number, toMs: number): Promise<QueryHeader> => {
    const onLook = (header: CheckpointHeader): void => {
      const left = queryIn(header, plan).control.repairs.filter((it) => it.exact && it.startMs < toMs);
      writing.onProgress(Math.max(0, plan.windowsBefore(toMs) - left.length));
    };
    return queryIn(await owner.settle(offset, onLook), plan);
  };
  const abandonedIn = ({ control }: QueryHeader): number =>
    (control.repairCounts?.abandoned ?? 0) - bookmark.ended.abandoned;

  let query: QueryHeader = checkpoint;
  let closedLetters = 0;
  /** Posts `first`, the letters whose last window starts in the range, and then that the range is done. */
  const post = async (first: readonly Command[], { fromMs, toMs }: TimeRange): Promise<number> => {
    let [commands, bytes] = [[...first], 0];
    // A letter waits for the round of its last window, since an earlier definition may still have no use for it.
    for await (const { letter, lastMs } of plan.letters()) {
      if (lastMs < fromMs || lastMs >= toMs) continue;
      commands.push({ kind: "replay", letter, measurement });
      closedLetters++;
      if ((bytes += replayBytes(letter)) < POST_BYTES) continue;
      await owner.post(commands);
      [commands, bytes] = [[], 0];
    }
    return owner.post([...commands, bookmark.at(toMs)]);
  };
  if (bookmark.isResumed) {
    writing.onResume(bookmark.fromMs);
    // The windows that are done may have got more letters since.
    query = await settled(await post([], { fromMs: plan.range.fromMs, toMs: bookmark.fromMs }), bookmark.fromMs);
  }
  for await (const round of plan.rounds(bookmark.fromMs)) {
    if (abandonedIn(query) > 0) break;
    const { run, fromMs, toMs } = round.command;
    let offset = 0;
    for (const command of lineageCommands(round, plan)) offset = await owner.post([command]);
    // A replay must reach its session before that is cut.
    if (mayCut) await settled(offset, fromMs);
    const command = { ...round.command, measurement, ...(mayCut && { seenOffset: offset }) };
    if (!mayCut || !(await plan.hasLostEdge(round))) query = await settled(await post([command], command), toMs);
    if (query.eras.some(({ recomputed }) => recomputed?.run === run)) continue;
    await owner.post([bookmark.ended]);
    throw new HaltError(
      "The job did not take the range on: it was reset, changed or given a replay meanwhile, or runs an older Weir. " +
        "Run the command again.",
    );
  }
  await owner.post([bookmark.ended]);
  return {
    closedLetters,
    refused: Math.max(0, query.counts.refused - checkpoint.counts.refused),
    abandoned: abandonedIn(query),
    unusable: unusableSince(
      checkpoint.control.repairCounts?.unusable ?? {},
      query.control.repairCounts?.unusable ?? {},
    ),
  };
}

function queryIn({ queries }: CheckpointHeader, { name }: RecomputePlan): QueryHeader {
  const query = queries.find((it) => nameIn(it) === name);
  if (query === undefined) throw new HaltError(`The job has lost its query ${name} meanwhile.`);
  return query;
}

function* lineageCommands(
  { command: { run }, lineage: all, checkpoint }: RecomputeRound,
  { past }: RecomputePlan,
): Generator<Command, void> {
  const identities = [
    ...new Map(past.spans.flatMap(({ topic, identity }) => (identity ? [[topic, identity] as const] : []))),
  ];
  let [lineage, chars]: [WindowLineage[], number] = [[], 0];
  for (const window of all) {
    lineage.push(window);
    if ((chars += JSON.stringify(window).length) < LINEAGE_CHARS_MAX && window !== all.at(-1)) continue;
    yield { kind: "lineage", run, lineage, identities };
    [lineage, chars] = [[], 0];
  }
  const failed = [...(checkpoint.failedLookups?.get(run) ?? [])];
  for (let at = 0; at < failed.length; at += IDS_MAX)
    yield { kind: "lineage", run, lineage: [], identities, failedLookups: failed.slice(at, at + IDS_MAX) };
}
