/** Where a job stands, by its last checkpoint and its group's offsets. */
import { ConfigError, DamageError, HaltError } from "../../base/errors.js";
import { partitionName } from "../../base/record.js";
import { assignedFrom } from "../../engine/rewind.js";
import {
  emptyJobLedger,
  emptySnapshot,
  fromStoredTime,
  type PartitionState,
  toStoredTime,
} from "../../engine/state/state.js";
import { lastEndBy, withWindowing } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { type Definition, mapSome, readsTopic, type Some } from "../../query/plan/definition.js";
import {
  type Checkpoint,
  definitionIn,
  emptyCheckpoint,
  nameIn,
  partitionsIn,
  type QueryState,
} from "../checkpoint/checkpoint.js";
import {
  type OffsetMetadata,
  offsetMetadataIn,
  type Resume,
  toOffsets,
  writtenByShardsMs,
} from "../checkpoint/offset-metadata.js";
import { firstOpenMs } from "../checkpoint/open-windows.js";
import type { Source } from "../ports/ports.js";
import type { World } from "../ports/world.js";
import type { Beginning } from "../source/start.js";
import type { FencedCheckpointStore } from "./fenced-store.js";
import { matchQueries } from "./query-list.js";

export interface Recovery extends Beginning {
  readonly reading: World;
  readonly fencedStore: FencedCheckpointStore;
}

export type RecoveredState = { readonly sequence: number; readonly state: Checkpoint } & (
  | { readonly kind: "checkpoint" }
  /** Checkpoints are off, and the state is what the offsets tell. */
  | { readonly kind: "offsets" }
  /** It has not run yet, or it ran with checkpoints off and Kafka has forgotten its offsets. */
  | { readonly kind: "new" }
  /** Its checkpoint is damaged, missing or behind. The state says only how far it had read and written. */
  | { readonly kind: "lost"; readonly fault: HaltError }
);

/** `read` gives the last checkpoint, fenced or not. `definitions` stand in where the job's own are not stored. */
export async function findRecoveredState(
  job: {
    readonly world: Pick<World, "offsets">;
    readonly source: Source;
    readonly definitions: Some<Definition>;
  },
  read: () => Promise<Checkpoint | undefined>,
  signal: AbortSignal,
): Promise<RecoveredState> {
  const { world, source, definitions } = job;
  let checkpoint: Checkpoint | undefined;
  let fault: HaltError | undefined;
  try {
    checkpoint = await read();
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    fault = error;
  }
  const commits = offsetMetadataIn((await world.offsets?.read(await source.listPartitions(signal), signal)) ?? []);
  const last = checkpoint?.sequence ?? 0;
  const sequence = commits.reduce((newest, commit) => Math.max(newest, commit.sequence), last);
  const remade = (stateOf: StateOf): Checkpoint => fromOffsets(checkpoint, definitions, stateOf);

  fault ??= faultIfBehind(last, commits);
  if (fault !== undefined) return { kind: "lost", sequence, fault, state: remade((base) => afterLoss(base, commits)) };
  const isLive = checkpoint?.retired === false;
  const resuming = (offsets: readonly OffsetMetadata[]): RecoveredState => {
    if (definitions.length > 1) throw new ConfigError([NEEDS_CHECKPOINT]);
    return { kind: "offsets", sequence, state: remade((base, before) => resumed(base, offsets, before)) };
  };
  const resumable = commits.filter((commit) => commit.resume !== undefined);
  // Offsets that were committed with checkpoints off, after this checkpoint, replace it once all partitions have them.
  const isReplaced = commits.every((commit) => commit.resume !== undefined && commit.sequence === last);
  if (resumable.length > 0 && (!isLive || isReplaced)) return resuming(resumable);
  if (checkpoint && isLive) return { kind: "checkpoint", sequence, state: checkpoint };
  const [retired] = checkpoint?.queries ?? [];
  if (retired && commits.length > 0 && retired.core.partitions.length > 0) {
    // An earlier owner's delayed commit has overwritten the offsets. The retired checkpoint knows where they stood.
    return resuming(offsetMetadataIn(toOffsets(last, retired.core, definitionIn(retired))));
  }
  const state = remade((_, { core: { closedMs, partitions } }) => {
    return emptySnapshot({ closedMs, partitions, tracedFromMs: closedMs });
  });
  return { kind: "new", sequence, state };
}

const NEEDS_CHECKPOINT = {
  setting: "QUERIES",
  message:
    "has several queries, but the job last ran with checkpoints off, and its offsets do not say which query that was. " +
    "Run it with that query and checkpoints on first, and add the others then.",
};

/** Gives a query's state, from an empty one and from what its last checkpoint had of it. */
type StateOf = (empty: QueryState, before: QueryState) => Partial<QueryState>;

/** A job of which the checkpoint, if there is one, keeps only what operators have asked, and its queries' names. */
function fromOffsets(checkpoint: Checkpoint | undefined, definitions: Some<Definition>, stateOf: StateOf): Checkpoint {
  const empty = emptyCheckpoint(definitions);
  const { control, queries: stored, ledger } = checkpoint ?? empty;
  const matches = matchQueries(stored, definitions);
  const queries = mapSome(empty.queries, (query, at) => {
    const { aliases, control: own } = matches[at] ?? query;
    const names = [...new Set([...aliases, nameIn(query)])];
    return { ...query, ...stateOf(query, matches[at] ?? query), aliases: names, control: { ...own, repairs: [] } };
  });
  const readUntil = partitionsIn({ queries }).map((it) => [partitionName(it), it.nextOffset] as const);
  return { ...empty, control, queries, ledger: (ledger ?? empty.ledger) && { ...emptyJobLedger(), readUntil } };
}

export function faultIfBehind(sequence: number, commits: readonly OffsetMetadata[]): HaltError | undefined {
  const newest = Math.max(
    0,
    ...commits.filter((commit) => commit.resume === undefined).map((commit) => commit.sequence),
  );
  if (newest <= sequence) return undefined;
  const found = sequence === 0 ? "there is no checkpoint" : `the last checkpoint is ${sequence}`;
  return new HaltError(
    `The group's offsets were committed after checkpoint ${newest}, but ${found}. Going on would count events twice ` +
      "or lose points. Check CHECKPOINT_DIR and the checkpoint topic, restore a savepoint with RESTORE_FROM, " +
      "or start again with `weir reset`.",
  );
}

/** A commit that reached only some partitions leaves two rounds of metadata. The later one says what is written. */
function furthest<T extends Pick<Resume, "closedMs">>(all: readonly T[]): T | undefined {
  const latestMs = Math.max(...all.map((it) => fromStoredTime(it.closedMs)));
  return all.find((it) => fromStoredTime(it.closedMs) === latestMs);
}

function partitionsOf(commits: readonly OffsetMetadata[]): PartitionState[] {
  return commits.map(({ topic, partition, offset, resume }) => ({
    ...{ topic, partition, nextOffset: offset, watermarkMs: null },
    ...resume?.partition,
  }));
}

/** The state of a job without checkpoints, from the metadata of its offsets. */
function resumed(empty: QueryState, commits: readonly OffsetMetadata[], last: QueryState): Partial<QueryState> {
  const { closedMs, wholeFromMs, rereadFromMs, windowing } = furthest(
    commits.flatMap((it) => it.resume ?? []),
  ) as Resume;
  const partitions = partitionsOf(commits);
  const replays = [...last.replayed, ...last.waiting.filter((event) => event.replay !== undefined)];
  return {
    ...emptySnapshot({ closedMs, wholeFromMs, rereadFromMs, tracedFromMs: rereadFromMs, partitions }),
    waiting: assignedFrom(replays, fromStoredTime(rereadFromMs), assignerOf(windowing)),
    eras: [{ fromMs: null, definition: withWindowing(definitionIn(empty), windowing) }],
  };
}

/** What the metadata of the offsets still tells of a query whose checkpoint is lost. */
function afterLoss(empty: QueryState, all: readonly OffsetMetadata[]): Partial<QueryState> {
  const commits = all.filter(({ topic }) => readsTopic(definitionIn(empty), topic));
  const written = furthest(commits.flatMap((commit) => commit.written ?? commit.resume ?? []));
  const definition = withWindowing(definitionIn(empty), written?.windowing ?? definitionIn(empty));
  const assigner = assignerOf(definition);
  const writtenMs = Math.max(fromStoredTime(written?.closedMs ?? null), writtenByShardsMs(commits));
  const closedMs = toStoredTime(lastEndBy(assigner, writtenMs));
  const tracedFromMs = toStoredTime(firstOpenMs(closedMs, definition));
  return {
    ...emptySnapshot({ closedMs, tracedFromMs, partitions: partitionsOf(commits) }),
    eras: [{ fromMs: null, definition }],
  };
}
