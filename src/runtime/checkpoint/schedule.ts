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

/** When the next checkpoint is due, given when the last one began and ended. */
export function dueAtMs(need: Need, last: { startMs: number; endMs: number }, rules: Checkpointing): number {
  const restedMs = last.endMs + rules.minPauseMs;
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
