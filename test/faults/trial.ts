import { expect } from "vitest";
import { Lane, type LaneOptions } from "./lane.js";
import { evidenceOf } from "./verdict.js";

/** Runs a job through `ordeal`, and expects the checker to find nothing. A failure shows the replicas' logs. */
export async function expectExact(options: LaneOptions, ordeal: (lane: Lane) => Promise<void>): Promise<void> {
  const lane = new Lane(options);
  try {
    await ordeal(await lane.start());
    const { run, check } = await evidenceOf(lane);
    const violations = check();
    expect(violations.length, violations.slice(0, 15).join("\n")).toBe(0);
    expect(run.stored.length).toBeGreaterThan(50);
    expect(run.deadLetters.length).toBeGreaterThan(5);
  } catch (cause) {
    throw new Error(`${(cause as Error).message}\n${lane.logs(8)}`, { cause });
  }
}
