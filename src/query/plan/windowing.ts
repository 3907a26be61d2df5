/** What a query says of its windows: as it is written, and as a definition keeps it. */
import { formatDuration, parseDuration } from "../../base/duration.js";
import { DAY_MS, MEAN_MONTH_MS, offsetMs } from "../../formats/time/calendar.js";
import { paneOfGap } from "./session-panes.js";

/** A member that is not needed is left out, since stored definitions are compared as JSON. */
export interface WindowDefinition {
  /** Both are 0 where the query has no window. Of `cumulate` both are the step, and of `session` the pane. */
  readonly windowSizeMs: number;
  readonly windowSlideMs: number;
  /** Set where the size and the slide are calendar months. Their ms then count months of `MEAN_MONTH_MS`. */
  readonly windowUnit?: "month";
  /** How far the edges lie after those counted from 1970. That began on a Thursday, so weeks have 4 days here. */
  readonly windowOffsetMs?: number;
  readonly windowOffsetMonths?: number;
  /** The query's clock, where that is not UTC. */
  readonly windowZone?: string;
  /** Of `cumulate`: the time over which its steps add up. */
  readonly periodMs?: number;
  readonly periodUnit?: "month";
  readonly sessionGapMs?: number;
}

/** A duration, or some weeks or months of the calendar. A year is 12 months. */
export interface WindowLength {
  readonly ms: number;
  readonly unit?: "week" | "month" | undefined;
}

export interface WindowForm {
  readonly kind: "time" | "hop" | "cumulate" | "session";
  /** Of `session`, the gap. */
  readonly size: WindowLength;
  /** Of `cumulate`, the step. */
  readonly slide?: WindowLength | undefined;
  readonly offset?: WindowLength | undefined;
}

const WEEK_MS = 7 * DAY_MS;
const MONDAY_MS = 4 * DAY_MS;
const YEAR_MS = 12 * MEAN_MONTH_MS;

/** Ten years. */
export const MAX_CALENDAR_MS = 10 * YEAR_MS;

/** Reads a duration, or `2w`, `3mo` or `1y`. */
export function parseLength(text: string): WindowLength | undefined {
  const [, count, unit] = /^(\d{1,9})\s*(w|mo|y)$/.exec(text.trim()) ?? [];
  if (unit === "w") return { ms: Number(count) * WEEK_MS, unit: "week" };
  if (unit !== undefined) return { ms: Number(count) * (unit === "y" ? YEAR_MS : MEAN_MONTH_MS), unit: "month" };
  const ms = parseDuration(text);
  return ms === undefined ? undefined : { ms };
}

export function formatLength({ ms, unit }: WindowLength): string {
  if (unit === undefined) return formatDuration(ms);
  if (unit === "week") return `${ms / WEEK_MS}w`;
  return ms % YEAR_MS === 0 ? `${ms / YEAR_MS}y` : `${ms / MEAN_MONTH_MS}mo`;
}

function modulo(value: number, divisor: number): number {
  return ((value % divisor) + divisor) % divisor;
}

/** Forms that give the same windows give the same members. */
export function defineWindows({ kind, size, slide = size, offset }: WindowForm): WindowDefinition {
  if (kind === "session") {
    return { windowSizeMs: paneOfGap(size.ms), windowSlideMs: paneOfGap(size.ms), sessionGapMs: size.ms };
  }
  const isCumulative = kind === "cumulate" && slide.ms !== size.ms;
  const cycle = isCumulative ? size : slide;
  const isWeekly = cycle.ms % WEEK_MS === 0 && (size.unit === "week" || slide.unit === "week");
  const shiftMs = (offset?.unit === "month" ? 0 : (offset?.ms ?? 0)) + (isWeekly ? MONDAY_MS : 0);
  const windowOffsetMs = cycle.unit === "month" ? shiftMs : modulo(shiftMs, cycle.ms);
  const windowOffsetMonths = offset?.unit === "month" ? modulo(offset.ms, cycle.ms) / MEAN_MONTH_MS : 0;
  return {
    windowSizeMs: isCumulative ? slide.ms : size.ms,
    windowSlideMs: slide.ms,
    ...(slide.unit === "month" && { windowUnit: "month" }),
    ...(windowOffsetMs !== 0 && { windowOffsetMs }),
    ...(windowOffsetMonths !== 0 && { windowOffsetMonths }),
    ...(isCumulative && { periodMs: size.ms, ...(size.unit === "month" && { periodUnit: "month" }) }),
  };
}

/** The reverse of `defineWindows`, for a query that has a window. */
export function formOf(windows: WindowDefinition): WindowForm & { readonly slide: WindowLength } {
  const { windowSizeMs, windowSlideMs, windowUnit, windowOffsetMs = 0, windowOffsetMonths, periodMs } = windows;
  if (windows.sessionGapMs !== undefined) {
    const gap = { ms: windows.sessionGapMs };
    return { kind: "session", size: gap, slide: gap };
  }
  const cycleMs = periodMs ?? windowSlideMs;
  const isWeekly = windowOffsetMs !== 0 && cycleMs % WEEK_MS === 0 && (windows.periodUnit ?? windowUnit) === undefined;
  const length = (ms: number, unit?: "month"): WindowLength => ({
    ms,
    unit: isWeekly && ms % WEEK_MS === 0 ? "week" : unit,
  });
  const slide = length(windowSlideMs, windowUnit);
  const size = periodMs === undefined ? length(windowSizeMs, windowUnit) : length(periodMs, windows.periodUnit);
  const shiftMs = isWeekly ? modulo(windowOffsetMs - MONDAY_MS, cycleMs) : windowOffsetMs;
  const offset: WindowLength =
    windowOffsetMonths === undefined ? { ms: shiftMs } : { ms: windowOffsetMonths * MEAN_MONTH_MS, unit: "month" };
  const overlapping = periodMs === undefined ? "hop" : "cumulate";
  const kind = size.ms === slide.ms ? "time" : overlapping;
  return { kind, size, slide, offset: offset.ms === 0 ? undefined : offset };
}

/** As in `GROUP BY`: `time(1d, 6h)`. */
export function formatWindow(windows: WindowDefinition): string {
  const { kind, size, slide, offset } = formOf(windows);
  const lengths = [...(size.ms === slide.ms ? [] : [slide]), size, ...(offset ? [offset] : [])];
  return `${kind}(${lengths.map(formatLength).join(", ")})`;
}

/** Whether WINDOW_SIZE and WINDOW_SLIDE can give these windows. */
export function isSaidBySettings(windows: WindowDefinition): boolean {
  const { kind, offset } = formOf(windows);
  return (kind === "time" || kind === "hop") && offset === undefined;
}

/** For each setting, by its name, a text that is the same however it is spelled. What no setting can say is in SQL. */
export function windowMeaning(windows: WindowDefinition): Record<string, string> {
  const { size, slide } = formOf(windows);
  const isPlain = isSaidBySettings(windows);
  return {
    WINDOW_SIZE: isPlain ? formatLength(size) : formatWindow(windows),
    WINDOW_SLIDE: isPlain ? formatLength(slide) : formatWindow(windows),
    WINDOW_ZONE: windows.windowZone?.toUpperCase() ?? "UTC",
  };
}

/** The member for a zone's name, which UTC does without. */
export function onClock(zone: string | undefined): Pick<WindowDefinition, "windowZone"> {
  return zone === undefined || offsetMs(zone.replace(/^Etc\//i, "")) === 0 ? {} : { windowZone: zone };
}

/** For a sentence: `5m windows every 1m`, `1mo windows on Europe/Berlin time`. */
export function describeWindows(windows: WindowDefinition, beforeSlide = " "): string {
  const { kind, size, slide, offset } = formOf(windows);
  if (kind === "session") return `sessions with a gap of ${formatLength(size)}`;
  const every = { time: "", hop: `${beforeSlide}every`, cumulate: " so far, every" }[kind];
  return [
    `${formatLength(size)} windows`,
    every && `${every} ${formatLength(slide)}`,
    offset && `, offset by ${formatLength(offset)}`,
    windows.windowZone && ` on ${windows.windowZone} time`,
  ].join("");
}
