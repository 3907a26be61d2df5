import { expect, it, vi } from "vitest";
import { onSchedule } from "../../../src/app/service/schedule.js";
import { onEnd } from "../../support/index.js";

// 1 June 2026 is a Monday, and 1 July a Wednesday.
it.each([
  ["0 3 1 * 1", ["6-1", "6-8", "6-15", "6-22", "6-29", "7-1"]],
  ["0 0 3 2 6 fri", ["6-2", "6-5", "6-12", "6-19", "6-26"]],
  ["0 3 1 * *", ["6-1", "7-1"]],
  ["0 3 ? * 0", ["5-31", "6-7", "6-14", "6-21", "6-28"]],
  ["0 3 */2 * 1", ["6-1", "6-15", "6-29"]],
])("%s fires on the days on which crontab does, once each", async (cron, expected) => {
  vi.useFakeTimers({ now: new Date(2026, 4, 31) });
  onEnd(() => vi.useRealTimers());
  const days: string[] = [];
  const unschedule = onSchedule(cron, () => days.push(`${new Date().getMonth() + 1}-${new Date().getDate()}`));
  await vi.advanceTimersByTimeAsync(33 * 86_400_000);
  await unschedule();
  await vi.advanceTimersByTimeAsync(33 * 86_400_000);
  expect(days).toEqual(expected);
});
