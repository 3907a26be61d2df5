/** The engines' state as plain data. It is part of the checkpoint format, in which `null` stands for "no time yet". */
import type { Reason } from "../../base/event.js";
import type { PartitionId, StoredRecord } from "../../base/record.js";
import type { DeduplicationState } from "./deduplication.js";
import { emptyEventLedger, type EventLedger, type OutcomeCounts } from "./ledger.js";

export interface PartitionState extends PartitionId {
  readonly identity?: string;
  readonly nextOffset: number;
  /** Its cutoff: the watermark less ALLOWED_LATENESS. So are a floor's watermark and that before a window's offsets. */
  readonly watermarkMs: number | null;
  /** The record that last moved the watermark, when it was read, under which WINDOW_GRACE, and where to if not there. */
  readonly moved?: {
    readonly byOffset: number;
    readonly atMs: number;
    readonly graceMs?: number;
    readonly toMs?: number;
  };
  /** The greatest ALLOWED_LATENESS under which an open window has taken its events. */
  readonly latenessMs?: number;
  /** After a rewind: the records before this offset have been read and counted before. */
  readonly rereadUntil?: number;
  /** After a reset that judges every event anew: InfluxDB has points of open windows with the records before this one. */
  readonly writtenUntil?: number;
  /** Of a topic that was added to the job: the windows that start earlier were closed by then, and do without it. */
  readonly wholeFromMs?: number;
  /** After a rebuild, in the order of the records. */
  readonly floors?: readonly Floor[];
}

/** For the events that come after this one, the partition's watermark is at least this. */
export type Floor = readonly [offset: number, index: number, watermarkMs: number];

export interface EngineState {
  /** The end of the last closed window. */
  readonly closedMs: number | null;
  /** The end of the last window that has passed under ALLOWED_LATENESS, which may since have been unset. */
  readonly passedMs?: number;
  /** Windows that start earlier were not seen whole, and are not written. */
  readonly wholeFromMs: number | null;
  /** After a rewind: events before this time belong to windows that are done. */
  readonly rereadFromMs: number | null;
  /** The lineage of all closed windows that start at or after this time is kept. */
  readonly tracedFromMs: number | null;
  /** The starts of the windows with which the query's stages began anew, and empty. Oldest first. */
  readonly stageStartsMs?: readonly number[];
  readonly partitions: readonly PartitionState[];
  readonly ledger: Readonly<EventLedger>;
  readonly deadLetters: Readonly<Partial<Record<Reason, number>>>;
}

/**
 * The stretch of one partition in which a window's events came on time. Once an event is late for a window, so is every
 * later one of its partition: these bounds say exactly which events the window saw, whatever the idle time-outs did.
 * In a pane of sessions one event can be late and the next on time. Where no dead letter tells which, `dropped` does: an
 * event was late if its time is before one of those floors that hold for it.
 */
export type OffsetRange = readonly [
  partition: string,
  firstOffset: number,
  lastOffset: number,
  lastIndex: number,
  dropped?: readonly Floor[],
];

/** Where a closed window's events came from: enough to compute it again. */
export type WindowLineage = readonly [startMs: number, ranges: readonly OffsetRange[]];

export interface StoredAggregates {
  readonly chunks: Iterable<Uint8Array>;
  /** In a shard: how many of the first chunks it was dealt at a split. */
  readonly inherited?: number;
}

export interface WindowState extends StoredAggregates {
  readonly startMs: number;
  readonly extents: readonly { readonly extent: OffsetRange; readonly watermarkBeforeMs: number | null }[];
  /** Counts of the events whose last window this is. A rewind takes them out of the ledger. */
  readonly aggregated: number;
  readonly filtered: number;
  /** Those that missed an earlier window and have no dead letter to say so. It is left out where there are none. */
  readonly late?: number;
  /** Set where any pane has events for this window. It is the pane whose last window this is, and may be empty. */
  readonly pane?: StoredAggregates;
}

/** A corrected dead letter, on its way back in. */
export interface Replay {
  /** How often its event has been tried so far. */
  readonly attempts: number;
  /** Where repaired points go, if not over the first ones. */
  readonly measurement?: string;
  /** A window of an earlier definition takes it, so it counts as aggregated even if today's `WHERE` drops it. */
  readonly isTaken?: true;
  /** The windows that start at or after this time have the event already. */
  readonly countedFromMs?: number;
}

/** Marks a sliding event that came too late for its earlier windows. Once it is in the others, it counts as late. */
export interface Missed {
  /** Those of its dead letter, where it is to get one. */
  readonly message?: string;
  readonly errorClass?: string;
  readonly countedFromMs?: number;
  /** It is being read again, and the ledger has its dead letter already. */
  readonly isCounted?: boolean;
}

/** Which windows take an event, and on what terms. */
export interface Assignment {
  readonly timeMs: number;
  /** Where its rows have times of their own: the earliest. `timeMs` is the latest. */
  readonly earliestMs?: number;
  /** The first window that takes it. */
  readonly firstStartMs: number;
  /** Of `cumulate`: the start of the step that takes it, or some of its rows, in the place of one that has passed. */
  readonly joinsAtMs?: number | undefined;
  readonly replay?: Replay;
  readonly missed?: Missed;
}

/** An event that is kept whole, as while it waits for its look-up. */
export interface WaitingState extends Assignment {
  readonly record: StoredRecord;
  readonly index: number;
  /** Of a replayed event: it counts as filtered, and is kept for a rebuild with another `WHERE`. */
  readonly isFiltered?: true;
}

/** What each of a query's stages holds. */
export type StageStates = readonly Iterable<Uint8Array>[];

export interface EngineSnapshot {
  readonly core: EngineState;
  /** Queries may share it, so no query's engine gives it. A rewind leaves it as it is. */
  readonly deduplication?: DeduplicationState;
  /** As of the closed time. Where a query's stages have none, it is computed from the closed windows. */
  readonly stages?: StageStates;
  readonly windows: readonly WindowState[];
  /** With ALLOWED_LATENESS: the points that were given for open windows. Each item is a `LineBucket` in JSON. */
  readonly provisional?: readonly string[];
  readonly waiting: readonly WaitingState[];
  /** The replayed events of open windows. The input cannot give them again after a rewind. */
  readonly replayed: readonly WaitingState[];
  readonly lineage: readonly WindowLineage[];
}

/** An event on which a job's queries are not done. */
export interface UnsettledEvent {
  readonly id: string;
  readonly outcomes: OutcomeCounts;
  /** The names of the queries in which it waits for a look-up. */
  readonly waitingIn: readonly string[];
}

/** A query got company while it read its open windows again. Up to `until`, it alone knows which events are in no count. */
export interface Recount {
  readonly query: string;
  readonly until: number;
}

/** The counts of a job that has, or has had, several queries. */
export interface JobLedgerState {
  readonly events: Readonly<EventLedger>;
  readonly deadLetters: Readonly<Partial<Record<Reason, number>>>;
  /** The records before these offsets are counted, however often a query reads them again. */
  readonly readUntil: readonly (readonly [partition: string, offset: number, recount?: Recount])[];
  readonly unsettled: readonly UnsettledEvent[];
}

export function emptyJobLedger(): JobLedgerState {
  return { events: emptyEventLedger(), deadLetters: {}, readUntil: [], unsettled: [] };
}

export function toStoredTime(timeMs: number): number | null {
  return Number.isFinite(timeMs) ? timeMs : null;
}

export function fromStoredTime(timeMs: number | null): number {
  return timeMs ?? -Infinity;
}

/** The stages have had the windows that start from then on, by the time that they get the one of `startMs`. */
export function stagesFromMs(
  { stageStartsMs }: Pick<EngineState, "stageStartsMs">,
  writesFromMs: number,
  startMs = Infinity,
): number {
  return Math.max(writesFromMs, stageStartsMs?.findLast((fromMs) => fromMs <= startMs) ?? -Infinity);
}

/** Of the starts before the lineage's, only the last can still matter. */
export function withStageStart(
  { stageStartsMs = [], tracedFromMs }: Pick<EngineState, "stageStartsMs" | "tracedFromMs">,
  startMs: number,
): number[] {
  const earlier = stageStartsMs.filter((fromMs) => fromMs < startMs);
  return [...earlier.filter((_, at) => (earlier[at + 1] ?? Infinity) > fromStoredTime(tracedFromMs)), startMs];
}

export function emptySnapshot(core: Partial<EngineState> = {}): EngineSnapshot {
  const times = { closedMs: null, wholeFromMs: null, rereadFromMs: null, tracedFromMs: null };
  return {
    core: { ...times, partitions: [], ledger: emptyEventLedger(), deadLetters: {}, ...core },
    stages: undefined,
    provisional: undefined,
    deduplication: undefined,
    windows: [],
    waiting: [],
    replayed: [],
    lineage: [],
  };
}
