import type { Settings } from "../../config/settings.js";
import type { World } from "../ports/world.js";
import type { OutputBuffer } from "../output/output-buffer.js";
import type { CommandProgress, Exchange, ExchangeSnapshot } from "../exchange/exchange.js";
import { type Clock, inSteps, type Notifier } from "../../base/clock.js";
import { partitionName } from "../../base/record.js";
import type { ClosedWindow, Engine } from "../../engine/engine.js";
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { endOfWindowAt } from "../../engine/windows/assigner.js";
import type { Share } from "../../query/aggregates/table.js";
import type { Checkpoint, Repair } from "../checkpoint/checkpoint.js";
import { writtenMsOf } from "../checkpoint/offset-metadata.js";
import type { Sent, ShardState } from "../checkpoint/shard-state.js";
import type { Shuffle, Source } from "../ports/ports.js";
import { addPartition, type Mode } from "../source/partition-discovery.js";
import { isReaderOf } from "../source/routing.js";
import type { ShardView, TaskStatus, WindowStatus } from "../status/status.js";
import { ShardHeartbeats } from "./heartbeats.js";
import { Merger } from "./merger.js";
import { Sender } from "./sender.js";
import { ShuffleClient } from "./shuffle-client.js";
import { withUnmerged } from "./status.js";

/** Windows of this size together do not wait out `CHECKPOINT_MIN_PAUSE`. */
const HELD_BYTES_MAX = 32 * 1024 * 1024;
/** A reader waits for slower shards once it has sent two windows, and this much, that they have not passed. */
const LEAD_BYTES_MAX = 64 * 1024 * 1024;

export interface ExchangeParts {
  readonly world: World;
  readonly settings: Settings;
  readonly mode: Mode;
  readonly notifier: Notifier;
  readonly source: Source;
  readonly engine: Engine;
  readonly output: OutputBuffer;
}

/**
 * The exchange of one shard among several, through the shuffle topic. The task's engine is a *reader*: it sees some
 * partitions, and its windows are sent on in parts. The *merger* gives the job's windows, with this shard's series alone.
 */
export class ShardedExchange implements Exchange {
  readonly share: Share;
  readonly #parts: ExchangeParts;
  readonly #clock: Clock;
  /** Whether its input has no end, as it has in a drain or with `KAFKA_STOP_AT`. */
  readonly #isEndless: boolean;
  readonly #restored: ShardState;
  readonly #merger: Merger;
  readonly #sender: Sender;
  readonly #heartbeats: ShardHeartbeats;
  readonly #shuffle: ShuffleClient;
  /** As of its last checkpoint, InfluxDB has its points of the windows that end by then. */
  #writtenMs = -Infinity;
  /** The furthest that any reader had closed, as far as was known when this one last looked. */
  #furthestClosedMs = -Infinity;
  /** The partitions, of any shard, that were known when this one last listed the input's. */
  #knownPartitions = new Set<string>();

  constructor(parts: ExchangeParts, state: ShardState) {
    const { world, settings, mode, engine, notifier } = parts;
    const { clock } = world;
    this.share = { index: state.index, count: state.count };
    this.#parts = parts;
    this.#clock = clock;
    this.#isEndless = mode === "follow" && settings.kafkaStopAtMs === undefined;
    this.#restored = state;
    this.#merger = new Merger(engine.operator.query, engine.lineage, state);
    this.#sender = new Sender(state);
    this.#heartbeats = new ShardHeartbeats(state, clock.now());
    this.#shuffle = new ShuffleClient(world.shuffle as Shuffle, state, clock, notifier.notify);
    engine.operator.windows.firstUnmerged = engine.operator.assigner.firstEndingAfter(this.closedMs);
    engine.watermarks.elsewhere = this.#heartbeats.watermarks(clock.now());
    // The restored points may be of other shards' series.
    if (state.made.mayAskMore) parts.output.markAllReplayed();
  }

  get closedMs(): number {
    return this.#merger.closedMs;
  }

  get progress(): string {
    return [this.#shuffle.offset, this.closedMs, this.#heartbeats.writtenMs()].join();
  }

  get news(): number {
    return this.#sender.changes;
  }

  get needsCheckpoint(): Exchange["needsCheckpoint"] {
    const { heldBytes, isEmpty } = this.#sender;
    return heldBytes >= HELD_BYTES_MAX || (!isEmpty && this.isBackpressured) ? "now" : "always";
  }

  /**
   * Much of what it has sent waits for slower shards. While those are all caught up
   * with their input, it goes on until it leads by twice `MAX_SKEW`, as one partition may lead another.
   */
  get isBackpressured(): boolean {
    const { lead } = this.#sender;
    const { maxBufferedPoints, maxSkewMs } = this.#parts.settings;
    const leadBytes = lead.reduce((sum, [, bytes]) => sum + bytes, 0);
    if (lead.length < 2 || (leadBytes < LEAD_BYTES_MAX && lead.length < maxBufferedPoints)) return false;
    const heartbeats = this.#heartbeats.recent(this.#clock.now());
    // A shard whose drain began earlier will never pass these windows, and waits for this one's drain to end.
    const oldestEndMs = endOfWindowAt(this.#parts.engine.operator.assigner, (lead[0] as Sent)[0]);
    if (!this.#isEndless && heartbeats.some((heartbeat) => (heartbeat?.horizonMs ?? Infinity) < oldestEndMs))
      return false;
    const isAnyBehind = !this.#shuffle.isCaughtUp || heartbeats.some((heartbeat) => heartbeat?.isBehind ?? true);
    return isAnyBehind || (lead.at(-1) as Sent)[0] - (lead[0] as Sent)[0] > 2 * maxSkewMs;
  }

  get isAligned(): boolean {
    const { marker: own } = this.#sender;
    return [own, ...this.#merger.markers].every(
      (marker) => marker.inboxOffset === own.inboxOffset && !marker.mayAskMore,
    );
  }

  open(signal: AbortSignal): Promise<Error | undefined> {
    return this.#shuffle.open(signal);
  }

  async receive(signal: AbortSignal): Promise<boolean> {
    const { heartbeats, records } = await this.#shuffle.poll(!this.#parts.output.isFull, signal);
    for (const record of heartbeats) this.#heartbeats.take(record, this.#clock.now());
    for (const record of records) this.#merger.take(record);
    this.#merger.nextOffset = this.#shuffle.offset;
    if (heartbeats.length > 0 && this.#parts.mode === "follow") await this.#findNewPartitions(signal);
    return records.length > 0;
  }

  broadcastRepairs(repairs: readonly Repair[], commands: CommandProgress): Repair[] {
    this.#sender.addRepairs(repairs);
    this.#sender.advance(commands);
    return this.#merger.repairs.splice(0);
  }

  async *closedWindows(): AsyncIterable<ClosedWindow> {
    // To maintain a job is to pass no window, but those that every reader has passed are merged.
    if (this.#parts.mode !== "maintain") await this.#sendPassed();
    for (let window; (window = await this.#mergeNext());) yield window;
  }

  snapshot(): ExchangeSnapshot {
    const shuffleBatches = this.#sender.flush();
    const { marker: made, lead } = this.#sender;
    const othersWrittenMs = toStoredTime(
      Math.max(fromStoredTime(this.#restored.othersWrittenMs), this.#heartbeats.writtenMs()),
    );
    const shard = { ...this.#restored, ...this.#merger.state(), made, lead, othersWrittenMs };
    const committed = (checkpoint: Checkpoint): void => {
      this.#writtenMs = writtenMsOf(checkpoint);
      this.#shuffle.committed(shard.keptOffset);
    };
    return { shard, shuffleBatches, committed };
  }

  async heartbeat(isDone: boolean, status: () => TaskStatus, signal: AbortSignal): Promise<boolean> {
    const nowMs = this.#clock.now();
    const merger = this.#merger;
    // Shards that are done, have had the same markers and know the same closed time have nothing on its way between them.
    const serials = merger.markers.map(({ serial }) => serial);
    const isMerged = merger.isRestored && !merger.isDue && serials[this.share.index] === this.#sender.marker.serial;
    const done = isDone && isMerged ? JSON.stringify([serials, this.#furthestClosedMs]) : undefined;
    const summary = { front: this.#parts.engine.watermarkSummary(nowMs), done, writtenMs: this.#writtenMs };
    if (this.#heartbeats.isDue(summary, nowMs)) {
      const own = status();
      const isBehind = own.paused || own.partitions.some(({ state }) => state === "behind" || state === "missing");
      const { horizonMs } = this.#parts.engine;
      const heartbeat = { ...summary, isBehind, isEndless: this.#isEndless, horizonMs, status: own };
      await this.#shuffle.post(this.#heartbeats.encode(heartbeat, nowMs), signal);
    }
    return done !== undefined && this.#heartbeats.recent(nowMs).every((heartbeat) => heartbeat?.done === done);
  }

  /** Set where this shard's drain has ended while another follows its input. */
  get reasonToStop(): string | undefined {
    const nowMs = this.#clock.now();
    if (this.#isEndless || this.#parts.mode === "maintain") return undefined;
    const isAnyEndless = this.#heartbeats.recent(nowMs).some((heartbeat) => heartbeat?.isEndless);
    if (!isAnyEndless || this.#parts.engine.watermarkSummary(nowMs).anyLive) return undefined;
    return "Another replica follows the input, and takes this one's shards over.";
  }

  status(reader: WindowStatus): ReturnType<Exchange["status"]> {
    const now = { isBackpressured: this.isBackpressured, nowMs: this.#clock.now() };
    const windows = withUnmerged(reader, this.#merger, this.#sender.lead, this.#parts.engine.operator.assigner, now);
    return { ...windows, shuffleLag: this.#shuffle.lag, isMergerBehind: !this.#shuffle.isCaughtUp };
  }

  views(own: TaskStatus): ShardView[] {
    const nowMs = this.#clock.now();
    return this.#merger.markers.map((_, shard) =>
      shard === this.share.index
        ? { status: own, atMs: Infinity, silentForMs: null }
        : this.#heartbeats.view(shard, nowMs),
    );
  }

  close(): Promise<void> {
    return this.#shuffle.close();
  }

  async #sendPassed(): Promise<void> {
    const { engine } = this.#parts;
    const clock = this.#clock;
    engine.watermarks.elsewhere = this.#heartbeats.watermarks(clock.now());
    for (let passed; (passed = engine.nextPassed(clock.now()));) {
      await inSteps(this.#sender.addWindow(passed, engine.operator.assigner), clock);
    }
    this.#furthestClosedMs = Math.max(engine.closedMs, engine.watermarks.elsewhere.closedMs);
    this.#sender.advance({
      closedMs: toStoredTime(engine.closedMs),
      tracedFromMs: toStoredTime(engine.lineage.fromMs),
    });
  }

  /** Merges the oldest window that every reader has passed, if there is one. */
  async #mergeNext(): Promise<ClosedWindow | undefined> {
    const window = await inSteps(this.#merger.nextClosed(), this.#clock);
    const { windows, assigner } = this.#parts.engine.operator;
    windows.firstUnmerged = assigner.firstEndingAfter(this.closedMs);
    this.#sender.merged(assigner.start(windows.firstUnmerged));
    return window;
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
    for (const span of own) if (engine.watermarks.get(span) === undefined) addPartition(span, engine, world);
  }
}
