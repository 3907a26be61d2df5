// The job's stored state, as an operator reads it.
import { systemClock } from "../../src/base/clock.js";
import type { Checkpoint } from "../../src/runtime/checkpoint/checkpoint.js";
import { decodeCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import { peekWhole, type Stores } from "../../src/runtime/shard/whole.js";

export const NEVER = new AbortController().signal;

/** It keeps to virtual time. */
export const readingClock = { ...systemClock, yieldToEventLoop: () => Promise.resolve() };

export async function lastCheckpoint(operator: Stores): Promise<Checkpoint | undefined> {
  const stored = await peekWhole(operator, NEVER);
  return stored && decodeCheckpoint(stored.bytes, readingClock);
}
