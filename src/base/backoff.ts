import type { Clock } from "./clock.js";

/**
 * The pause after the given number of failures in a row, from 1: it doubles from `firstMs` to `longestMs`, and is a
 * random 50 to 100% of that step, so that replicas do not return in step. Equal bounds give a fixed pause.
 */
export function backoffMs(failures: number, firstMs: number, longestMs: number, clock: Clock): number {
  if (firstMs >= longestMs) return firstMs;
  const stepMs = Math.min(longestMs, firstMs * 2 ** Math.min(failures - 1, 40));
  return Math.ceil((stepMs * (1 + clock.random())) / 2);
}
