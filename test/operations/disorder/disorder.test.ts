import { describe, expect, it } from "vitest";
import { formatDuration } from "../../../src/base/duration.js";
import { judgeDisorder, type Strays } from "../../../src/operations/disorder/disorder.js";
import { DAY, device, fast, fleet, HOUR, inOrderSent, meters, MINUTE, NOON, type Sent, stuck, Y2K } from "./traffic.js";

const RULES = { idleTimeoutMs: MINUTE, maxSkewMs: HOUR, maxFutureMs: HOUR };
const STAMPS = { file: () => -1, broker: (it: Sent) => it.sentMs, device: (it: Sent) => it.timeMs };

function judge(sent: Sent[], stamps: keyof typeof STAMPS, partitionOf = (_: Sent) => 0) {
  const events = sent.map((it) => {
    return {
      id: it.device,
      topic: "t",
      partition: partitionOf(it),
      timeMs: it.timeMs,
      timestampMs: STAMPS[stamps](it),
    };
  });
  const disorder = judgeDisorder(events, RULES, NOON + 1000 * DAY);
  const whose = (strays?: Strays) => [...new Set(strays?.events.map(({ id }) => id))].sort().join();
  const verdict = {
    grace: formatDuration(disorder.graceMs),
    behind: whose(disorder.behind),
    ahead: whose(disorder.ahead),
  };
  return { disorder, verdict };
}

const odd = (options: Parameters<typeof device>[1], name = "odd") => device(name, { firstMs: 30_000, ...options });
const once = (clock: (ms: number) => number, firstMs = HOUR + 30_000) => odd({ forMs: MINUTE, firstMs, clock });
const burst = (clock: (ms: number) => number) => odd({ everyMs: 1, forMs: 50, firstMs: 30 * MINUTE + 30_000, clock });

describe.each(["file", "broker", "device"] as const)("with the timestamps of a %s", (stamps) => {
  it.each<[string, Sent[][], string, string?]>([
    ["no event", [], "0s"],
    ["events in order", [device("d", {})], "0s"],
    ["a night's silence", [device("d", {}), device("d", { firstMs: DAY })], "0s"],
    ["uploads every 15 minutes", [meters({})], "20m"],
    ["uploads of 300 readings", [meters({ everyMs: 3000, batch: 300, batches: 3 })], "20m"],
    ["uploads of 4 readings an hour", [meters({ everyMs: 15 * MINUTE, batch: 4, apartMs: 6 * MINUTE })], "1h"],
    ["uploads once a day", [meters({ everyMs: HOUR, batch: 24, apartMs: 2 * HOUR })], "1d6h"],
    ["one uploader among live devices", [fleet(), meters({ count: 1 })], "20m"],
    ["one live device among uploaders", [fleet(1), meters({})], "20m"],
    ["a clock 20 minutes behind", [fleet(), odd({ clock: (ms) => ms - 20 * MINUTE })], "30m"],
    ["uploads and a clock in 2000", [meters({}), stuck()], "20m", "odd"],
    ["uploads and one event from 1970", [meters({}), once(() => 0)], "20m", "odd"],
    ["uploads and a burst from 2000", [meters({}), burst(() => Y2K)], "20m", "odd"],
    ["uploads and a clock in the wrong zone", [meters({}), odd({ clock: (ms) => ms - 5 * HOUR })], "20m", "odd"],
    ["uploads and a clock that has stopped", [meters({}), odd({ clock: () => NOON + 1 })], "20m", "odd"],
    ["half of all clocks in 2000", [fleet(1), stuck()], "0s", "odd"],
  ])("judges %s", (_, parts, grace, behind = "") => {
    expect(judge(inOrderSent(...parts), stamps).verdict).toEqual({ grace, behind, ahead: "" });
  });
});

describe("a fast clock", () => {
  const CASES: [string, Sent[][], string, string?][] = [
    ["20 minutes", [fleet(), fast()], "odd"],
    ["a year", [fleet(), fast(365 * DAY)], "odd"],
    ["one event", [fleet(), once((ms) => ms + 50 * MINUTE)], "odd"],
    ["the first event", [fleet(), once((ms) => ms + 50 * MINUTE, -1)], "odd"],
    ["a burst", [fleet(), burst((ms) => ms + 50 * MINUTE)], "odd"],
    ["one of three devices", [fleet(2), fast()], "odd"],
    ["5 hours, among uploaders", [meters({}), fast(5 * HOUR)], "odd"],
    ["two of them", [fleet(), fast(), odd({ clock: (ms) => ms + 5 * HOUR }, "odder")], "odd,odder"],
    ["20 minutes, beside one in 2000", [fleet(), fast(), odd({ clock: () => Y2K }, "old")], "odd", "old"],
  ];

  describe.each(["file", "device"] as const)("with the timestamps of a %s", (stamps) => {
    it.each(CASES)("is set apart: %s", (_, parts, ahead, behind = "") => {
      const { verdict, disorder } = judge(inOrderSent(...parts), stamps);
      expect(verdict).toMatchObject({ ahead, behind });
      expect(disorder.ahead!.hasFastTimestamps).toBe(stamps === "device");
    });
  });

  it.each(CASES)("does no harm where the broker stamps the records: %s", (_, parts) => {
    expect(judge(inOrderSent(...parts), "broker").verdict.ahead).toBe("");
  });

  it("gets a grace that makes up for it, unless that is absurd", () => {
    expect(judge(inOrderSent(fleet(), fast()), "device").disorder.ahead!.graceMs).toBe(30 * MINUTE);
    expect(judge(inOrderSent(fleet(), fast(365 * DAY)), "device").disorder.ahead!.graceMs).toBeUndefined();
  });

  it("is not a punctual device among delayed ones", () => {
    const delayed = fleet().map((it) => ({ ...it, timeMs: it.timeMs - 20 * MINUTE }));
    expect(judge(inOrderSent(delayed, odd({})), "broker").verdict).toEqual({ grace: "30m", behind: "", ahead: "" });
  });
});

it("waits for uploads that are in order in partitions of their own, which go idle", () => {
  const sent = inOrderSent(meters({ count: 3, apartMs: 5 * MINUTE }));
  const own = (it: Sent) => Number(it.device.slice(1));
  expect(judge(sent, "broker", own).verdict).toEqual({ grace: "20m", behind: "", ahead: "" });
  expect(judge(sent, "file", own).verdict.grace).toBe("0s");
});

it("needs no grace for partitions that were loaded one after the other", () => {
  const loaded = [0, 1].flatMap((n) =>
    device(`${n}`, {}).map((it, at) => ({ ...it, sentMs: NOON + DAY + n * 12_000 + at * 100 })),
  );
  expect(judge(loaded, "broker", (it) => Number(it.device)).verdict).toEqual({ grace: "0s", behind: "", ahead: "" });
});
