import { expect, test, vi } from "vitest";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { Sink, type SinkOptions } from "../../../src/runtime/sink/sink.js";
import type { Verdict } from "../../../src/runtime/sink/transport.js";
import { pass, passUntil, reply, seededRandom, useVirtualTime, virtualClock } from "./virtual-clock.js";

useVirtualTime();

const WRITTEN: Verdict = { kind: "written" };
const DOWN: Verdict = { kind: "failed", message: "down" };
const REFUSED: Verdict = { kind: "refused", message: "conflict" };
const DEFERRED: Verdict = { kind: "deferred", message: "limit", remedy: "Raise it." };
const OPTIONS = { batchSize: 10, batchFreqMs: 1000, retryFreqMs: 500, retryMaxMs: 4000, writeTimeoutMs: 3000 };

const named = (prefix: string, count: number) => Array.from({ length: count }, (_, at) => `${prefix}${at}`);
const timeOf = (line: string) => Number(line) * 1000;
function add(sink: Sink, texts: string[], ownerOf = (_at: number) => 0) {
  const lines = new PointLines();
  texts.forEach((text, at) => lines.push(text, timeOf(text), ownerOf(at)));
  sink.add(lines);
}

function setUp(judge: (lines: readonly string[]) => Verdict | "hang", options: Partial<SinkOptions> = {}, chance = 0) {
  const requests: { atMs: number; lines: readonly string[]; signal: AbortSignal }[] = [];
  const stored: string[] = [];
  const refused: string[] = [];
  const listener = { changed: vi.fn(), crashed: vi.fn(), refused: vi.fn((line: string) => void refused.push(line)) };
  const transport = {
    close: vi.fn(),
    write({ texts: lines }: PointLines, signal: AbortSignal) {
      requests.push({ atMs: Date.now(), lines, signal });
      const verdict = judge(lines);
      if (verdict === WRITTEN) for (const line of lines) stored.push(line);
      return verdict === "hang" ? reply(DOWN, Infinity, signal) : Promise.resolve(verdict);
    },
  };
  const sink = new Sink(
    transport,
    virtualClock(() => chance),
    { ...OPTIONS, ...options },
    listener,
  );
  // A retry takes one more tick of the timers, which is rounded away.
  const pauses = () => requests.slice(1).map(({ atMs }, at) => Math.round((atMs - requests[at]!.atMs) / 10) * 10);
  return { sink, requests, stored, refused, listener, transport, pauses };
}

test("sends a full batch at once, and the rest when it has waited or is flushed", async () => {
  const { sink, requests } = setUp(() => WRITTEN);
  add(sink, named("a", 13));
  await pass(1500);
  add(sink, ["b"]);
  sink.flush();
  await pass(0);
  expect(requests.map(({ atMs, lines }) => `${lines.length} at ${atMs}`)).toEqual([
    "10 at 0",
    "3 at 1000",
    "1 at 1500",
  ]);
  expect([sink.size, sink.written, vi.getTimerCount()]).toEqual([0, 14, 0]);
});

test("takes a million lines at once, and writes them in order", async () => {
  const { sink, stored } = setUp(() => WRITTEN, { batchSize: 5000 });
  add(sink, named("", 1_000_000));
  await pass(0);
  expect(stored.length).toBe(1_000_000);
  expect(stored.every((line, at) => line === String(at))).toBe(true);
});

test("keeps a request under 4 MiB, unless it is one line", async () => {
  const { sink, requests } = setUp(() => WRITTEN);
  add(sink, [...Array<string>(4).fill("é".repeat(600_000)), "x".repeat(5_000_000)]);
  await pass(1000);
  expect(requests.map(({ lines }) => lines.length)).toEqual([3, 1, 1]);
});

test.each([
  ["the shortest jitter", {}, 0, DOWN, [250, 500, 1000, 2000, 2000]],
  ["the longest jitter", {}, 0.99999, DOWN, [500, 1000, 2000, 4000, 4000]],
  ["equal bounds", { retryMaxMs: 500 }, 0, DOWN, [500, 500, 500, 500, 500]],
  ["Retry-After", {}, 0, { ...DOWN, retryAfterMs: 1500 }, [1500, 1500, 1500, 2000, 2000]],
  ["an absurd Retry-After", {}, 0, { ...DOWN, retryAfterMs: 1e12 }, Array(5).fill(300_000)],
])("pauses between retries with %s", async (_name, options, chance, verdict, expected) => {
  let failures = 5;
  const { sink, pauses } = setUp(() => (failures-- > 0 ? verdict : WRITTEN), options, chance);
  add(sink, named("a", 10));
  await pass(600);
  expect(sink.problem).toEqual({ sinceMs: 0, message: "down", remedy: undefined, parkedOnly: false });
  await passUntil(() => sink.size === 0);
  expect(pauses()).toEqual(expected);
  expect([sink.retries, sink.problem]).toEqual([5, undefined]);
});

test("aborts a request that hangs, and sends it again", async () => {
  const { sink, requests } = setUp(() => (requests.length === 1 ? "hang" : WRITTEN));
  add(sink, named("a", 10));
  await pass(3000);
  expect([requests[0]!.signal.aborted, sink.problem?.message]).toEqual([
    true,
    "InfluxDB did not answer within 3000 ms",
  ]);
  await pass(300);
  expect(sink.written).toBe(10);
});

test("finds one bad line among 5,000 by bisection", async () => {
  const { sink, requests, listener } = setUp((lines) => (lines.includes("a1234") ? REFUSED : WRITTEN), {
    batchSize: 5000,
  });
  add(sink, named("a", 5000), (at) => at % 5);
  await pass(0);
  expect(listener.refused.mock.calls).toEqual([["a1234", "conflict", 4]]);
  expect([sink.written, sink.retries]).toEqual([4999, 0]);
  expect(requests.length).toBeLessThanOrEqual(27);
});

test("parked lines cost few requests, hold up no fresh ones, and all leave once they can", async () => {
  let isLimited = true;
  const { sink, requests, stored } = setUp((lines) => (isLimited && lines[0]![0] === "p" ? DEFERRED : WRITTEN), {
    batchSize: 1000,
  });
  add(sink, named("p", 3000));
  await pass(20_000);
  expect(sink.problem).toEqual({ sinceMs: 0, message: "limit", remedy: "Raise it.", parkedOnly: true });
  requests.length = 0;
  await pass(20_000);
  expect(requests.length).toBe(10 * 16);

  add(sink, named("fresh", 1000));
  await pass(0);
  expect([stored.length, sink.parked]).toEqual([1000, 3000]);
  expect(sink.unwritten().texts).toEqual(named("p", 3000));

  isLimited = false;
  await pass(4000);
  expect([sink.size, sink.written, sink.problem, vi.getTimerCount()]).toEqual([0, 4000, undefined, 0]);
});

test("a parked line that can pass is not held by those that cannot", async () => {
  let free = "";
  const { sink, stored } = setUp((lines) => (lines.every((line) => line === free) ? WRITTEN : DEFERRED));
  add(sink, named("p", 100));
  await pass(5000);
  free = "p97";
  await passUntil(() => stored.length > 0, 60_000);
  expect([stored, sink.parked]).toEqual([["p97"], 99]);
});

test.each([
  ["waiting for a batch", WRITTEN, 3],
  ["in flight", "hang", 10],
  ["pausing", DOWN, 10],
  ["parked", DEFERRED, 10],
] as const)("close keeps lines that are %s, and leaves no timer", async (_name, verdict, count) => {
  const { sink, requests, listener, transport } = setUp(() => verdict);
  add(sink, named("a", count));
  await pass(100);
  expect(vi.getTimerCount()).toBeGreaterThan(0);
  const sent = requests.length;
  sink.close();
  add(sink, ["late"]);
  await pass(0);
  expect(vi.getTimerCount()).toBe(0);
  expect(sink.unwritten().texts).toEqual([...named("a", count), "late"]);
  expect([requests.length, listener.crashed.mock.calls, transport.close.mock.calls]).toEqual([sent, [], []]);
  if (verdict === "hang") expect(requests[0]!.signal.aborted).toBe(true);
});

test("a bug in the transport is a crash, not a retry", async () => {
  const bug = new TypeError("bug");
  const { sink, requests, listener } = setUp(() => {
    throw bug;
  });
  add(sink, named("a", 10));
  await pass(60_000);
  expect([listener.crashed.mock.calls, requests.length, sink.size]).toEqual([[[bug]], 1, 10]);
});

test.each(named("", 25).map(Number))("balances at every step under random faults, seed %i", async (seed) => {
  const random = seededRandom(seed);
  const { sink, stored, refused, listener } = setUp((lines) => {
    if (random() < 0.2) return random() < 0.3 ? "hang" : DOWN;
    if (Date.now() < 120_000 && lines.some((line) => line.endsWith("3"))) return DEFERRED;
    return lines.some((line) => line.endsWith("33") || line.endsWith("7")) ? REFUSED : WRITTEN;
  });
  const all = named("", 200);
  let added = 0;
  const check = () => {
    const { texts: unwritten, timesMs } = sink.unwritten();
    expect(timesMs).toEqual(unwritten.map(timeOf));
    expect([sink.written + refused.length + sink.size, unwritten.length]).toEqual([added, sink.size]);
    expect(unwritten.every((line, at) => at === 0 || +line > +unwritten[at - 1]!)).toBe(true);
  };
  listener.changed.mockImplementation(check);
  listener.refused.mockImplementation((line) => void (refused.push(line), check()));
  while (added < all.length) {
    const lines = all.slice(added, added + Math.ceil(random() * 25));
    added += lines.length;
    add(sink, lines);
    await pass(random() * 9000);
  }
  await passUntil(() => sink.size === 0 || listener.crashed.mock.calls.length > 0);
  expect(listener.crashed.mock.calls).toEqual([]);
  expect(refused.toSorted()).toEqual(all.filter((line) => /(33|7)$/.test(line)).sort());
  expect([...stored, ...refused].sort()).toEqual(all.toSorted());
});

test("a line waits behind a parked one of its series and time, and the others go on", async () => {
  let isMended = false;
  const { sink, stored } = setUp((lines) => (!isMended && lines.includes("m v=1 5") ? DEFERRED : WRITTEN));
  add(sink, ["m v=1 5", "m v=2 5", "m v=3 6"]);
  await pass(20_000);
  add(sink, ["m,k=a v=4 5", "m v=5 5"]);
  await pass(20_000);
  expect(stored).toEqual(["m v=3 6", "m,k=a v=4 5"]);
  isMended = true;
  await pass(20_000);
  expect(stored.slice(2)).toEqual(["m v=1 5", "m v=2 5", "m v=5 5"]);
});
