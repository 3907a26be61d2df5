import { type Reason, Rejection } from "../../base/event.js";
import { truncate } from "../../base/format.js";
import type { Reject } from "./functions.js";

/** A message becomes a header of its dead letter, and may well quote the event. */
const MESSAGE_CHARS_MAX = 1000;

export function shortened(message: string): string {
  return truncate(message, MESSAGE_CHARS_MAX);
}

/** The `reject` that a function is given. To its user the rejection is opaque. */
export function rejecting(reason: Reason): Reject {
  return (message, cause) =>
    new Rejection(reason, shortened(String(message)), cause instanceof Error ? cause : undefined) as never;
}
