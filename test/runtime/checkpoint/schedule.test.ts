import { expect, it } from "vitest";
import { DEFAULT_CHECKPOINTING, dueAtMs } from "../../../src/runtime/checkpoint/schedule.js";

it.each([
  ["awaited", 200, true, 5000],
  ["awaited", 3000, false, 5000],
  ["awaited", 3000, true, 30_000],
  ["awaited", 9000, true, 60_000],
  ["blocking", 3000, true, -Infinity],
] as const)("%s, encoded in %i ms, behind %s: due after %d ms", (need, encodingMs, isBehind, dueMs) => {
  const last = { startMs: -encodingMs, endMs: 0, encodingMs };
  expect(dueAtMs(need, last, DEFAULT_CHECKPOINTING, () => isBehind)).toBe(dueMs);
});
