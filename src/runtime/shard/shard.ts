import { type Clock, inSteps } from "../../base/clock.js";
import { partitionName } from "../../base/record.js";
import type { ClosedWindow } from "../../engine/engine.js";
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { endOfWindowAt } from "../../engine/windows/assigner.js";
import type { Share } from "../../query/aggregates/table.js";
import type { Checkpoint, Repair } from "../checkpoint/checkpoint.js";
import { writtenMsOf } from "../checkpoint/offset-metadata.js";
import type { Sent, ShardState, WatermarkMarker } from "../checkpoint/shard-state.js";
import type { Shipment, Shuffle } from "../ports/ports.js";
import { addPartition } from "../source/partition-discovery.js";
import { readerOf } from "../source/routing.js";
import type { TaskStatus, WindowStatus } from "../status/status.js";
import type { TaskParts } from "../task/task.js";
import { ShardHeartbeats } from "./heartbeats.js";
import { Merger } from "./merger.js";
import { Sender } from "./sender.js";
import { ShuffleClient } from "./shuffle-client.js";
import { type ShardView, withUnmerged } from "./status.js";

/** Windows of this size together do not wait out `CHECKPOINT_MIN_PAUSE`. */
const HELD_BYTES_MAX = 32 * 1024 * 1024;
/** A reader waits for slower shards once it has sent two windows, and this much, that they have not passed. */
const LEAD_BYTES_MAX = 64 * 1024 * 1024;

export type ShardParts = Pick<TaskParts, "world" | "settings" | "mode" | "engine" | "source" | "notifier">;

/**
 * What a task does as one of several. Its engine is a *reader*: it sees some partitions, and its windows are sent on in
 * parts. Its *merger* gives the task the job's windows, with this shard's series alone.
 */
export class Shard {
  readonly share: Share;
  readonly #parts: ShardParts;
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

  constructor(parts: ShardParts, restored: Checkpoint) {
    const { world, settings, mode, engine, notifier } = parts;
    const { clock } = world;
    const state = restored.shard as ShardState;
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
    engine.watermarks.elsewhere = this.#heartbeats.front(clock.now());
  }

  /** The end of the last window that has been merged. */
  get closedMs(): number {
    return this.#merger.closedMs;
  }

  /** Differs whenever there is anything new to store. */
  get progress(): string {
    return [this.#shuffle.offset, this.closedMs, this.#heartbeats.writtenMs()].join();
  }

  /** Differs whenever there is something new for the other shards. */
  get news(): number {
    return this.#sender.changes;
  }

  /** Whether a checkpoint should not wait. */
  get isPressing(): boolean {
    return this.#sender.heldBytes >= HELD_BYTES_MAX || (!this.#sender.isEmpty && this.isAhead);
  }

  /**
   * Whether reading must pause, because much of what it has sent waits for slower shards. While those are all caught up
   * with their input, it goes on until it leads by twice `MAX_SKEW`, as one partition may lead another.
   */
  get isAhead(): boolean {
    const { lead } = this.#sender;
    const { maxBufferedPoints, maxSkewMs } = this.#parts.settings;
    const leadBytes = lead.reduce((sum, [, bytes]) => sum + bytes, 0);
    if (lead.length < 2 || (leadBytes < LEAD_BYTES_MAX && lead.length < maxBufferedPoints)) return false;
    const beats = this.#heartbeats.recent(this.#clock.now());
    // A shard whose drain began earlier will never pass these windows, and waits for this one's drain to end.
    const oldestEndMs = endOfWindowAt(this.#parts.engine.operator.assigner, (lead[0] as Sent)[0]);
    if (!this.#isEndless && beats.some((heartbeat) => (heartbeat?.horizonMs ?? Infinity) < oldestEndMs)) return false;
    const isAnyBehind = !this.#shuffle.isCaughtUp || beats.some((heartbeat) => heartbeat?.isBehind ?? true);
    return isAnyBehind || (lead.at(-1) as Sent)[0] - (lead[0] as Sent)[0] > 2 * maxSkewMs;
  }

  /** Whether all shards have read the replay topic to the same offset, and have asked for every repair that it needs. */
  get isLevel(): boolean {
    const { made } = this.#sender;
    return [made, ...this.#merger.heard].every((pass) => pass.inboxOffset === made.inboxOffset && !pass.mayAskMore);
  }

  /** Opens the shuffle topic. Where that has lost records it gives the error, for the caller to throw. */
  begin(signal: AbortSignal): Promise<Error | undefined> {
    return this.#shuffle.open(signal);
  }

  /** Takes in the others' notes and, unless the buffer `isFull`, their parcels. It says whether there were parcels. */
  async listen(isFull: boolean, signal: AbortSignal): Promise<boolean> {
    const { beats, shuffledRecords } = await this.#shuffle.poll(!isFull, signal);
    for (const record of beats) this.#heartbeats.take(record, this.#clock.now());
    for (const record of shuffledRecords) this.#merger.take(record);
    this.#merger.nextOffset = this.#shuffle.offset;
    if (beats.length > 0 && this.#parts.mode === "follow") await this.#findNewPartitions(signal);
    return shuffledRecords.length > 0;
  }

  /** Asks every merger for the repairs that this reader's replays need, and gives those that this merger was asked for. */
  swapRepairs(repairs: readonly Repair[], commands: Pick<WatermarkMarker, "inboxOffset" | "mayAskMore">): Repair[] {
    this.#sender.addRepairs(repairs);
    this.#sender.pass(commands);
    return this.#merger.repairs.splice(0);
  }

  /** Sends on the windows that the reader has passed. */
  async send(): Promise<void> {
    const { engine } = this.#parts;
    const clock = this.#clock;
    engine.watermarks.elsewhere = this.#heartbeats.front(clock.now());
    for (let passed; (passed = engine.nextPassed(clock.now()));) {
      await inSteps(this.#sender.addWindow(passed, engine.operator.assigner), clock);
    }
    this.#furthestClosedMs = Math.max(engine.closedMs, engine.watermarks.elsewhere.closedMs);
    this.#sender.pass({ closedMs: toStoredTime(engine.closedMs), tracedFromMs: toStoredTime(engine.lineage.fromMs) });
  }

  /** Merges the oldest window that every reader has passed, if there is one. */
  async nextClosed(): Promise<ClosedWindow | undefined> {
    const window = await inSteps(this.#merger.nextClosed(), this.#clock);
    const { windows, assigner } = this.#parts.engine.operator;
    windows.firstUnmerged = assigner.firstEndingAfter(this.closedMs);
    this.#sender.merged(assigner.start(windows.firstUnmerged));
    return window;
  }

  /** What goes into the checkpoint that is being taken, and what into its transaction. */
  seal(): { readonly shard: ShardState; readonly shipments: readonly Shipment[] } {
    const shipments = this.#sender.ship();
    const { made, lead } = this.#sender;
    const othersWrittenMs = toStoredTime(
      Math.max(fromStoredTime(this.#restored.othersWrittenMs), this.#heartbeats.writtenMs()),
    );
    return { shard: { ...this.#restored, ...this.#merger.state(), made, lead, othersWrittenMs }, shipments };
  }

  committed(checkpoint: Checkpoint): void {
    this.#writtenMs = writtenMsOf(checkpoint);
    this.#shuffle.committed((checkpoint.shard as ShardState).keptOffset);
  }

  /** Leaves a note if one is due, and says whether the whole job is over. `isDone` is whether this task is. */
  async confer(isDone: boolean, status: () => TaskStatus, signal: AbortSignal): Promise<boolean> {
    const nowMs = this.#clock.now();
    const merger = this.#merger;
    // Shards that are done, have had the same passes and know the same closed time have nothing on its way between them.
    const serials = merger.heard.map(({ serial }) => serial);
    const isMerged = merger.isRestored && !merger.isDue && serials[this.share.index] === this.#sender.made.serial;
    const done = isDone && isMerged ? JSON.stringify([serials, this.#furthestClosedMs]) : undefined;
    const summary = { front: this.#parts.engine.watermarkSummary(nowMs), done, writtenMs: this.#writtenMs };
    if (this.#heartbeats.isDue(summary, nowMs)) {
      const own = status();
      const isBehind = own.paused || own.partitions.some(({ state }) => state === "behind" || state === "missing");
      const { horizonMs } = this.#parts.engine;
      const heartbeat = { ...summary, isBehind, isEndless: this.#isEndless, horizonMs, status: own };
      await this.#shuffle.post(this.#heartbeats.write(heartbeat, nowMs), signal);
    }
    return done !== undefined && this.#heartbeats.recent(nowMs).every((heartbeat) => heartbeat?.done === done);
  }

  /** Whether this shard's drain has ended while another follows its input. It would hold the job up if it stayed. */
  get isOutlasted(): boolean {
    const nowMs = this.#clock.now();
    if (this.#isEndless || this.#parts.mode === "maintain") return false;
    return (
      this.#heartbeats.recent(nowMs).some((heartbeat) => heartbeat?.isEndless) &&
      !this.#parts.engine.watermarkSummary(nowMs).anyLive
    );
  }

  /** The reader's status, with the merger's side of it. */
  status(reader: WindowStatus): WindowStatus & Pick<TaskStatus, "shuffleLag" | "isMergerBehind"> {
    const now = { isAhead: this.isAhead, nowMs: this.#clock.now() };
    const windows = withUnmerged(reader, this.#merger, this.#sender.lead, this.#parts.engine.operator.assigner, now);
    return { ...windows, shuffleLag: this.#shuffle.lag, isMergerBehind: !this.#shuffle.isCaughtUp };
  }

  /** What is known here of each shard: this task's own status, and the others' last notes. */
  views(own: TaskStatus): ShardView[] {
    const nowMs = this.#clock.now();
    return this.#merger.heard.map((_, shard) =>
      shard === this.share.index
        ? { status: own, atMs: Infinity, silentForMs: null }
        : this.#heartbeats.view(shard, nowMs),
    );
  }

  close(): Promise<void> {
    return this.#shuffle.close();
  }

  /**
   * Another shard may find a new topic seconds before this one's next survey. Were this one to follow that shard's
   * watermark meanwhile, a backlog in its own partitions of the topic would be late.
   */
  async #findNewPartitions(signal: AbortSignal): Promise<void> {
    const { world, source, engine } = this.#parts;
    const elsewhere = this.#heartbeats.partitions();
    if (elsewhere.every((name) => this.#knownPartitions.has(name))) return;
    const spans = await source.listPartitions(signal);
    this.#knownPartitions = new Set([...elsewhere, ...spans.map(partitionName)]);
    const own = spans.filter((span) => readerOf(span, this.share.count) === this.share.index);
    for (const span of own) if (engine.watermarks.get(span) === undefined) addPartition(span, engine, world);
  }
}
