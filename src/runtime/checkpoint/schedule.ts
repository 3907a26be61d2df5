import { formatDuration } from "../../base/duration.js";
import type { Checkpointing } from "../status/status.js";

export const DEFAULT_CHECKPOINTING: Checkpointing = { enabled: true, intervalMs: 60_000, minPauseMs: 5000 };

export function sameCheckpointing(a: Checkpointing, b: Checkpointing): boolean {
  return a.enabled === b.enabled && a.intervalMs === b.intervalMs && a.minPauseMs === b.minPauseMs;
}

/** `on, every 1m, at least 5s apart (default)`. */
export function describeCheckpointing(rules: Checkpointing): string {
  const pace = `every ${formatDuration(rules.intervalMs)}, at least ${formatDuration(rules.minPauseMs)} apart`;
  return `${rules.enabled ? `on, ${pace}` : "off"} (${sameCheckpointing(rules, DEFAULT_CHECKPOINTING) ? "default" : "custom"})`;
}

/**
 * How much a checkpoint is needed. `changed`: there is something new to store. `awaited`: points, dead letters or an
 * operator wait for it. `blocking`: nothing can go on without it.
 */
export type Need = "none" | "changed" | "awaited" | "blocking";

/** In a backlog, a job reads for this many times as long as it took to encode its state. */
const BACKLOG_FACTOR = 10;

export interface CheckpointTimes {
  readonly startMs: number;
  readonly endMs: number;
  readonly encodingMs: number;
}

/** When the next checkpoint is due. A large state would take most of the time of a job that is behind, so that waits longer. */
export function dueAtMs(need: Need, last: CheckpointTimes, rules: Checkpointing, isBehind: () => boolean): number {
  const longPauseMs = Math.min(BACKLOG_FACTOR * last.encodingMs, rules.intervalMs);
  const restedMs = last.endMs + (longPauseMs > rules.minPauseMs && isBehind() ? longPauseMs : rules.minPauseMs);
  switch (need) {
    case "none":
      return Infinity;
    case "changed":
      return Math.max(last.startMs + rules.intervalMs, restedMs);
    case "awaited":
      return restedMs;
    case "blocking":
      return -Infinity;
  }
}
