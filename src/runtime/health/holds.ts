import { formatDuration } from "../../base/duration.js";
import { formatSpan } from "../../base/format.js";
import type { Partition } from "../../engine/watermarks/partition.js";
import type { WatermarkRules, Watermarks } from "../../engine/watermarks/watermarks.js";
import { type Baseline, OVERDUE_MS, type Symptom } from "../status/symptoms.js";
import type { Watcher } from "./watcher.js";

/** Longer than the default IDLE_TIMEOUT, for which a partition that ended in the past trails after a backlog. */
const TRAILING_MS_MIN = 90_000;
/** A partition that has moved this long after it began to trail is alive. */
const ALIVE_AFTER_MS = 30_000;
const PAUSE_FACTOR = 1.5;
const SHORT_MS = 60_000;

type Words = Pick<Symptom, "sinceMs" | "summary" | "remedy">;

/**
 * Finds a partition that holds event time back. It goes by the other partitions and not by the clock, so a backlog or
 * an input that is delayed as a whole holds nothing. Whether a window is overdue for it, the verdict decides.
 */
export class HoldWatch implements Watcher {
  readonly #watermarks: Watermarks;
  readonly #rules: Omit<WatermarkRules, "windowSizeMs">;
  readonly #isAskedFor: (partition: Partition) => boolean;
  /** The longest pause after which a holder went on in time, as producers that upload in batches do. */
  #longestPauseMs: number;
  #last: { readonly holder: Partition; readonly offset: number; readonly quietSinceMs: number } | undefined;
  #trailsSinceMs: number | undefined;
  #unreadSinceMs: number | undefined;

  constructor(
    watermarks: Watermarks,
    rules: Omit<WatermarkRules, "windowSizeMs">,
    isAskedFor: (partition: Partition) => boolean,
    stored: Baseline = {},
  ) {
    this.#watermarks = watermarks;
    this.#rules = rules;
    this.#isAskedFor = isAskedFor;
    this.#longestPauseMs = stored.longestPauseMs ?? 0;
  }

  get baseline(): Baseline {
    return { longestPauseMs: this.#longestPauseMs };
  }

  look(nowMs: number): Symptom[] {
    const last = this.#last;
    const slowest = this.#watermarks.slowest(nowMs);
    const holder = slowest?.presence === "present" ? slowest : undefined;
    const hasMoved = last !== undefined && last.holder.nextOffset > last.offset;
    if (hasMoved && this.#rules.idleTimeoutMs < Infinity) {
      this.#longestPauseMs = Math.max(this.#longestPauseMs, nowMs - last.quietSinceMs);
    }
    this.#last = holder && { holder, offset: holder.nextOffset, quietSinceMs: quietSinceMs(holder) };

    const aheadMs = this.#watermarks.driftedMs(nowMs) - nowMs;
    const isCaughtUp = holder?.isCaughtUp(nowMs) === true;
    // How far it was behind the others when it last moved, or is now while it makes up for a raised grace.
    const movedAtMs = Math.min(holder?.movedAtMs ?? nowMs, nowMs);
    const trailMs = isCaughtUp && holder.watermarkMs > -Infinity ? movedAtMs + aheadMs - holder.watermarkMs : 0;
    const trails = trailMs >= Math.max(OVERDUE_MS, this.#rules.windowGraceMs);
    this.#trailsSinceMs = trails ? (this.#trailsSinceMs ?? nowMs) : undefined;
    const isUnread = holder !== undefined && !isCaughtUp && !hasMoved && this.#isAskedFor(holder);
    this.#unreadSinceMs = isUnread ? (this.#unreadSinceMs ?? nowMs) : undefined;
    if (holder === undefined || !Number.isFinite(aheadMs)) return [];

    const words = isCaughtUp
      ? (this.#ifSilent(holder, nowMs) ?? this.#ifTrailing(holder, trailMs, nowMs))
      : this.#ifUnread(holder, nowMs);
    const hold = { partition: holder.name, aheadMs };
    return words ? [{ cause: "window_overdue", key: `hold ${holder.name}`, hold, ...words }] : [];
  }

  #ifSilent(holder: Partition, nowMs: number): Words | undefined {
    const sinceMs = quietSinceMs(holder);
    const { idleTimeoutMs } = this.#rules;
    const usualMs = idleTimeoutMs < Infinity ? PAUSE_FACTOR * this.#longestPauseMs : 0;
    if (nowMs - sinceMs < Math.max(OVERDUE_MS, usualMs)) return undefined;
    const setting = `IDLE_TIMEOUT=${formatDuration(SHORT_MS)}, which is ${formatDuration(idleTimeoutMs)} now`;
    const remedy = `Check its producer. To close windows without a silent partition, set ${setting}.`;
    return { sinceMs, summary: `partition ${holder.name} is silent`, remedy };
  }

  #ifTrailing(holder: Partition, trailMs: number, nowMs: number): Words | undefined {
    const sinceMs = this.#trailsSinceMs ?? nowMs;
    if (nowMs - sinceMs < TRAILING_MS_MIN || holder.movedAtMs < sinceMs + ALIVE_AFTER_MS) return undefined;
    const short = formatDuration(SHORT_MS);
    const settings = `MAX_SKEW=${short}${this.#rules.idleTimeoutMs > SHORT_MS ? ` and IDLE_TIMEOUT=${short}` : ""}`;
    const summary = `the events of partition ${holder.name} are ${formatSpan(trailMs)} behind the others`;
    const remedy = `Set its producer's clock right. Or set ${settings} to go on without it, which makes its events late.`;
    return { sinceMs, summary, remedy };
  }

  #ifUnread(holder: Partition, nowMs: number): Words | undefined {
    const sinceMs = this.#unreadSinceMs ?? nowMs;
    if (nowMs - sinceMs < OVERDUE_MS) return undefined;
    const remedy = "Check that it has a leader which this replica can reach, and that no transaction hangs open in it.";
    return { sinceMs, summary: `partition ${holder.name} cannot be read`, remedy };
  }
}

function quietSinceMs(partition: Partition): number {
  return Math.max(partition.quietSinceMs, partition.movedAtMs);
}
