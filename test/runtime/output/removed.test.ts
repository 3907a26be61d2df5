import { expect, it, onTestFinished, vi } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { definitionsOf } from "../../../src/config/definitions.js";
import { readSettings } from "../../../src/config/load.js";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { emptyCheckpoint, NO_POINTS } from "../../../src/runtime/checkpoint/checkpoint.js";
import { OutputBuffer } from "../../../src/runtime/output/output-buffer.js";
import type { World } from "../../../src/runtime/ports/world.js";
import type { Verdict } from "../../../src/runtime/sink/transport.js";

it("a removed query's points become dead letters once their destination has been missing for 10 minutes", async () => {
  const env = { TIME_FIELD: "t", QUERIES: "SELECT count() INTO kept.m GROUP BY time(1m)", BATCH_FREQ_MS: "1" };
  const { settings } = readSettings({ env }, { definition: true });
  const removed = ["typo", "kept", "down"].map((destination) => ({
    ...{ name: `${destination}.old`, destination },
    ...{ lines: PointLines.parse(["old n=1i 60000"]), counts: { ...NO_POINTS, points: 1 } },
  }));
  let skippedMs = 0;
  const clock = { ...systemClock, now: () => Date.now() + skippedMs };
  const write = async (_lines: unknown, _signal: unknown, destination?: string): Promise<Verdict> =>
    destination === "down"
      ? { kind: "failed", message: "503" }
      : { kind: "failed", message: "not found", remedy: "Create it." };
  const world = { clock, transport: { write, close: () => undefined } } as unknown as World;
  const output = new OutputBuffer(world, settings, { ...emptyCheckpoint(definitionsOf(settings)), removed }, () => {});
  onTestFinished(() => output.destinations.close());
  output.releaseLines(output.hold());
  await vi.waitUntil(() => output.destinations.problems.length === 3, { timeout: 30_000 });

  output.giveUpRemoved();
  expect(output.letters).toEqual([]);
  skippedMs = 600_000;
  output.giveUpRemoved();
  expect(output.letters).toMatchObject([
    { reason: "sink", queries: ["typo.old"], destination: "typo", value: Buffer.from("old n=1i 60000") },
  ]);
  expect(output.ledger).toEqual({ points: 3, written: 0, refused: 1, buffered: 2 });
  expect(output.destinations.problems.map((it) => it.destination).sort()).toEqual(["down", "kept"]);
});
