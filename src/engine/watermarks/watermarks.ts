import { type PartitionId, partitionName } from "../../base/record.js";
import { type WatermarkSummary, newerOf, NO_WATERMARKS } from "./summary.js";
import { Partition } from "./partition.js";
import type { PartitionState } from "../state/state.js";

export interface WatermarkRules {
  readonly windowSizeMs: number;
  readonly windowGraceMs: number;
  readonly allowedLatenessMs?: number;
  readonly idleTimeoutMs: number;
  readonly maxSkewMs: number;
}

/** Weighs the partitions against each other: which are idle, which must wait, and how far event time has come. */
export class Watermarks {
  /** The partitions that other shards read. */
  elsewhere = NO_WATERMARKS;
  readonly latenessMs: number;
  readonly #rules: WatermarkRules;
  readonly #partitions = new Map<string, Partition>();
  #allWereIdle = false;

  constructor(rules: WatermarkRules) {
    this.#rules = rules;
    this.latenessMs = rules.allowedLatenessMs ?? 0;
  }

  get all(): Partition[] {
    return [...this.#partitions.values()];
  }

  get(id: PartitionId): Partition | undefined {
    return this.#partitions.get(partitionName(id));
  }

  add(state: PartitionState, nowMs: number): Partition {
    const partition = new Partition(state, nowMs, this.#rules.windowGraceMs, this.latenessMs);
    this.#partitions.set(partition.name, partition);
    return partition;
  }

  remove(partition: Partition): void {
    this.#partitions.delete(partition.name);
  }

  get allEnded(): boolean {
    const { anyLive, anyEnded } = this.elsewhere;
    return !anyLive && this.#live().length === 0 && (anyEnded || this.#anyEnded());
  }

  /** That of these partitions alone. */
  summary(nowMs: number): Omit<WatermarkSummary, "closedMs" | "dataEndMs"> {
    const newest = this.#newest(undefined);
    return {
      slowestMs: this.slowest(nowMs)?.watermarkMs ?? Infinity,
      newest: newest && { watermarkMs: newest.watermarkMs, movedAtMs: newest.movedAtMs },
      anyLive: this.#live().length > 0,
      anyEnded: this.#anyEnded(),
    };
  }

  /** Brings the idle timers up to date. Call it after reading and before asking anything else. */
  observe(nowMs: number): void {
    const live = this.#live();
    const trailsBelowMs = (this.#newest(this.elsewhere.newest)?.watermarkMs ?? -Infinity) - this.#rules.maxSkewMs;
    for (const partition of live) {
      // A lowered lateness takes effect here, and so not in a command that only stands in for the job.
      partition.raiseTo(partition.watermarkMs);
      // A raised grace keeps the watermark still, however many events come. Meanwhile any record is a sign of life.
      const isMakingUp = nowMs < partition.movedAtMs && partition.nextOffset > partition.observedOffset;
      const moved = partition.watermarkMs > partition.observedMs || isMakingUp;
      if (moved && partition.watermarkMs >= trailsBelowMs) partition.quietSinceMs = nowMs;
      partition.observedMs = partition.watermarkMs;
      partition.observedOffset = partition.nextOffset;
    }
    const allIdle = this.elsewhere.slowestMs === Infinity && live.every((partition) => this.isIdle(partition, nowMs));
    // After a general silence, the first producer to flush must not make the others late.
    if (this.#allWereIdle && !allIdle) for (const partition of live) partition.quietSinceMs = nowMs;
    this.#allWereIdle = allIdle;
  }

  isIdle(partition: Partition, nowMs: number): boolean {
    return this.idleAtMs(partition, nowMs) <= nowMs;
  }

  /** When the partition is idle if it stays as it is. */
  idleAtMs(partition: Partition, nowMs: number): number {
    return partition.isCaughtUp(nowMs) ? partition.quietSinceMs + this.#rules.idleTimeoutMs : Infinity;
  }

  /** The partition that keeps event time from moving on, if any does. */
  slowest(nowMs: number, except?: string): Partition | undefined {
    let slowest: Partition | undefined;
    for (const partition of this.#live()) {
      if (partition.name === except || this.isIdle(partition, nowMs)) continue;
      if (slowest === undefined || partition.watermarkMs < slowest.watermarkMs) slowest = partition;
    }
    return slowest;
  }

  /** The lowest cutoff among the partitions that are not idle; `Infinity` where there are none. */
  cutoffMs(nowMs: number): number {
    let cutoffMs = Infinity;
    for (const partition of this.#live()) {
      if (partition.cutoffMs < cutoffMs && !this.isIdle(partition, nowMs)) cutoffMs = partition.cutoffMs;
    }
    return cutoffMs;
  }

  /** Event time while no partition holds it back: it moves on from the newest watermark at the clock's pace. */
  driftedMs(nowMs: number): number {
    const newest = this.#newest(this.elsewhere.newest);
    if (newest === undefined) return -Infinity;
    // Replayed events move no watermark, so where they are all there is, only the clock can close their windows.
    if (newest.watermarkMs === -Infinity) return nowMs - this.#rules.windowGraceMs;
    return newest.watermarkMs + Math.max(0, nowMs - newest.movedAtMs);
  }

  /**
   * The partitions to read now. One that is far ahead waits, so that the open windows stay few. No partition counts as
   * further behind than the oldest open window: what it may still bring from before that costs no memory yet.
   */
  readable(nowMs: number, oldestOpenMs: number): Partition[] {
    const live = this.#live();
    let limitMs = Infinity;
    for (const partition of live) {
      const standsAtMs = Math.max(partition.watermarkMs, oldestOpenMs);
      if (!partition.isCaughtUp(nowMs)) limitMs = Math.min(limitMs, standsAtMs + this.#rules.windowSizeMs / 4);
      if (!this.isIdle(partition, nowMs)) limitMs = Math.min(limitMs, standsAtMs + 2 * this.#rules.maxSkewMs);
    }
    return live.filter((partition) => partition.presence === "present" && partition.watermarkMs <= limitMs);
  }

  /** The partitions that lead none which has a backlog by more than this. */
  within(leadMs: number, nowMs: number): Partition[] {
    const present = this.all.filter(({ presence }) => presence === "present");
    const behind = leadMs < Infinity ? present.filter((it) => !it.isCaughtUp(nowMs)) : [];
    const limitMs = Math.min(...behind.map(({ watermarkMs }) => watermarkMs)) + leadMs;
    return present.filter(({ watermarkMs }) => watermarkMs <= limitMs);
  }

  #live(): Partition[] {
    return this.all.filter(({ presence }) => presence === "present" || presence === "missing");
  }

  #anyEnded(): boolean {
    return this.all.some(({ presence }) => presence === "ended");
  }

  #newest(other: WatermarkSummary["newest"]): WatermarkSummary["newest"] {
    return this.all.reduce(newerOf, other);
  }
}
