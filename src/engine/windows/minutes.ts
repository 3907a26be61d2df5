import { hasNoWindow } from "../../query/plan/definition.js";
import type { WindowAssigner, Windowing } from "./assigner.js";

const MINUTE_MS = 60_000;

/**
 * A query with no window keeps its lineage, and is audited, by the minutes in which its points lie. Those never close,
 * and each point has a time of its own.
 */
export const MINUTES: WindowAssigner & { of(windowing: Windowing): WindowAssigner | undefined } = {
  of: (windowing) => (hasNoWindow(windowing) ? MINUTES : undefined),
  longestMs: MINUTE_MS,
  start: (minute) => minute * MINUTE_MS,
  end: (minute) => (minute + 1) * MINUTE_MS,
  stamp: (minute) => minute * MINUTE_MS,
  firstEndingAfter: (timeMs) => Math.floor(timeMs / MINUTE_MS),
  firstStartingFrom: (timeMs) => Math.ceil(timeMs / MINUTE_MS),
  firstStampedFrom: (timeMs) => Math.floor(timeMs / MINUTE_MS),
  lastStartingBy: (timeMs) => Math.floor(timeMs / MINUTE_MS),
  nestsIn: () => false,
};
