/** The windows beside a range on which its points depend. */
import type { QueryPast } from "./history.js";

/** The first window that bears on this one. */
export function leadIn(_past: QueryPast, window: number): number {
  return window;
}

/** The window after the last that bears on those before this one. */
export function leadOut(_past: QueryPast, window: number): number {
  return window;
}
