/** The windows beside a range on which its points depend. */
import { duplicatesReachMs } from "../../runtime/repair/duplicates.js";
import type { QueryPast } from "./history.js";

/** The first window that bears on this one. */
export function leadIn({ assigner, definition }: QueryPast, window: number): number {
  return assigner.firstStartingFrom(assigner.start(window) - duplicatesReachMs(definition));
}

/** The window after the last that bears on those before this one. */
export function leadOut({ assigner, definition }: QueryPast, window: number): number {
  return assigner.firstStartingFrom(assigner.start(window) + duplicatesReachMs(definition));
}
