import { type Definition, hasNoWindow } from "../../query/plan/definition.js";
import type { WindowDefinition } from "../../query/plan/windowing.js";

/** What a definition says about its windows. */
export type Windowing = WindowDefinition & Pick<Definition, "windowTimestamp">;

const OPTIONAL_MEMBERS = [
  "windowUnit",
  "windowOffsetMs",
  "windowOffsetMonths",
  "windowZone",
  "periodMs",
  "periodUnit",
  "sessionGapMs",
] as const satisfies (keyof WindowDefinition)[];

/**
 * All window arithmetic. Windows are `[start, end)` and are numbered in order, with no gaps in the numbers. An infinite
 * time has an infinite number, and the reverse.
 */
export interface WindowAssigner {
  /** No window is longer. */
  readonly longestMs: number;
  /** Set where the windows are the steps of `cumulate`: the periods over which those add up. */
  readonly periods?: WindowAssigner | undefined;
  start(window: number): number;
  end(window: number): number;
  /** The time of the window's points. */
  stamp(window: number): number;
  /** The first window that ends after `timeMs`. */
  firstEndingAfter(timeMs: number): number;
  /** The first window that starts at or after `timeMs`. */
  firstStartingFrom(timeMs: number): number;
  /** The first window whose points have this time or a later one. */
  firstStampedFrom(timeMs: number): number;
  /** The last window that starts at or before `timeMs`. */
  lastStartingBy(timeMs: number): number;
  /** Whether it is sure that no windows of either overlap, and that each of these lies within one of `outer`. */
  nestsIn(outer: WindowAssigner): boolean;
}

export function* windowsAt(assigner: WindowAssigner, timeMs: number): Generator<number, void> {
  for (let window = assigner.firstEndingAfter(timeMs); window <= assigner.lastStartingBy(timeMs); window++)
    yield window;
}

/** The starts that lie in `[fromMs, toMs)`. */
export function startsBetween(assigner: WindowAssigner, fromMs: number, toMs: number): number[] {
  const first = assigner.firstStartingFrom(fromMs);
  return Array.from({ length: assigner.firstStartingFrom(toMs) - first }, (_, at) => assigner.start(first + at));
}

/** The end of the last window that ends by this time. */
export function lastEndBy(assigner: WindowAssigner, timeMs: number): number {
  return assigner.end(assigner.firstEndingAfter(timeMs) - 1);
}

/** The start of the first window that is still open at this time. */
export function firstOpenAt(assigner: WindowAssigner, timeMs: number): number {
  return assigner.start(assigner.firstEndingAfter(timeMs));
}

export function endOfWindowAt(assigner: WindowAssigner, startMs: number): number {
  return assigner.end(assigner.firstStartingFrom(startMs));
}

export function stampOfWindowAt(assigner: WindowAssigner, startMs: number): number {
  return assigner.stamp(assigner.firstStartingFrom(startMs));
}

export function isSameWindowing(a: Windowing, b: Windowing): boolean {
  // A zone's name may be written in any letter case.
  return JSON.stringify(windowingOf(a)).toUpperCase() === JSON.stringify(windowingOf(b)).toUpperCase();
}

/** Whether a size and a slide alone say where the windows lie. */
export function isPlainWindowing(windowing: Windowing): boolean {
  const own = windowingOf(windowing);
  return OPTIONAL_MEMBERS.every((name) => own[name] === undefined);
}

/** The members that say where the windows lie, and no others. */
export function windowingOf(from: Windowing): Windowing {
  const { windowSizeMs, windowSlideMs, windowTimestamp } = from;
  const given = hasNoWindow(from) ? [] : OPTIONAL_MEMBERS.filter((name) => from[name] !== undefined);
  return { windowSizeMs, windowSlideMs, windowTimestamp, ...Object.fromEntries(given.map((it) => [it, from[it]])) };
}

/** The definition with those windows in the place of its own. */
export function withWindowing(definition: Definition, windowing: Windowing): Definition {
  if (isSameWindowing(definition, windowing)) return definition;
  return { ...definition, ...Object.fromEntries(OPTIONAL_MEMBERS.map((name) => [name, undefined])), ...windowing };
}
