// The job's stored state, as an operator reads it.
import { systemClock } from "../../src/base/clock.js";
import type { Checkpoint } from "../../src/runtime/checkpoint/checkpoint.js";
import { peekWhole, type Stores } from "../../src/runtime/shard/whole.js";

export const NEVER = new AbortController().signal;

/** It keeps to virtual time. */
export const readingClock = { ...systemClock, yieldToEventLoop: () => Promise.resolve() };

export function lastCheckpoint(operator: Stores): Promise<Checkpoint | undefined> {
  return peekWhole(operator, NEVER);
}
