/** What a checkpoint holds. These shapes are stored: a field may be added as optional, and never changed. */
import type { Reason } from "../../base/event.js";
import { partitionName } from "../../base/record.js";
import { type DeadLetter, UNNAMED } from "../../engine/ledger/dead-letter.js";
import type { Checkpointing, TaskStatus } from "../status/status.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { type Definition, hasNoWindow, mapSome, nameOf, type Some } from "../../query/plan/definition.js";
import type { Doubt } from "../sink/write-guard.js";
import type { ShardState } from "./shard-state.js";
import type { Cutover } from "../../engine/input/cutovers.js";
import {
  type EngineSnapshot,
  type EngineState,
  emptyJobLedger,
  emptySnapshot,
  fromStoredTime,
  type JobLedgerState,
  type PartitionState,
  toStoredTime,
  type WindowLineage,
} from "../../engine/state/state.js";

/** A definition, and the start of the first window for which it held. */
export interface DefinitionVersion {
  readonly fromMs: number | null;
  readonly definition: Definition;
  /** The job's own when it left this version, which wrote no window that starts earlier. */
  readonly wholeFromMs?: number;
  /** The last version has all the job's. Each bears on the windows from its own `fromMs` on. */
  readonly cutovers?: readonly Cutover[];
  readonly ended?: VersionEnd;
  /** Set where `weir recompute` made its windows, whether or not the job had written them. */
  readonly recomputed?: Recomputed;
  /** The other definitions that had written there, whose series and fields are removed. */
  readonly replaced?: readonly Definition[];
}

export interface Recomputed {
  /** The commands of this run, in the replay topic, hold the windows' lineage. */
  readonly run: string;
  /** The query never read the events of the windows before `beforeMs`, so it takes the other queries' replays of them. */
  readonly adopts?: { readonly beforeMs: number; readonly inboxOffset: number };
  /** Its windows have events that the job never tried to count, so a late one may have no dead letter. */
  readonly hasNewEvents?: true;
  /** Its definition gives every point and field that its windows had, as long as it can use their events. */
  readonly onlyAdds?: true;
  /** Where its points went, if not over the first ones. */
  readonly measurement?: string;
}

/** Those that recomputes have left out, by reason: how many, and the last few, each with the path at fault. */
export type UnusableEvents = {
  readonly [Key in Reason]?: { readonly count: number; readonly last: readonly Pick<DeadLetter, "id" | "path">[] };
};

/** When a job left a definition. Its windows keep what they had taken by then, whatever a later one refuses. */
export interface VersionEnd {
  /** By the clock that stamps dead letters. */
  readonly atMs: number;
  /** The replays before this offset of their topic had been added. 0 where one still waited for its look-up. */
  readonly inboxOffset: number;
  /** The query's closed time then, up to which the definition's stages have given points. */
  readonly closedMs?: number | null;
}

export interface Repair {
  readonly startMs: number;
  /** Where its points go, if not over the first ones. */
  readonly measurement?: string;
  /** It is given up unless InfluxDB can be searched for points that no longer hold. */
  readonly exact?: true;
  /** The query's stages have taken the change in, and the windows that it bears on have repairs of their own. */
  readonly isSpread?: true;
}

/** One in the place of two of the same window. */
export function joinRepairs(earlier: Repair | undefined, later: Repair): Repair {
  return { ...later, ...(earlier?.exact && { exact: true }) };
}

/** The windows that start in `[fromMs, untilMs)` can be computed again only while a topic holds certain records. */
export interface Dependency {
  readonly on: "letters" | "replays";
  /** Names the oldest of those records. Without it, the topic must still begin at offset 0. */
  readonly oldest?: string;
  /** The digest of a definition that rejects those events by itself, and so needs no letters of them. */
  readonly unlessUnder?: string;
  readonly fromMs: number | null;
  readonly untilMs: number;
}

export interface InfluxAddress {
  /** Or the bucket. */
  readonly database: string;
  /** Digests, since even a URL may hold a secret: of the URL and the organization, and of the whole address. */
  readonly server: string;
  readonly digest: string;
}

export interface DoubtfulWrite extends Doubt {
  readonly destination?: string;
}

/** What operators have asked of the job. */
export interface JobControl {
  /** The next offset to read in the replay topic. */
  readonly inboxOffset: number;
  /** The offset of the last command to stop. It stops every replica that was running when it was given. */
  readonly stopOffset?: number;
  /** Values set on the running job. They hold for as long as the settings are those that they replaced. */
  readonly checkpointing?: { readonly set: Checkpointing; readonly over: Checkpointing };
  /** The group whose replay and dead-letter topics go with this state. A job that reads a file has none. */
  readonly groupId?: string;
  /** Where the last replica that owned a Kafka job wrote. */
  readonly influx?: InfluxAddress;
  /** The savepoints that have been applied, oldest first. An id is the savepoint's checksum. */
  readonly restored?: readonly { readonly name: string; readonly id: string }[];
  /** The job's `SHARDS`, where that is not 1. */
  readonly shards?: number;
  /** Left by shards that had read past `inboxOffset`. Each list has one offset for each shard of its time. */
  readonly replayedUntil?: readonly (readonly number[])[];
  /** Requests that failed, and that InfluxDB may still apply. A rewrite of their points waits for them. */
  readonly doubtfulWrites?: readonly DoubtfulWrite[];
}

/** What their commands have left with one query. */
export interface QueryControl {
  readonly repairs: readonly Repair[];
  /** How many repairs of a window have been made, how many given up, and how many events recomputes had no use for. */
  readonly repairCounts?: { readonly done: number; readonly abandoned: number; readonly unusable?: UnusableEvents };
  /** Left by a reset that judges every event anew: the dead letters up to this time no longer count. */
  readonly voidUntilMs?: number;
  /** Left by that reset too: the replays at these offsets stand for their events, and earlier ones do not count. */
  readonly keptReplays?: { readonly fromOffset: number; readonly toOffset: number; readonly arePlaced: boolean };
  readonly dependencies?: readonly Dependency[];
  /** The state of its `WrittenTags`. */
  readonly writtenTags?: readonly number[];
  /** The names of those tags, for a join of shards, which makes points and has no settings. */
  readonly rememberedTags?: readonly string[];
  /** Left by a reset: what was closed then, and how far the partitions in which it skips records had been read. */
  readonly beforeReset?: { readonly closedMs: number | null; readonly readUntil: Readonly<Record<string, number>> };
}

export type ControlState = JobControl & QueryControl;

export interface PointCounts {
  readonly points: number;
  readonly written: number;
  readonly refused: number;
  readonly retries: number;
  /** Fields left out of their points for being NaN or infinite. */
  readonly nonFiniteFields: number;
}

export const NO_POINTS: PointCounts = { points: 0, written: 0, refused: 0, retries: 0, nonFiniteFields: 0 };

/** The points of one query that InfluxDB has not confirmed: staged, waiting and in flight. */
export interface Output {
  readonly lines: PointLines;
  readonly counts: PointCounts;
}

/** Of a query that was removed. Those whose points are all written are summed up in one, with no name. */
export interface RemovedOutput extends Output {
  readonly name?: string;
  readonly destination?: string;
}

export interface QueryHeader {
  /** The names under which its dead letters and commands go. One that was ever the job's only query has `UNNAMED`. */
  readonly aliases: readonly string[];
  /** Oldest first; the last is in force. */
  readonly eras: readonly DefinitionVersion[];
  readonly core: EngineState;
  readonly counts: PointCounts;
  readonly control: QueryControl;
  /** Set in the checkpoint of one shard among several. Only the sum of their counts has a meaning. */
  readonly shard?: ShardState;
}

export interface QueryState extends QueryHeader, EngineSnapshot, Output {}

export interface CheckpointHeader {
  readonly sequence: number;
  readonly takenAtMs: number;
  /** Checkpoints were turned off: this one holds no windows, and the group's offsets say where the job stands. */
  readonly retired: boolean;
  readonly control: JobControl;
  readonly queries: Some<QueryHeader>;
  readonly removed: readonly Omit<RemovedOutput, "lines">[];
  /** A job that has only ever had one query goes by that query's. */
  readonly ledger?: JobLedgerState;
  /** How the task saw itself, for `weir status`. A restore takes only what it had learnt of its input. */
  readonly status?: TaskStatus;
}

export interface Checkpoint extends CheckpointHeader {
  readonly queries: Some<QueryState>;
  readonly removed: readonly RemovedOutput[];
  /** Dead letters that are not published in the checkpoint's own transaction. */
  readonly deadLetters: readonly DeadLetter[];
}

/** The checkpoint that one query would have as a job by itself. Its `deadLetters` are those of all the queries. */
export interface QueryCheckpoint
  extends QueryState, Pick<Checkpoint, "sequence" | "takenAtMs" | "retired" | "deadLetters"> {
  readonly control: ControlState;
  /** Not stored: by its name, all that a run of `weir recompute` has traced and Kafka still holds. */
  readonly recomputedLineage?: ReadonlyMap<string, readonly WindowLineage[]>;
  /** Likewise, by run: the ids of the events that it was told to skip as their look-ups failed. */
  readonly failedLookups?: ReadonlyMap<string, ReadonlySet<string>>;
}

export function alone(job: Omit<Checkpoint, "queries">, query: QueryState): QueryCheckpoint {
  const { sequence, takenAtMs, retired, deadLetters } = job;
  return { ...query, sequence, takenAtMs, retired, deadLetters, control: { ...job.control, ...query.control } };
}

export function eachAlone(job: Checkpoint): Some<QueryCheckpoint> {
  return mapSome(job.queries, (query) => alone(job, query));
}

/** The reverse of `eachAlone`. What is the whole job's is taken from the first query, but for the dead letters. */
export function together(job: Omit<Checkpoint, "queries">, queries: Some<QueryCheckpoint>): Checkpoint {
  return { ...job, control: splitControl(queries[0].control).job, queries: mapSome(queries, ownPartOf) };
}

export function mapQueries(job: Checkpoint, change: (query: QueryCheckpoint) => QueryCheckpoint): Checkpoint {
  return together(job, mapSome(eachAlone(job), change));
}

function ownPartOf(query: QueryCheckpoint): QueryState {
  const { aliases, eras, core, counts, shard, stages, windows, waiting, replayed, lineage, lines, provisional } = query;
  const control = splitControl(query.control).query;
  return {
    aliases,
    eras,
    core,
    counts,
    control,
    shard,
    stages,
    windows,
    waiting,
    replayed,
    lineage,
    lines,
    provisional,
    deduplication: query.deduplication,
  };
}

export function splitControl(control: ControlState): { job: JobControl; query: QueryControl } {
  const { repairs, repairCounts, voidUntilMs, keptReplays, dependencies, beforeReset, ...rest } = control;
  const { writtenTags, rememberedTags, ...job } = rest;
  const tags = { writtenTags, rememberedTags };
  return { job, query: { repairs, repairCounts, voidUntilMs, keptReplays, dependencies, beforeReset, ...tags } };
}

/** The state of a query that has done nothing yet. */
export function emptyQuery(definition: Definition): QueryState {
  return {
    ...emptySnapshot(),
    aliases: [nameOf(definition)],
    eras: [{ fromMs: null, definition }],
    counts: NO_POINTS,
    control: { repairs: [] },
    lines: new PointLines(),
  };
}

export function emptyCheckpoint(definitions: Some<Definition>): Checkpoint {
  const job = { sequence: 0, takenAtMs: 0, retired: false, control: { inboxOffset: 0 }, removed: [], deadLetters: [] };
  const queries = mapSome(definitions, emptyQuery);
  if (queries.length > 1) return { ...job, queries, ledger: emptyJobLedger() };
  return { ...job, queries: [{ ...queries[0], aliases: [UNNAMED, ...queries[0].aliases] }] };
}

export function definitionIn({ eras }: Pick<QueryHeader, "eras">): Definition {
  return (eras.at(-1) as DefinitionVersion).definition;
}

export function nameIn(query: Pick<QueryHeader, "eras">): string {
  return nameOf(definitionIn(query));
}

/** What the queries' shard states have in common: which shard this is, and how far it has read the shuffle topic. */
export function shardIn({ queries }: CheckpointHeader): ShardState | undefined {
  return queries[0].shard;
}

/** That of the query with a window which has come least far. */
export function closedMsIn({ queries }: CheckpointHeader): number | null {
  const windowed = queries.filter((query) => !hasNoWindow(definitionIn(query)));
  if (windowed.length === 0) return null;
  return toStoredTime(Math.min(...windowed.map(({ core }) => fromStoredTime(core.closedMs))));
}

/** Each partition as it stands in the query that has read least of it. */
export function partitionsIn({ queries }: Pick<CheckpointHeader, "queries">): PartitionState[] {
  const least = new Map<string, PartitionState>();
  for (const partition of queries.flatMap(({ core }) => core.partitions)) {
    const name = partitionName(partition);
    if (partition.nextOffset < (least.get(name)?.nextOffset ?? Infinity)) least.set(name, partition);
  }
  return [...least.values()];
}
