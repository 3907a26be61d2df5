/**
 * The one way in which a query's open windows are computed again: for a rebuild, a restore, a reset and a resume.
 * Each query is wound back by itself, so `job` is the job that it would be alone.
 */
import { partitionName } from "../../base/record.js";
import type { Cutover } from "../../engine/input/cutovers.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import { assignedFrom, countOpen, firstWholeOpenMs, floorsOf, rewind } from "../../engine/rewind.js";
import { lastRangesBefore, Lineage, lineageOf } from "../../engine/state/lineage.js";
import { fromStoredTime, type PartitionState, toStoredTime, type WaitingState } from "../../engine/state/state.js";
import { isSameWindowing, type Windowing } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { firstWholeFrom } from "../../engine/windows/periods.js";
import { completed, type Definition, hasNoWindow } from "../../query/plan/definition.js";
import { isSameRule } from "../../query/events/event-ids.js";
import {
  type QueryCheckpoint,
  type ControlState,
  definitionIn,
  type DefinitionVersion,
  type VersionEnd,
} from "../checkpoint/checkpoint.js";
import { cutoversIn, isSameDefinition, MAX_VERSIONS, withCutovers } from "../checkpoint/definition-versions.js";
import { firstOpenMs, ofClosedWindows } from "../checkpoint/open-windows.js";
import { keepingPoints, pointsOfEither } from "../revisions/kept-points.js";
import type { Start } from "../source/start.js";
import { changesFrom, placesAlike, readsTimeAlike } from "../checkpoint/definition-changes.js";
import { withStagesOf } from "./stages.js";
import { countingFromOpenWindows } from "./topics.js";

/** A job forgets the cutovers before its last so many. */
const MAX_CUTOVERS = 32;

/** Where the open windows begin again. By default they begin empty, at their own first records. */
export type From =
  | { readonly start?: Start; readonly savepoint?: undefined; readonly isOwnPast?: undefined }
  /** `isOwnPast` says that this very job took the savepoint, has come at least as far, and knows its own history. */
  | { readonly savepoint: QueryCheckpoint; readonly isOwnPast: boolean; readonly start?: undefined };

/** What is known of a change of the definition only before the job is rewound. */
interface Change {
  readonly ended: VersionEnd | undefined;
  readonly cutover?: Cutover;
}

/** By partition name. */
type Offsets = Readonly<Record<string, number>>;

/**
 * The job without its open windows, set to compute them again from Kafka under `definition`, which is the savepoint's
 * if there is one. No closed window changes, and no event is counted or dead-lettered a second time.
 */
export function windBack(job: QueryCheckpoint, definition: Definition, from: From = {}): QueryCheckpoint {
  const { start, savepoint, isOwnPast = true } = from;
  if (hasNoWindow(definition)) return goingOn(savepoint ?? job, definition, start);
  const before = completed(definitionIn(job), definition);
  const isMoved = start !== undefined || savepoint !== undefined;
  const skipped = isMoved ? skippedByReset(job) : {};
  const readUntil = { ...reachedBy(job), ...skipped };

  const rewound = { ...job, ...rewind(start ? withOpenWindowsWhole(job) : job, assignerOf(before)) };
  const cutover = savepoint ? undefined : cutoverOf(job, definition, rewound.core.rereadFromMs, readUntil);
  const change = { ended: endOf(job), cutover };
  let state = savepoint ? withWindowsOf(savepoint, job, isOwnPast) : redefine(rewound, definition, change);
  if (savepoint && isOwnPast) state = withHistoryOf(rewound, state, change);
  if (start) state = startingAt(start, state);

  // What a cutover lets through is in no count, so it is judged as if it were read for the first time.
  const nextOffsets = Object.fromEntries(rewound.core.partitions.map((it) => [partitionName(it), it.nextOffset]));
  const countedUntil = cutover ? { ...nextOffsets, ...skipped } : readUntil;
  const keepsFloors = isOwnPast && placesAlike(before, definition) && (!isMoved || hasJudgedEveryRecord(job));
  const own = new Map(job.core.partitions.map((it) => [partitionName(it), it]));
  const floors = keepsFloors ? floorsOf(job, assignerOf(before)) : undefined;
  const partitions = state.core.partitions.map((partition): PartitionState => {
    const name = partitionName(partition);
    const read = own.get(name);
    // The offsets of a topic that was made anew are other records.
    if (read === undefined || (read.identity ?? partition.identity) !== partition.identity) return partition;
    const rereadUntil = Math.max(partition.rereadUntil ?? 0, countedUntil[name] ?? 0);
    return {
      ...partition,
      rereadUntil: rereadUntil > partition.nextOffset ? rereadUntil : undefined,
      floors: floors?.get(name) ?? partition.floors,
    };
  });
  const reset = start && { beforeReset: { closedMs: job.core.closedMs, readUntil: skippedBy(start, job) } };
  const wound = { ...state, core: { ...state.core, partitions }, control: { ...state.control, ...reset } };
  const foreign = isOwnPast ? undefined : savepoint;
  return withStagesOf(foreign ?? job, keepingPoints(foreign ? pointsOfEither(job, foreign) : job, wound, start));
}

/** A query with no window has nothing to compute again. Another definition holds from its next event on. */
function goingOn(state: QueryCheckpoint, definition: Definition, start: Start | undefined): QueryCheckpoint {
  const lineage = new Lineage(state.lineage, state.core.tracedFromMs);
  // The minutes so far would have the points of two definitions.
  if (changesFrom(state, definition).length > 0) lineage.forgetAll();
  const { partitions } = start ?? state.core;
  const core = { ...state.core, partitions, tracedFromMs: toStoredTime(lineage.fromMs) };
  return { ...state, core, lineage: lineage.all, provisional: undefined, eras: [{ fromMs: null, definition }] };
}

/** For each partition in which `start` skips records, the first of them. */
export function skippedBy(start: Start, job: QueryCheckpoint): Offsets {
  const starts = new Map(start.partitions.map((it) => [partitionName(it), it.nextOffset]));
  const readUntil = Object.entries({ ...reachedBy(job), ...skippedByReset(job) });
  return Object.fromEntries(readUntil.filter(([name, offset]) => offset < (starts.get(name) ?? 0)));
}

/** The definition's versions, with `definition` in force from the window that starts at `fromMs`. */
export function versionsWith(
  stored: QueryCheckpoint,
  definition: Definition,
  fromMs: number | null,
  { ended, cutover }: Change = { ended: endOf(stored) },
): readonly DefinitionVersion[] {
  if (changesFrom(stored, definition).length === 0) return stored.eras;
  const { wholeFromMs } = stored.core;
  const last = stored.eras.at(-1) as DefinitionVersion;
  const earlier = stored.eras
    .with(-1, { ...last, ...(wholeFromMs !== null && { wholeFromMs }), ...(ended && { ended }) })
    // A recompute or a replay may have given it earlier windows too.
    .map((it) => (ended && !it.ended && isSameDefinition(it.definition, last.definition) ? { ...it, ended } : it))
    .filter((version) => fromStoredTime(version.fromMs) < fromStoredTime(fromMs));
  const cutovers = [...cutoversIn(stored.eras), ...(cutover ? [cutover] : [])].slice(-MAX_CUTOVERS);
  return withCutovers([...earlier, { fromMs, definition }].slice(-MAX_VERSIONS), cutovers);
}

/** The job's commands, for when its open windows are built again. Those get their replayed events without a repair. */
export function withoutOpenRepairs({ control, eras, core }: QueryCheckpoint): ControlState {
  return { ...control, repairs: ofClosedWindows(control.repairs, eras, fromStoredTime(core.closedMs)) };
}

function endOf(job: QueryCheckpoint): VersionEnd | undefined {
  const inboxOffset = job.waiting.some((it) => it.replay !== undefined) ? 0 : job.control.inboxOffset;
  return wasStored(job) ? { atMs: job.takenAtMs, inboxOffset, closedMs: job.core.closedMs } : undefined;
}

function reachedBy({ core }: QueryCheckpoint): Offsets {
  return Object.fromEntries(core.partitions.map((it) => [partitionName(it), it.rereadUntil ?? it.nextOffset]));
}

/** Records that a reset has skipped count as unread until the job has closed another window. */
function skippedByReset({ core, control: { beforeReset } }: QueryCheckpoint): Offsets {
  return beforeReset?.closedMs === core.closedMs ? beforeReset.readUntil : {};
}

/** Whether the job's open windows tell of every record that it has passed whether that came on time for them. */
function hasJudgedEveryRecord(job: QueryCheckpoint): boolean {
  const isWhole = fromStoredTime(job.core.wholeFromMs) <= firstOpenMs(job.core.closedMs, definitionIn(job));
  return wasStored(job) && isWhole && Object.keys(skippedByReset(job)).length === 0;
}

/** Any other state is known from the group's offsets alone, and those do not say what its windows held. */
function wasStored({ sequence }: QueryCheckpoint): boolean {
  return sequence > 0;
}

/**
 * Another way to read time, or another shape of windows, moves events across the edge between the closed and the open
 * windows. Then the old definition says which events are read again: just those that its open windows held.
 */
function cutoverOf(
  job: QueryCheckpoint,
  after: Definition,
  fromMs: number | null,
  until: Offsets,
): Cutover | undefined {
  const definition = completed(definitionIn(job), after);
  const movesEvents = !readsTimeAlike(definition, after) || !isSameWindowing(definition, after);
  if (!movesEvents || !wasStored(job) || definition.functions !== after.functions) return undefined;
  const partitions = job.core.partitions.map((it) => {
    const name = partitionName(it);
    return { name, identity: it.identity, nextOffset: it.nextOffset, readUntil: until[name] as number };
  });
  const lastClosed = assignerOf(definition).periods && lastRangesBefore(job.lineage, fromStoredTime(fromMs));
  return { definition, fromMs, partitions, open: job.windows.map(lineageOf), ...(lastClosed && { lastClosed }) };
}

/** Puts a rewound job under the definition, from its first open window on. */
function redefine(job: QueryCheckpoint, definition: Definition, change: Change): QueryCheckpoint {
  const before = completed(definitionIn(job), definition);
  const { closedMs, rereadFromMs } = job.core;
  const watermark = !readsTimeAlike(before, definition) && { watermarkMs: null, moved: undefined };
  const partitions = job.core.partitions.map((it) => ({
    ...it,
    ...watermark,
    rereadUntil: undefined,
    floors: undefined,
  }));
  let state: QueryCheckpoint = { ...job, core: { ...job.core, partitions }, control: withoutOpenRepairs(job) };
  if (!isSameWindowing(before, definition)) {
    // Windows of the new shape that reach back into what is done cannot be whole, nor can those that end in closed time.
    const clearMs = Math.max(clearOfWrittenMs(closedMs, before, definition), firstOpenMs(closedMs, definition));
    const fromMs = Math.max(fromStoredTime(rereadFromMs), clearMs);
    state = wholeFrom(fromMs, state, definition);
  }
  return { ...state, eras: versionsWith(job, definition, rereadFromMs, change) };
}

/** Gives up the windows of `windowing` that start before `fromMs`. */
function wholeFrom(fromMs: number, state: QueryCheckpoint, windowing: Windowing): QueryCheckpoint {
  const { tracedFromMs, wholeFromMs } = state.core;
  // No audit may judge the windows before the job's start, of which `wholeFromMs` is about to say nothing any more.
  const startMs = wasReshaped(state) ? -Infinity : fromStoredTime(wholeFromMs);
  const lineageFromMs = Math.max(fromStoredTime(tracedFromMs), startMs);
  return {
    ...state,
    core: { ...state.core, wholeFromMs: toStoredTime(fromMs), tracedFromMs: toStoredTime(lineageFromMs) },
    waiting: assignedFrom(state.waiting, fromMs, assignerOf(windowing)),
  };
}

function wasReshaped(job: QueryCheckpoint): boolean {
  return job.eras.some((version) => !isSameWindowing(version.definition, definitionIn(job)));
}

/** From when on windows of another shape may start, so that none takes the time of a point that was written. */
function clearOfWrittenMs(closedMs: number | null, before: Windowing, after: Windowing): number {
  const [old, assigner] = [assignerOf(before), assignerOf(after)];
  const lastStampMs = old.stamp(old.firstEndingAfter(fromStoredTime(closedMs)) - 1);
  return assigner.start(assigner.firstStampedFrom(lastStampMs + 1) - 1) + 1;
}

/** From a new start, windows that were not seen whole may be, unless they would cover points of another shape. */
function withOpenWindowsWhole(job: QueryCheckpoint): QueryCheckpoint {
  const { closedMs, wholeFromMs } = job.core;
  const fromMs = Math.min(fromStoredTime(wholeFromMs), firstOpenMs(closedMs, definitionIn(job)));
  return wasReshaped(job) ? job : { ...job, core: { ...job.core, wholeFromMs: toStoredTime(fromMs) } };
}

function startingAt(start: Start, job: QueryCheckpoint): QueryCheckpoint {
  const definition = definitionIn(job);
  const [startMs, wholeFromMs] = [fromStoredTime(start.wholeFromMs), fromStoredTime(job.core.wholeFromMs)];
  const waiting = assignedFrom(job.waiting, wholeFromMs, assignerOf(definition));
  const state = { ...job, waiting, core: { ...job.core, partitions: countingFromOpenWindows(start.partitions, job) } };
  const skipsAhead = startMs > firstOpenMs(job.core.closedMs, definition);
  return skipsAhead ? wholeFrom(Math.max(startMs, wholeFromMs), state, definition) : state;
}

/** The savepoint without the windows that the job has closed since, and with the events that it has replayed since. */
function withWindowsOf(savepoint: QueryCheckpoint, job: QueryCheckpoint, isOwnPast: boolean): QueryCheckpoint {
  const isBehind = fromStoredTime(savepoint.core.closedMs) < fromStoredTime(job.core.closedMs);
  const state = isBehind ? closedAsFarAs(job, savepoint) : savepoint;
  const assigner = assignerOf(definitionIn(state));
  const idOf = (event: WaitingState): string => eventId(event.record, event.index);
  // The job knows what has become of the replays that waited then, and may have counted them.
  const knowsReplays = isOwnPast && changesFrom(job, definitionIn(state)).length === 0;
  const waiting = state.waiting.filter((event) => !knowsReplays || event.replay === undefined);
  const held = new Set([...state.replayed, ...waiting].map(idOf));
  // The closed windows have those that were added. One that still waits for its look-up has yet to repair them.
  const replays = [
    ...assignedFrom(job.replayed, firstWholeOpenMs(state.core, assigner), assigner),
    ...assignedFrom(job.waiting, fromStoredTime(state.core.wholeFromMs), assigner),
  ].filter((event) => event.replay !== undefined && !held.has(idOf(event)));
  return { ...state, waiting: [...waiting, ...replays] };
}

function closedAsFarAs(job: QueryCheckpoint, saved: QueryCheckpoint): QueryCheckpoint {
  const { closedMs } = job.core;
  const [definition, before] = [definitionIn(saved), definitionIn(job)];
  const wholeFromMs = Math.max(
    fromStoredTime(saved.core.wholeFromMs),
    isSameWindowing(before, definition) ? -Infinity : clearOfWrittenMs(closedMs, before, definition),
  );
  const fromMs = Math.max(firstOpenMs(closedMs, definition), wholeFromMs);
  const tracedFromMs = Math.max(fromMs, fromStoredTime(saved.core.tracedFromMs));
  const stillOpen = (events: readonly WaitingState[]): WaitingState[] =>
    events.flatMap((event) => assignedFrom([event], Math.max(fromMs, event.firstStartMs), assignerOf(definition)));
  return {
    ...saved,
    core: { ...saved.core, closedMs, wholeFromMs: toStoredTime(wholeFromMs), rereadFromMs: fromMs, tracedFromMs },
    windows: saved.windows.filter((window) => window.startMs >= fromMs),
    waiting: stillOpen(saved.waiting),
    replayed: stillOpen(saved.replayed),
    lineage: [],
  };
}

/** The job's log goes on from the savepoint's. Its ids are of use only if they are by the savepoint's rule. */
function deduplicationOf(job: QueryCheckpoint, saved: QueryCheckpoint): QueryCheckpoint["deduplication"] {
  const [own, { rule, ids = [] } = {}] = [job.deduplication, saved.deduplication];
  if (own === undefined || rule === undefined) return own ?? saved.deduplication;
  return own.rule && isSameRule(own.rule, rule) ? own : { ...own, rule, ids };
}

/** A savepoint's windows with the rewound job's ledger, lineage and definitions, which reach further than its own. */
function withHistoryOf(job: QueryCheckpoint, state: QueryCheckpoint, change: Change): QueryCheckpoint {
  const definition = definitionIn(state);
  const assigner = assignerOf(definition);
  const { ledger, deadLetters, tracedFromMs, wholeFromMs } = job.core;
  // That ledger has the events from before the first whole window already, so reading them again must not count them.
  const beginsAlike = state.core.wholeFromMs === wholeFromMs && placesAlike(definitionIn(job), definition);
  const firstWholeMs = assigner.start(firstWholeFrom(assigner, fromStoredTime(beginsAlike ? wholeFromMs : null)));
  const rereadFromMs = toStoredTime(Math.max(fromStoredTime(state.core.rereadFromMs), firstWholeMs));
  return {
    ...state,
    core: { ...state.core, ledger: countOpen(ledger, state, assigner, 1), deadLetters, tracedFromMs, rereadFromMs },
    lineage: job.lineage,
    deduplication: deduplicationOf(job, state),
    eras: versionsWith(job, definition, toStoredTime(firstOpenMs(state.core.closedMs, definition)), change),
  };
}
