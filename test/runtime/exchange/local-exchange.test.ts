import { expect, it } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { localExchange } from "../../../src/runtime/exchange/local-exchange.js";
import type { Mode } from "../../../src/runtime/source/partition-discovery.js";
import { at, Story } from "../../engine/story.js";

/** The exchange of a task whose watermark has passed the windows of 12:00, 12:01 and 12:02. */
function withPassedWindows(mode: Mode) {
  const story = new Story({ WINDOW_SIZE: "1m" });
  // The story would take the windows itself.
  story.closed = () => [];
  story.feed(0, ["12:00:10", "12:01:10", "12:02:10", "13:00:00"]);
  const exchange = localExchange(story.job, { ...systemClock, now: () => story.nowMs }, mode);
  const take = async (most: number) => {
    const starts: number[] = [];
    for await (const { startMs } of exchange.closedWindows()) if (starts.push(startMs) === most) break;
    return starts;
  };
  return { exchange, take };
}

it("gives each window once, and the rest to a caller that stopped early", async () => {
  const { exchange, take } = withPassedWindows("follow");
  expect(await take(1)).toEqual([at("12:00:00")]);
  expect(exchange.closedMs(0)).toBe(at("12:01:00"));
  expect(await take(Infinity)).toEqual([at("12:01:00"), at("12:02:00")]);
  expect(await take(Infinity)).toEqual([]);
});

it("closes no window for a command that only maintains the job", async () => {
  expect(await withPassedWindows("maintain").take(Infinity)).toEqual([]);
});
