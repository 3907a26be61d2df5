/** Whether the parts of a window go together. */
import { formatDuration } from "../../base/duration.js";
import { DAY_MS } from "../../formats/time/calendar.js";
import { leastSlideMs, MAX_WINDOWS_PER_EVENT } from "../plan/definition.js";
import type { Duration, Into, SqlFault, Statement, WindowClause } from "./statement.js";

/** One event gives its group a point at each step that is left of its period. This is enough for each second of a day. */
const MAX_STEPS = 100_000;

export function hasWindowInName({ destination = [], measurement }: Into): boolean {
  return destination.length > 1 || measurement.length > 1;
}

export function windowFaults({ into, window }: Statement): SqlFault[] {
  if (window === undefined) {
    return hasWindowInName(into)
      ? [{ problem: "this query has no window for {window} to stand for", at: into.at }]
      : [];
  }
  const faults: SqlFault[] = [];
  if (window.sizes.length > 1 && !hasWindowInName(into)) {
    const problem = "each size in a list needs a name of its own; put {window} in this one, as in viewers_{window}";
    faults.push({ problem, at: into.at });
  }
  const longestFirst = window.sizes.toSorted((a, b) => b.ms - a.ms);
  const [fault] = longestFirst.flatMap((size) => faultOfKind(window, size) ?? faultOfOffset(window, size) ?? []);
  return fault === undefined ? faults : [...faults, fault];
}

function faultOfKind({ kind, slide }: WindowClause, size: Duration): SqlFault | undefined {
  if (kind === "session" && size.unit === "month") {
    return { problem: "months differ in length; give the gap in days, as in session(30d)", at: size.at };
  }
  if (slide === undefined) return undefined;
  const problem = kind === "hop" ? problemOfSlide(slide, size) : problemOfStep(slide, size);
  return problem === undefined ? undefined : { problem, at: slide.at };
}

function problemOfSlide(slide: Duration, size: Duration): string | undefined {
  if (slide.ms > size.ms) {
    return "a slide longer than the size would leave events in no window; write hop(slide, size), as hop(1m, 1h)";
  }
  if ((slide.unit === "month") !== (size.unit === "month")) {
    return "months differ in length; give both in months, as in hop(1mo, 1y), or neither, as in hop(1d, 30d)";
  }
  if (slide.ms >= leastSlideMs(size.ms)) return undefined;
  const problem = `this slide puts each event in more than ${MAX_WINDOWS_PER_EVENT} windows`;
  return `${problem}; make it at least ${formatDuration(leastSlideMs(size.ms))}`;
}

function problemOfStep(step: Duration, size: Duration): string | undefined {
  if (step.ms > size.ms) return "the step is longer than the size; write cumulate(step, size), as cumulate(5m, 1d)";
  const leastMs = Math.ceil(size.ms / MAX_STEPS);
  if (step.ms < leastMs) {
    return `this step gives a group more than ${MAX_STEPS} points in a period; make it at least ${formatDuration(leastMs)}`;
  }
  if (size.unit === "month" && step.unit !== "month") {
    return DAY_MS % step.ms === 0 ? undefined : "this step does not fit into every month; use one that divides a day";
  }
  if (size.ms % step.ms === 0 && (step.unit !== "month" || size.unit === "month")) return undefined;
  return `${size.text} is not a whole number of these steps; use a step that divides it, as in cumulate(5m, 1d)`;
}

function faultOfOffset({ kind, slide, offset }: WindowClause, size: Duration): SqlFault | undefined {
  if (offset === undefined) return undefined;
  const { at } = offset;
  const cycle = kind === "hop" && slide !== undefined ? slide : size;
  if (offset.unit === "month" && cycle.unit !== "month") {
    return { problem: "only months and years can be moved by months; give this offset in days or hours", at };
  }
  if (Math.abs(offset.ms) >= size.ms) {
    const problem = "this is an offset, which must be shorter than the size, as in time(1d, 6h)";
    return { problem: `${problem}; for several sizes write time([1m, 5m]), and for a slide hop(1m, 5m)`, at };
  }
  if (offset.unit !== "month" && cycle.unit === "month" && Math.abs(offset.ms) >= 28 * DAY_MS) {
    return { problem: "a month may have just 28 days; make this offset shorter, or give it in months", at };
  }
  return undefined;
}
