import type { Clock, Notifier } from "../../base/clock.js";
import { partitionName } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { Engine } from "../../engine/engine.js";
import type { WrittenWindows } from "../../engine/revisions.js";
import { endOfWindowAt } from "../../engine/windows/assigner.js";
import type { Share } from "../../query/aggregates/table.js";
import { hasNoWindow, readsTopic, type Some } from "../../query/plan/definition.js";
import type { Checkpoint, QueryState, Repair } from "../checkpoint/checkpoint.js";
import { writtenMsOf } from "../checkpoint/offset-metadata.js";
import type { Sent, ShardState } from "../checkpoint/shard-state.js";
import type { CommandProgress, EngineStatus, Exchange, ExchangeSnapshot } from "../exchange/exchange.js";
import { MemoryBudget, type Meter } from "../memory/budget.js";
import type { OutputBuffer } from "../output/output-buffer.js";
import type { Shuffle, Source } from "../ports/ports.js";
import type { World } from "../ports/world.js";
import { addPartitions, type Mode } from "../source/partition-discovery.js";
import { isReaderOf } from "../source/routing.js";
import type { PartitionStatus, ShardView, TaskStatus } from "../status/status.js";
import { type QueryProgress, ShardHeartbeats } from "./heartbeats.js";
import { type Merger, route } from "./merger.js";
import { QueryShard } from "./query-shard.js";
import { joinBatches } from "./sender.js";
import { ShuffleClient } from "./shuffle-client.js";
import { withUnmerged } from "./status.js";

/** Windows of this size together do not wait out `CHECKPOINT_MIN_PAUSE`. */
const HELD_BYTES_MAX = 32 * 1024 * 1024;
/** A reader waits for slower shards once it has sent two windows, and this much, that they have not passed. */
const LEAD_BYTES_MAX = 64 * 1024 * 1024;
/** Or this share of the budget, for all the readers together. */
const LEAD_SHARE = 1 / 4;

export interface ExchangeParts {
  readonly world: World;
  readonly settings: Settings;
  readonly mode: Mode;
  readonly notifier: Notifier;
  readonly source: Source;
  readonly engine: Engine;
  readonly output: OutputBuffer;
}

/** The exchange of one shard among several, through the shuffle topic. */
export class ShardedExchange implements Exchange {
  readonly share: Share;
  readonly #parts: ExchangeParts;
  readonly #clock: Clock;
  /** Whether its input has no end, as it has in a drain or with `KAFKA_STOP_AT`. */
  readonly #isEndless: boolean;
  readonly #epoch: number;
  readonly #budget: MemoryBudget;
  readonly #meter: Meter;
  readonly #queries: readonly QueryShard[];
  readonly #mergers: ReadonlyMap<string, Merger>;
  readonly #heartbeats: ShardHeartbeats;
  readonly #shuffle: ShuffleClient;
  /** The partitions, of any shard, that were known when this one last listed the input's. */
  #knownPartitions = new Set<string>();
  #awaited: readonly QueryShard[];

  /** `states` are in the order of the engine's queries. */
  constructor(parts: ExchangeParts, states: Some<ShardState>) {
    const { world, settings, mode, engine, notifier } = parts;
    const { clock } = world;
    const [state] = states;
    this.share = { index: state.index, count: state.count };
    this.#parts = parts;
    this.#clock = clock;
    this.#isEndless = mode === "follow" && settings.kafkaStopAtMs === undefined;
    this.#epoch = state.epoch;
    this.#budget = world.memory ?? new MemoryBudget();
    this.#meter = this.#budget.meter("output");
    this.#heartbeats = new ShardHeartbeats(state, engine.queries[0].name, clock.now());
    this.#shuffle = new ShuffleClient(world.shuffle as Shuffle, state, clock, notifier.notify);
    this.#queries = engine.queries.map((query, at) => {
      return new QueryShard(query, states[at] as ShardState, states.length === 1, this.#heartbeats, clock);
    });
    this.#mergers = new Map(this.#queries.map((it) => [it.engine.name, it.merger]));
    const writesAgain = ({ engine }: QueryShard): boolean =>
      hasNoWindow(engine.query.definition) || !engine.provisional.isEmpty;
    this.#awaited = state.index > 0 ? this.#queries.filter(writesAgain) : [];
    // The restored points may be of other shards' series.
    if (states.some(({ made }) => made.mayAskMore)) parts.output.markAllReplayed();
  }

  get progress(): string {
    return [this.#shuffle.offset, this.#queries.map((it) => [it.merger.closedMs, it.othersWrittenMs])].join();
  }

  get news(): number {
    return this.#queries.reduce((sum, { sender }) => sum + sender.changes, 0);
  }

  get needsCheckpoint(): Exchange["needsCheckpoint"] {
    const heldBytes = this.#heldBytes();
    const isFull = heldBytes >= HELD_BYTES_MAX || (heldBytes > 0 && this.#budget.isOutputFull);
    const isHeldUp = this.#queries.some((query) => !query.sender.isEmpty && this.#leadsTooFar(query));
    return isFull || isHeldUp ? "now" : "always";
  }

  get hasUnsent(): boolean {
    return this.#queries.some(({ sender }) => !sender.isEmpty);
  }

  /** A split gives shard 0 the buffer, and its markers say `mayAskMore` until that is written. */
  get awaitsHandover(): boolean {
    this.#awaited = this.#awaited.filter(({ merger }) => merger.markers[0]?.mayAskMore === true);
    return this.#awaited.length > 0;
  }

  /** Set where this shard's drain has ended while another follows its input. */
  get reasonToStop(): string | undefined {
    const nowMs = this.#clock.now();
    if (this.#isEndless || this.#parts.mode === "maintain") return undefined;
    const isAnyEndless = this.#heartbeats.recent(nowMs).some((heartbeat) => heartbeat?.isEndless);
    if (!isAnyEndless || this.#queries.some(({ engine }) => engine.watermarkSummary(nowMs).anyLive)) return undefined;
    return "Another replica follows the input, and takes this one's shards over.";
  }

  isAligned(query: number): boolean {
    const { sender, merger } = this.#queries[query] as QueryShard;
    const own = sender.marker;
    return [own, ...merger.markers].every((marker) => marker.inboxOffset === own.inboxOffset && !marker.mayAskMore);
  }

  closedMs(query: number): number {
    return (this.#queries[query] as QueryShard).merger.closedMs;
  }

  written(query: number): WrittenWindows {
    return (this.#queries[query] as QueryShard).written;
  }

  sizeBytes(query: number): number {
    return (this.#queries[query] as QueryShard).merger.sizeBytes;
  }

  isBackpressured(topic: string): boolean {
    const leading = this.#queries.filter((it) => this.#leadsTooFar(it));
    const reads = ({ engine }: QueryShard): boolean => readsTopic(engine.query.definition, topic);
    if (!leading.some(reads)) return false;
    // Two shards that each lead in another query would wait for each other, so one that is waited for reads on.
    const others = this.#heartbeats.recent(this.#clock.now());
    const isWaitedFor = (query: QueryShard): boolean =>
      !leading.includes(query) && others.some((heartbeat) => heartbeat?.queries.get(query.engine.name)?.isWaiting);
    return !this.#queries.some((it) => reads(it) && isWaitedFor(it));
  }

  open(signal: AbortSignal): Promise<Error | undefined> {
    return this.#shuffle.open(signal);
  }

  async receive(signal: AbortSignal): Promise<boolean> {
    const { heartbeats, records } = await this.#shuffle.poll(!this.#parts.output.isFull, signal);
    for (const record of heartbeats) this.#heartbeats.take(record, this.#clock.now());
    for (const record of records) route(record, this.#epoch, this.#mergers);
    for (const { merger } of this.#queries) merger.nextOffset = this.#shuffle.offset;
    if (heartbeats.length > 0 && this.#parts.mode === "follow") await this.#findNewPartitions(signal);
    return records.length > 0;
  }

  broadcastRepairs(query: number, repairs: readonly Repair[], commands: CommandProgress): Repair[] {
    const { sender, merger } = this.#queries[query] as QueryShard;
    sender.addRepairs(repairs);
    sender.advance(commands);
    return merger.repairs.splice(0);
  }

  async *closedWindows(): AsyncIterable<ClosedWindow> {
    // To maintain a job is to pass no window, but those that every reader has passed are merged.
    if (this.#parts.mode !== "maintain") for (const query of this.#queries) await query.sendPassed();
    this.#report();
    for (const query of this.#queries) for (let window; (window = await query.mergeNext());) yield window;
  }

  snapshot(): ExchangeSnapshot {
    const all = this.#queries.map((query) => query.snapshot());
    // They all read the topic on from one place.
    const keptOffset = Math.min(...all.map(({ state }) => state.keptOffset));
    const committed = ({ queries }: Checkpoint): void => {
      this.#queries.forEach((query, at) => (query.writtenMs = writtenMsOf(queries[at] as QueryState)));
      this.#shuffle.committed(keptOffset);
      this.#report();
    };
    const shards = all.map(({ state }) => ({ ...state, keptOffset }));
    return { shards, shuffleBatches: joinBatches(all.flatMap(({ batches }) => batches)), committed };
  }

  async heartbeat(isDone: boolean, status: () => TaskStatus, signal: AbortSignal): Promise<boolean> {
    const nowMs = this.#clock.now();
    const done = isDone ? this.#done() : undefined;
    const progressOf = (it: QueryShard): QueryProgress => ({
      ...it.progress(nowMs),
      ...(this.#leadsTooFar(it) && { isWaiting: true }),
    });
    const summary = { queries: new Map(this.#queries.map((it) => [it.engine.name, progressOf(it)])), done };
    if (this.#heartbeats.isDue(summary, nowMs)) {
      const own = status();
      const isBehind = own.paused || own.partitions.some(({ state }) => state === "behind" || state === "missing");
      const [{ horizonMs }] = this.#parts.engine.queries;
      const heartbeat = { ...summary, isBehind, isEndless: this.#isEndless, horizonMs, status: own };
      await this.#shuffle.post(this.#heartbeats.encode(heartbeat, nowMs), signal);
    }
    return done !== undefined && this.#heartbeats.recent(nowMs).every((heartbeat) => heartbeat?.done === done);
  }

  status(reader: EngineStatus): ReturnType<Exchange["status"]> {
    const nowMs = this.#clock.now();
    const paused = (it: PartitionStatus): PartitionStatus =>
      (it.state === "active" || it.state === "behind") && this.isBackpressured(it.topic)
        ? { ...it, state: "ahead" }
        : it;
    return {
      queries: reader.queries.map((query, at) => withUnmerged(query, this.#queries[at] as QueryShard, nowMs)),
      partitions: reader.partitions.map(paused),
      ...{ shuffleLag: this.#shuffle.lag, isMergerBehind: !this.#shuffle.isCaughtUp },
      process: this.#parts.world.process,
    };
  }

  views(own: TaskStatus): ShardView[] {
    const nowMs = this.#clock.now();
    return Array.from({ length: this.share.count }, (_, shard) =>
      shard === this.share.index
        ? { status: own, atMs: Infinity, silentForMs: null }
        : this.#heartbeats.view(shard, nowMs),
    );
  }

  close(): Promise<void> {
    this.#meter.close();
    return this.#shuffle.close();
  }

  #heldBytes(): number {
    return this.#queries.reduce((sum, { sender }) => sum + sender.heldBytes, 0);
  }

  /** Even a bare marker may be what a merger's parts wait for. */
  #report(): void {
    this.#meter.report(this.#heldBytes(), this.hasUnsent);
  }

  /** By name, as replicas may list the queries in different orders. */
  #done(): string | undefined {
    const all = this.#queries.toSorted((a, b) => (a.engine.name < b.engine.name ? -1 : 1)).map((it) => it.merged);
    return all.includes(undefined) ? undefined : JSON.stringify(all.flat());
  }

  /**
   * Much of what it has sent waits for slower shards. While those are all caught up with their input, it goes on until
   * it leads by twice `MAX_SKEW`, as one partition may lead another.
   */
  #leadsTooFar({ lead, engine }: QueryShard): boolean {
    const { maxBufferedPoints, maxSkewMs } = this.#parts.settings;
    const leadBytes = lead.reduce((sum, [, bytes]) => sum + bytes, 0);
    const leadBytesMax = Math.min(LEAD_BYTES_MAX, (LEAD_SHARE * this.#budget.limitBytes) / this.share.count);
    if (lead.length < 2 || (leadBytes < leadBytesMax && lead.length < maxBufferedPoints)) return false;
    const heartbeats = this.#heartbeats.recent(this.#clock.now());
    // A shard whose drain began earlier will never pass these windows, and waits for this one's drain to end.
    const oldestEndMs = endOfWindowAt(engine.operator.assigner, (lead[0] as Sent)[0]);
    if (!this.#isEndless && heartbeats.some((heartbeat) => (heartbeat?.horizonMs ?? Infinity) < oldestEndMs))
      return false;
    const isAnyBehind = !this.#shuffle.isCaughtUp || heartbeats.some((heartbeat) => heartbeat?.isBehind ?? true);
    return isAnyBehind || (lead.at(-1) as Sent)[0] - (lead[0] as Sent)[0] > 2 * maxSkewMs;
  }

  /**
   * Another shard may find a new topic seconds before this one's next discovery. Were this one to follow that shard's
   * watermark meanwhile, a backlog in its own partitions of the topic would be late.
   */
  async #findNewPartitions(signal: AbortSignal): Promise<void> {
    const { world, source, engine } = this.#parts;
    const elsewhere = this.#heartbeats.partitions();
    if (elsewhere.every((name) => this.#knownPartitions.has(name))) return;
    const spans = await source.listPartitions(signal);
    this.#knownPartitions = new Set([...elsewhere, ...spans.map(partitionName)]);
    const own = spans.filter((span) => isReaderOf(span, this.share));
    addPartitions(own, engine, world);
  }
}
