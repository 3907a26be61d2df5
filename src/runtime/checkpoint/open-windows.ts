/** Where a stored query's closed windows end and its open ones lie. */
import { fromStoredTime, toStoredTime } from "../../engine/state/state.js";
import { firstOpenAt, type Windowing } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { closesOuterEarly } from "../../query/plan/stages.js";
import { type QueryState, definitionIn, type DefinitionVersion, type Repair } from "./checkpoint.js";

/** The start of the first window that is not closed. */
export function firstOpenMs(closedMs: number | null, windowing: Windowing): number {
  const assigner = assignerOf(windowing);
  return firstOpenAt(assigner, fromStoredTime(closedMs));
}

/** The earliest start of a window that the job has not begun. */
export function firstUnopenedMs(state: QueryState): number {
  const lastOpenMs = state.windows.at(-1)?.startMs ?? -Infinity;
  return Math.max(firstOpenMs(state.core.closedMs, definitionIn(state)), lastOpenMs + 1);
}

/** Also those that stages have spread to an open window, since outer windows of its time have closed. */
export function ofClosedWindows(
  repairs: readonly Repair[],
  versions: readonly DefinitionVersion[],
  closedMs: number,
): Repair[] {
  const { fromMs, definition } = versions.at(-1) as DefinitionVersion;
  const openFromMs = Math.max(fromStoredTime(fromMs), firstOpenMs(toStoredTime(closedMs), definition));
  const [assigner, givenUntilMs] = [assignerOf(definition), closesOuterEarly(definition) ? closedMs : -Infinity];
  // A repair may be older than a change of shape.
  const hasPoints = (startMs: number): boolean =>
    startMs < givenUntilMs && assigner.start(assigner.firstStartingFrom(startMs)) === startMs;
  return repairs.filter(({ startMs, isSpread }) => startMs < openFromMs || (isSpread === true && hasPoints(startMs)));
}
