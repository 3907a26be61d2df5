import { expect, it, vi } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { Destinations } from "../../../src/runtime/output/destinations.js";
import { ProblemWatch } from "../../../src/runtime/status/problem-watch.js";
import { onEnd } from "../../support/index.js";

/** Sends a point to each destination. Those in `down` fail. */
function writing(names: (string | undefined)[], down: Set<string | undefined>) {
  const write = async (_lines: unknown, _signal: unknown, name?: string) =>
    down.has(name) ? { kind: "failed", message: "InfluxDB answered 503" } : { kind: "written" };
  const options = { batchSize: 1, batchFreqMs: 1, writeTimeoutMs: 60_000, retryFreqMs: 5, retryMaxMs: 5 };
  const listener = { changed() {}, refused: expect.unreachable, crashed: expect.unreachable };
  const destinations = new Destinations({ transport: { write }, clock: systemClock } as any, options, listener);
  onEnd(() => destinations.close());
  for (const name of names) destinations.sinkOf(name).add(PointLines.parse(["m n=1 0"]));
  return destinations;
}

it("tells of the beginning and the end of each destination's problem", async () => {
  const down = new Set([undefined, "year"]);
  const destinations = writing([undefined, "year", "week"], down);
  const told: string[] = [];
  const watch = new ProblemWatch((event: any) => told.push(`${event.kind} ${event.problem.destination}`));
  for (const count of [2, 1]) {
    await vi.waitUntil(() => destinations.problems.length === count, 30_000);
    watch.update(destinations.problems);
    down.delete("year");
  }
  expect(told.sort()).toEqual(["problem null", "problem year", "recovered year"]);
});

it("names no destination where the job has none, and at most ten", async () => {
  const sole = writing([undefined], new Set([undefined]));
  expect(await vi.waitUntil(() => sole.problems[0], 30_000)).not.toHaveProperty("destination");
  const names = Array.from({ length: 30 }, (_, at) => `d${at}`);
  const all = writing(names, new Set(names));
  await vi.waitUntil(() => names.every((name) => all.sinkOf(name).problem), 30_000);
  expect(all.problems).toHaveLength(10);
});
