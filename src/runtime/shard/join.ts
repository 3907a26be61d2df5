/** Joins the shards' checkpoints into the one that a job without shards would have. `split.ts` does the reverse. */
import { type Clock, inSteps } from "../../base/clock.js";
import { TaskError } from "../../base/errors.js";
import { pushTo } from "../../base/lists.js";
import { comparePartitions } from "../../base/record.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { DeadLetter, PointSource } from "../../engine/ledger/dead-letter.js";
import { keptForStages } from "../../engine/results/reach.js";
import { StageChain } from "../../engine/results/stage-chain.js";
import { ProvisionalPoints } from "../../engine/provisional/provisional-points.js";
import { closingWindow, emptyWindow } from "../../engine/revisions.js";
import { Lineage } from "../../engine/state/lineage.js";
import {
  fromStoredTime,
  type PartitionState,
  stagesFromMs,
  toStoredTime,
  type WindowState,
} from "../../engine/state/state.js";
import { firstOpenAt } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { firstWholeFrom } from "../../engine/windows/periods.js";
import { PointLines } from "../../formats/line-protocol/point-lines.js";
import { hasNoWindow, mapInTurn } from "../../query/plan/definition.js";
import { compileQuery } from "../../query/query.js";
import {
  type Checkpoint,
  definitionIn,
  nameIn,
  type QueryHeader,
  type QueryState,
  type Repair,
  shardIn,
} from "../checkpoint/checkpoint.js";
import type { ShardState, WatermarkMarker } from "../checkpoint/shard-state.js";
import { sumOf } from "../checkpoint/sums.js";
import { sourceOf } from "../output/accounts.js";
import { type PointOptions, type Points, pointsOf } from "../output/points.js";
import type { PartitionSpan, Shuffle } from "../ports/ports.js";
import { repairForSkipped } from "../repair/skipped-sessions.js";
import { WrittenTags } from "../repair/written-tags.js";
import { orNone, pointsFrom } from "../revisions/kept-points.js";
import { partitionOfMerger, stageShardOf } from "../source/routing.js";
import { scan } from "../source/scan.js";
import { withJoinedIds } from "./deduplication.js";
import { byQuery, distinctRepairs, joinHeaders, type QueryShares, type ShardCheckpoints } from "./join-headers.js";
import { Merger, route } from "./merger.js";
import { lossIn, refuseLoss } from "./shuffle-client.js";

/** One query, with a merger and a lineage for each shard. */
class QueryJoin {
  readonly name: string;
  readonly mergers: readonly Merger[];
  readonly #header: QueryHeader;
  readonly #shares: QueryShares<QueryState>;
  readonly #lineage: readonly Lineage[];
  readonly #markers: readonly WatermarkMarker[];
  readonly #closedMs: number;
  readonly #chain: StageChain;
  readonly #stageShard: number;

  constructor(header: QueryHeader, shares: QueryShares<QueryState>) {
    const query = compileQuery(definitionIn(header));
    this.name = nameIn(header);
    this.#header = header;
    this.#shares = shares;
    this.#markers = shares.map(({ shard }) => shard.made);
    this.#closedMs = Math.min(...this.#markers.map((marker) => fromStoredTime(marker.closedMs)));
    this.#lineage = shares.map((it) => new Lineage(it.lineage, it.core.tracedFromMs, keptForStages(query)));
    const assigner = assignerOf(query.definition);
    const writesFromMs = assigner.start(firstWholeFrom(assigner, fromStoredTime(header.core.wholeFromMs)));
    const context = { query, assigner, fromMs: stagesFromMs(header.core, writesFromMs) };
    this.#chain = new StageChain(context);
    this.#stageShard = stageShardOf(query.definition, shares.length);
    this.mergers = shares.map(({ shard }, at) => {
      const chain = at === this.#stageShard ? this.#chain : new StageChain(context, []);
      return new Merger(chain, this.#lineage[at] as Lineage, shard);
    });
  }

  get fitsTogether(): boolean {
    return this.mergers.every((merger, at) => this.hasAllMarkers(at) && merger.closedMs <= this.#closedMs);
  }

  hasAllMarkers(shard: number): boolean {
    const received = (this.mergers[shard] as Merger).markers;
    return this.#markers.every(({ serial }, reader) => serial <= (received[reader] as WatermarkMarker).serial);
  }

  /** The points that no line can carry go into `letters`. */
  async finish(source: PointSource, letters: DeadLetter[], clock: Clock): Promise<QueryState> {
    const [header, shares, closedMs, { mergers }] = [this.#header, this.#shares, this.#closedMs, this];
    const chain = this.#chain;
    const { stages, shard } = shares[this.#stageShard] as QueryShares<QueryState>[0];
    await inSteps(chain.restore(stages, fromStoredTime(shard.closedMs)), clock);
    // Stages that have yet to be computed cannot give these windows' points, so that is left to repairs.
    const { isCold } = chain;
    if (isCold) chain.replace(chain.context, []);
    const { assigner } = chain.context;
    const firstMs = firstOpenAt(assigner, fromStoredTime(shard.closedMs));
    const unstaged: Repair[] = isCold && fromStoredTime(shard.closedMs) < closedMs ? [{ startMs: firstMs }] : [];
    // A replay may have reopened a session, whose deletion is then among the unwritten lines.
    const rewritesUntilMs = chain.hasOwnTimes && shares.some((it) => it.lines.hasRewrites) ? Infinity : undefined;
    const written = new WrittenTags(header.control.writtenTags);
    const remembered = shares.find(({ control }) => control.rememberedTags)?.control.rememberedTags ?? [];
    const options: PointOptions = { rewritesUntilMs, onPoint: ({ tags }) => written.addAll(remembered, tags) };
    const staged = [];
    const provisional: string[][] = [];
    for (const [at, merger] of mergers.entries()) {
      const given = new ProvisionalPoints();
      await inSteps(given.restore(shares[at]?.provisional), clock);
      const encode = async (window: ClosedWindow): Promise<Points> =>
        pointsOf(await inSteps(closingWindow(window, given, chain), clock), source, clock, options);
      this.#markers.forEach((marker, reader) => merger.rewind(reader, marker));
      for (let window; (window = await inSteps(merger.nextClosed(), clock));) {
        if (isCold) unstaged.push({ startMs: window.startMs });
        else staged.push(await encode(window));
      }
      if (!isCold && !given.isEmpty) staged.push(await encode(emptyWindow(chain, closedMs)));
      provisional.push(given.snapshot() ?? []);
    }
    const owed = chain.skippedAtMs > -Infinity ? repairForSkipped(chain, header.eras) : undefined;
    if (owed !== undefined) unstaged.push(owed);
    for (const letter of staged.flatMap((it) => it.deadLetters)) letters.push(letter);

    // Every merger has each reader's offset ranges and counts, so only the first one's are taken.
    const lineage = this.#lineage[0] as Lineage;
    lineage.forgetBefore(fromStoredTime(header.core.tracedFromMs));
    // With no window, nothing goes through the mergers.
    for (const other of hasNoWindow(definitionIn(header)) ? this.#lineage.slice(1) : []) {
      lineage.forgetBefore(other.fromMs);
      for (const [startMs, ranges] of other.all) lineage.widen(startMs, ranges);
    }
    const early = mergers.flatMap((merger) => merger.early.windows.snapshot());
    const parts = mergers.flatMap(({ parts }, at) =>
      parts.map((part) => (at === 0 ? part : { ...part, ...NO_COUNTS })),
    );
    return {
      ...header,
      core: {
        ...header.core,
        ...{ closedMs: toStoredTime(closedMs), tracedFromMs: toStoredTime(lineage.fromMs) },
        partitions: shares.flatMap((it) => partitionsOf(it, closedMs)).sort(comparePartitions),
      },
      counts: sumOf([header.counts, ...staged.map(({ counts }) => counts)]),
      control: {
        ...header.control,
        writtenTags: written.state,
        repairs: distinctRepairs([...[header.control, ...mergers].flatMap((it) => it.repairs), ...unstaged]),
      },
      stages: chain.snapshot(),
      provisional: pointsFrom(isCold ? chain.pendingFromMs(closedMs) : -Infinity, orNone(provisional.flat())),
      windows: joinWindows([...early, ...parts, ...shares.flatMap((it) => it.windows)]),
      waiting: shares.flatMap((it) => it.waiting),
      replayed: shares
        .flatMap((it) => it.replayed)
        .filter(({ timeMs }) => assigner.end(assigner.lastStartingBy(timeMs)) > closedMs),
      lineage: lineage.all,
      lines: PointLines.concat([...shares, ...staged].map((it) => it.lines)),
    };
  }
}

/**
 * What was on its way between the shards is read from the shuffle topic. The windows that every reader had passed are
 * merged and their points staged, and the rest are open. It gives `undefined` where the checkpoints do not fit together
 * because the job has moved on between them, or where a transaction that is still open hides some of the topic.
 */
export async function join(
  shards: ShardCheckpoints<Checkpoint>,
  world: { readonly shuffle: Shuffle; readonly clock: Clock },
  signal: AbortSignal,
): Promise<Checkpoint | undefined> {
  const header = joinHeaders(shards);
  const shares = byQuery(shards);
  const queries = header.queries.map((query, at) => new QueryJoin(query, shares[at] as QueryShares<QueryState>));

  // A checkpoint has neither the parts that wait in the topic, nor what was sent after it.
  const lacking = shards
    .map((it) => shardIn(it) as ShardState)
    .filter(({ keptOffset, offset, index }) => keptOffset < offset || !queries.every((it) => it.hasAllMarkers(index)));
  const mergers = shards.map((_, at) => new Map(queries.map((it) => [it.name, it.mergers[at] as Merger])));
  if (lacking.length > 0) await deliver(lacking, mergers, world, signal);
  if (!queries.every((query) => query.fitsTogether)) return undefined;

  const deadLetters = shards.flatMap((it) => it.deadLetters);
  const states = await mapInTurn(header.queries, (query, at) => {
    const source = sourceOf(header.ledger && nameIn(query), definitionIn(query).destination);
    return (queries[at] as QueryJoin).finish(source, deadLetters, world.clock);
  });
  return {
    ...header,
    queries: withJoinedIds(states, shards),
    removed: shards.flatMap(({ removed }) => removed),
    deadLetters,
  };
}

const NO_COUNTS = { extents: [], aggregated: 0, filtered: 0, late: undefined };

/** Gives these shards' mergers all that the topic holds for them. */
async function deliver(
  shards: readonly ShardState[],
  mergers: readonly ReadonlyMap<string, Merger>[],
  { shuffle, clock }: { readonly shuffle: Shuffle; readonly clock: Clock },
  signal: AbortSignal,
): Promise<void> {
  await refuseLoss(shards, shuffle, signal);
  const byPartition = new Map(shards.map((shard) => [partitionOfMerger(shard.index), shard]));
  const unread = (span: PartitionSpan): [number, number] => {
    const shard = byPartition.get(span.partition);
    const trimmed = shard && lossIn([span], shard);
    if (trimmed !== undefined) throw trimmed;
    return shard ? [shard.keptOffset, span.endOffset] : [0, 0];
  };
  try {
    for await (const record of scan((wake) => shuffle.source(wake), clock, signal, unread)) {
      const { index, epoch } = byPartition.get(record.partition) as ShardState;
      route(record, epoch, mergers[index] as ReadonlyMap<string, Merger>);
    }
  } catch (error) {
    // A running job may trim in mid-read. Told as a loss, that has the caller begin again with newer checkpoints.
    if (error instanceof TaskError) await refuseLoss(shards, shuffle, signal);
    throw error;
  }
  for (const { index } of shards) for (const merger of mergers[index]?.values() ?? []) merger.nextOffset = Infinity;
}

/** A window that a reader had closed is open again, but must stay shut to that reader's partitions. */
function partitionsOf({ core }: QueryState, jobClosedMs: number): PartitionState[] {
  const closedMs = fromStoredTime(core.closedMs);
  return core.partitions.map((partition) =>
    closedMs > Math.max(jobClosedMs, fromStoredTime(partition.watermarkMs))
      ? {
          ...partition,
          watermarkMs: closedMs,
          moved: (partition.moved?.toMs ?? closedMs) > closedMs ? partition.moved : undefined,
        }
      : partition,
  );
}

function joinWindows(all: readonly WindowState[]): WindowState[] {
  const byStart = new Map<number, WindowState[]>();
  for (const window of all) pushTo(byStart, window.startMs, window);
  return [...byStart]
    .sort(([a], [b]) => a - b)
    .map(([startMs, parts]) => ({
      startMs,
      extents: parts.flatMap(({ extents }) => extents),
      ...sumOf(
        parts.map(({ aggregated, filtered, late }) => ({ aggregated, filtered, ...(late !== undefined && { late }) })),
      ),
      chunks: parts.flatMap(({ chunks }) => [...chunks]),
      ...(parts.some(({ pane }) => pane) && {
        pane: { chunks: parts.flatMap(({ pane }) => [...(pane?.chunks ?? [])]) },
      }),
    }));
}
