/** Where a stored job's closed windows end and its open ones lie. */
import { fromStoredTime } from "../../engine/state/state.js";
import type { Windowing } from "../../engine/windows/assigner.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { type Checkpoint, definitionIn } from "./checkpoint.js";

/** The start of the first window that is not closed. */
export function firstOpenMs(closedMs: number | null, windowing: Windowing): number {
  const assigner = assignerOf(windowing);
  return assigner.start(assigner.firstEndingAfter(fromStoredTime(closedMs)));
}

/** The earliest start of a window that the job has not begun. */
export function firstUnopenedMs(state: Checkpoint): number {
  const lastOpenMs = state.windows.at(-1)?.startMs ?? -Infinity;
  return Math.max(firstOpenMs(state.core.closedMs, definitionIn(state)), lastOpenMs + 1);
}
