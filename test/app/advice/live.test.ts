import { expect, it } from "vitest";
import { Story } from "../../engine/story.js";
import { inOrderSent, meters, MINUTE, type Sent } from "../../operations/disorder/traffic.js";
import { check } from "./attempt.js";

const partitionOf = ({ device }: Sent) => Number(device.slice(1));

/** How many are late where the engine gets each event as it is sent. */
function lateWhenLive(sent: Sent[], partitions: number, env: Record<string, string>): number {
  const story = new Story(env, partitions);
  story.nowMs = sent[0]!.sentMs;
  story.start(story.engine.snapshot());
  for (const each of sent) {
    story.wait((each.sentMs - story.nowMs) / 1000);
    story.feed(partitionOf(each), [{ time: each.timeMs }]);
  }
  return story.ledger.late;
}

it.each([1, 3])(
  "check foresees what the uploads of %i partitions lose in a live job, and its grace ends that",
  async (count) => {
    const sent = inOrderSent(meters({ count, batches: 4, apartMs: 5 * MINUTE, firstMs: 2 * MINUTE }));
    const records = sent.map((it) => {
      return { partition: partitionOf(it), timestampMs: it.sentMs, value: Buffer.from(`{"time":${it.timeMs}}`) };
    });
    const { objections } = await check({}, records);
    const [, foreseen, WINDOW_GRACE] = /(\d+) of \d+ events would be late.*WINDOW_GRACE=(\S+) would take/.exec(
      objections[0]!,
    )!;
    const late = lateWhenLive(sent, count, {});
    // It cannot know what held the windows open before a partition's first upload, of 15 readings.
    expect(Number(foreseen)).toBeLessThanOrEqual(late);
    expect(Number(foreseen)).toBeGreaterThanOrEqual(late - 15 * (count - 1));
    expect(lateWhenLive(sent, count, { WINDOW_GRACE: WINDOW_GRACE! })).toBe(0);
  },
);
