import { type Clock, inSteps } from "../../base/clock.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import type { WrittenWindows } from "../../engine/revisions.js";
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { endOfWindowAt } from "../../engine/windows/assigner.js";
import type { Sent, ShardState } from "../checkpoint/shard-state.js";
import type { ShuffleBatch } from "../ports/ports.js";
import { stageShardOf } from "../source/routing.js";
import type { QueryProgress, ShardHeartbeats } from "./heartbeats.js";
import { Merger } from "./merger.js";
import { Sender } from "./sender.js";

/** A reader looks for late events this often at most, and only when its last ones have left with a checkpoint. */
const EARLY_INTERVAL_MS = 500;

/**
 * One query in one shard. Its engine is a *reader*: it sees some partitions, and its windows are sent on in parts. The
 * *merger* gives the job's windows, with this shard's series alone.
 */
export class QueryShard {
  readonly engine: QueryEngine;
  readonly merger: Merger;
  readonly sender: Sender;
  /** As of the last checkpoint, InfluxDB has its points of the windows that end by then. */
  writtenMs = -Infinity;

  readonly #restored: ShardState;
  readonly #heartbeats: ShardHeartbeats;
  readonly #clock: Clock;
  /** The furthest that any reader had closed, as far as was known when this one last looked. */
  #furthestClosedMs = -Infinity;
  #sentEarlyAtMs = -Infinity;

  constructor(engine: QueryEngine, state: ShardState, isSole: boolean, heartbeats: ShardHeartbeats, clock: Clock) {
    this.engine = engine;
    const { chain, query } = engine;
    const stageShard = chain.isEmpty ? undefined : stageShardOf(query.definition, state.count);
    if (stageShard !== state.index) chain.replace(chain.context, []);
    this.merger = new Merger(chain, engine.lineage, state, engine.isRevising || !engine.provisional.isEmpty);
    this.sender = new Sender(state, isSole ? undefined : engine.name, stageShard);
    this.#restored = state;
    this.#heartbeats = heartbeats;
    this.#clock = clock;
    engine.operator.windows.firstUnmerged = engine.operator.assigner.firstEndingAfter(this.merger.closedMs);
    engine.watermarks.elsewhere = heartbeats.watermarks(engine.name, clock.now());
  }

  get othersWrittenMs(): number {
    return this.#heartbeats.writtenMs(this.engine.name);
  }

  get written(): WrittenWindows {
    const { early, closedMs, passedMs } = this.merger;
    return { windows: early.windows, closedMs, passedMs };
  }

  /** While a reader reads its windows again none passes, and it must not have to wait for those who wait for that. */
  get lead(): readonly Sent[] {
    const { engine, merger, sender } = this;
    if (sender.marker.passedMs === undefined || merger.passedMs > -Infinity) return sender.lead;
    return sender.lead.filter(([startMs]) => endOfWindowAt(engine.operator.assigner, startMs) <= engine.closedMs);
  }

  /** Set once it has merged all that it has. Shards that all give the same have nothing on its way between them. */
  get merged(): readonly unknown[] | undefined {
    const { merger, sender } = this;
    const serials = merger.markers.map(({ serial }) => serial);
    const isMerged = merger.isRestored && !merger.isDue && serials[this.#restored.index] === sender.marker.serial;
    return isMerged ? [serials, this.#furthestClosedMs] : undefined;
  }

  progress(nowMs: number): QueryProgress {
    return { front: this.engine.watermarkSummary(nowMs), writtenMs: this.writtenMs };
  }

  async sendPassed(): Promise<void> {
    const { engine, sender } = this;
    const clock = this.#clock;
    const hasFlushed = sender.isEmpty;
    engine.watermarks.elsewhere = this.#heartbeats.watermarks(engine.name, clock.now());
    for (let passed; (passed = engine.nextPassed(clock.now()));) {
      await inSteps(sender.addWindow(passed, engine.operator.assigner), clock);
    }
    if (engine.isRevising) await this.#sendEarly(hasFlushed);
    this.#furthestClosedMs = Math.max(engine.closedMs, engine.watermarks.elsewhere.closedMs);
    sender.advance({ closedMs: toStoredTime(engine.closedMs), tracedFromMs: toStoredTime(engine.lineage.fromMs) });
  }

  /** Merges the oldest window that every reader has passed, if there is one. */
  async mergeNext(): Promise<ClosedWindow | undefined> {
    const window = await inSteps(this.merger.nextClosed(), this.#clock);
    const { windows, assigner } = this.engine.operator;
    windows.firstUnmerged = assigner.firstEndingAfter(this.merger.closedMs);
    this.sender.merged(
      assigner.start(Math.max(windows.firstUnmerged, assigner.firstEndingAfter(this.merger.passedMs))),
    );
    return window;
  }

  /** Gives all that is held for the mergers, for the checkpoint that is being taken. */
  snapshot(): { state: ShardState; batches: ShuffleBatch[] } {
    const batches = this.sender.flush();
    const { marker: made, lead } = this.sender;
    const othersWrittenMs = toStoredTime(
      Math.max(fromStoredTime(this.#restored.othersWrittenMs), this.othersWrittenMs),
    );
    return { state: { ...this.#restored, ...this.merger.state(), made, lead, othersWrittenMs }, batches };
  }

  async #sendEarly(hasFlushed: boolean): Promise<void> {
    const { engine, sender } = this;
    const { windows, assigner } = engine.operator;
    const nowMs = this.#clock.now();
    engine.advancePassed(nowMs);
    const passedMs = engine.passed.wholeThroughMs;
    const isDue = engine.watermarks.allEnded || (hasFlushed && nowMs - this.#sentEarlyAtMs >= EARLY_INTERVAL_MS);
    if (passedMs === -Infinity || (passedMs === sender.marker.passedMs && !isDue)) return;
    this.#sentEarlyAtMs = nowMs;
    await inSteps(sender.addEarly(windows, assigner.firstEndingAfter(passedMs) - 1, assigner), this.#clock);
    sender.advance({ passedMs });
  }
}
