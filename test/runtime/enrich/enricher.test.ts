import { describe, expect, test, vi } from "vitest";
import { Enricher, type EnricherOptions } from "../../../src/runtime/enrich/enricher.js";
import type { Failure, LookupResult, CallResult } from "../../../src/runtime/enrich/lookup.js";
import { pass, passUntil, reply, seededRandom, useVirtualTime, virtualClock } from "../sink/virtual-clock.js";

useVirtualTime();

const DEFAULTS: EnricherOptions = {
  capacity: 100,
  order: "unordered",
  timeoutMs: 5000,
  cacheTtlMs: 60_000,
  retry: "exponential",
  retryDelayMs: 1000,
  attempts: 3,
};
const ERROR: Failure = { kind: "failed", fault: "unknown", retryable: true, message: "500" };
const found = (key: string): CallResult => ({ kind: "found", value: key.toUpperCase() });
const badFails = (key: string) => (key.startsWith("bad") ? ERROR : found(key));
const named = (prefix: string, count: number) => Array.from({ length: count }, (_, at) => `${prefix}${at}`);
const seeds = (count: number) => Array.from({ length: count }, (_, seed) => seed);
const SEEDS = Number(process.env.WEIR_TEST_ENRICH_SEEDS ?? 6);

function setUp(answer: (key: string) => CallResult | "hang", options: Partial<EnricherOptions> = {}, seed = 0) {
  const random = seededRandom(seed + 1000);
  const calls = new Map<string, number[]>();
  const results: [string, LookupResult][] = [];
  const load = { now: 0, peak: 0 };
  const service = {
    call(key: string, signal: AbortSignal) {
      if (!calls.has(key)) calls.set(key, []);
      calls.get(key)!.push(Date.now());
      const outcome = answer(key);
      load.peak = Math.max(load.peak, ++load.now);
      const delayMs = outcome === "hang" ? Infinity : 5 + Math.floor(random() * 40);
      return reply(outcome as CallResult, delayMs, signal).finally(() => load.now--);
    },
  };
  const listener = { changed: () => undefined, crashed: vi.fn() };
  const enricher = new Enricher(service, virtualClock(random), { ...DEFAULTS, ...options }, listener);
  let asked = 0;
  const ask = (...keys: string[]) => {
    asked += keys.length;
    for (const key of keys) enricher.request(key, key, (result) => results.push([key, result]));
  };
  const settle = (limitMs?: number) => passUntil(() => results.length === asked, limitMs);
  const failed = () => results.flatMap(([key, { kind }]) => (kind === "failed" ? [key] : [])).sort();
  return { enricher, service, listener, ask, settle, results, failed, calls, load };
}

describe("a healthy service", () => {
  test("gets one call for many events with one key, and none while the answer is cached", async () => {
    const { enricher, ask, settle, results, calls } = setUp(found);
    ask("a", "a", "a");
    await settle();
    ask("a");
    expect(results.length).toBe(3);
    await settle();
    expect(results).toEqual(Array(4).fill(["a", { kind: "found", value: "A" }]));
    expect([enricher.cached("a"), [...calls.values()].flat().length]).toEqual(["A", 1]);
    await pass(60_000);
    expect([enricher.cached("a"), vi.getTimerCount()]).toEqual([undefined, 0]);
  });

  test("cannot fill the memory through the cache", async () => {
    const value = "x".repeat(2 ** 20);
    const { enricher, ask, settle } = setUp(() => ({ kind: "found", value }), { capacity: 1 });
    ask(...named("k", 100));
    await settle();
    expect(named("k", 100).filter((key) => enricher.cached(key)).length).toBeLessThanOrEqual(64);
    expect(enricher.cached("k99")).toBe(value);
  });

  test.each([
    ["ordered", ["bad", "a", "bad", "a"]],
    ["unordered", ["a", "a", "bad", "bad"]],
  ] as const)("delivers %s", async (order, expected) => {
    const { ask, settle, results } = setUp(badFails, { order });
    ask("bad", "a", "bad", "a");
    await settle();
    expect(results.map(([key]) => key)).toEqual(expected);
  });

  test.each([
    ["exponential", [1, 2, 4]],
    ["fixed", [1, 1, 1]],
  ] as const)("gives a lone bad key its attempts, with %s pauses", async (retry, seconds) => {
    const { ask, settle, results, calls, enricher } = setUp(badFails, { retry, attempts: 4 });
    ask("good");
    await pass(3_600_000);
    ask("bad");
    await settle(15_000);
    const times = calls.get("bad")!;
    expect(times.slice(1).map((atMs, at) => Math.floor((atMs - times[at]!) / 1000))).toEqual(seconds);
    expect(results[1]![1]).toMatchObject({ kind: "failed", attempts: 4, rejection: { reason: "enrich" } });
    expect([enricher.problem, times.length]).toEqual([undefined, 4]);
  });

  test.each(seeds(SEEDS))("gives each of a burst of bad keys exactly 3 calls, seed %i", async (seed) => {
    const capacity = [100, 1, 7][seed % 3]!;
    const { ask, settle, failed, calls, load } = setUp(badFails, { capacity }, seed);
    ask("good", ...named("bad", 300), ...named("good", 20));
    await settle(120_000);
    expect(failed()).toEqual(named("bad", 300).sort());
    expect(new Set(named("bad", 300).map((key) => calls.get(key)!.length))).toEqual(new Set([3]));
    expect(load.peak).toBe(capacity);
  });

  test("is told from a key that always hangs", async () => {
    const { ask, settle, results } = setUp((key) => (key === "bad" ? "hang" : found(key)));
    ask("good", "bad");
    await settle(30_000);
    expect(results[1]![1]).toMatchObject({ attempts: 3, rejection: { message: expect.stringContaining("5000 ms") } });
  });

  test("is found out by the first good key, after only bad ones", async () => {
    const { ask, settle, failed } = setUp(badFails);
    ask(...named("bad", 500));
    await pass(60_000);
    expect(failed()).toEqual([]);
    ask("good");
    await settle(60_000);
    expect(failed().length).toBe(500);
  });

  test("is not taken for down when the latest canary turns bad", async () => {
    const broken = new Set(["bad"]);
    const { ask, settle, failed } = setUp((key) => (broken.has(key) ? ERROR : found(key)), { capacity: 1 });
    ask("a", "b");
    await settle();
    broken.add("b");
    ask("bad");
    await settle(120_000);
    expect(failed()).toEqual(["bad"]);
  });

  test.each([
    ["a 400", { ...ERROR, fault: "request", retryable: false }, 1, "failed"],
    ["a retryable 409", { ...ERROR, fault: "request" }, 3, "failed"],
    ["a 500 that is not to be retried", { ...ERROR, retryable: false }, 1, "failed"],
    ["an empty reply that is to be retried", { kind: "found", value: null, retryable: true }, 3, "found"],
  ] as const)("answers %s", async (_name, outcome, count, kind) => {
    const { ask, settle, results, calls } = setUp((key) => (key === "odd" ? outcome : found(key)));
    ask("good", "odd");
    await settle(10_000);
    expect([calls.get("odd")!.length, new Map(results).get("odd")!.kind]).toEqual([count, kind]);
  });
});

describe("a service that is down", () => {
  const faults = {
    failing: ERROR,
    hanging: "hang",
    "not to be retried": { ...ERROR, retryable: false },
    denying: { ...ERROR, fault: "service" },
  } as const;
  const cases = Object.keys(faults).flatMap((name) =>
    [1, 3, 400].flatMap((keys) => [true, false].map((wasUp) => [name as keyof typeof faults, keys, wasUp] as const)),
  );

  test.each(cases)("is waited out: %s, %i keys, was up before: %s", async (name, keys, wasUp) => {
    let isUp = true;
    const { enricher, ask, settle, failed, calls } = setUp((key) => (isUp ? found(key) : faults[name]));
    if (wasUp) ask(...named("early", 200));
    await settle();
    isUp = false;
    ask(...named("key", keys));
    await pass(120_000);
    const callsBefore = [...calls.values()].flat().length;
    await pass(3_600_000);
    expect([...calls.values()].flat().length - callsBefore).toBeLessThan(720);
    expect(enricher.problem?.sinceMs).toBeLessThan(10_000);
    isUp = true;
    await settle(30_000);
    expect([failed(), enricher.problem]).toEqual([[], undefined]);
  });

  test("never has a key blamed for a 403, and serves the others meanwhile", async () => {
    const denial = { ...ERROR, fault: "service", remedy: "Mend it." } as const;
    const { enricher, ask, results } = setUp((key) => (key === "secret" ? denial : found(key)));
    ask("secret", "a");
    await pass(600_000);
    ask("b");
    await pass(100);
    expect([results.map(([key]) => key), enricher.problem?.remedy]).toEqual([["a", "b"], "Mend it."]);
  });

  test("keeps a timed-out call's slot until it really ends", async () => {
    const { enricher, service, ask, settle, failed } = setUp(found, { capacity: 2 });
    const call = vi.spyOn(service, "call");
    const deaf = (key: string) => reply(found(key), 60_000, new AbortController().signal);
    call.mockImplementationOnce(deaf).mockImplementationOnce(deaf);
    ask("a", "b", "c");
    await pass(59_000);
    expect(call).toHaveBeenCalledTimes(2);
    expect(enricher.problem?.remedy).toMatch(/signal/);
    await settle();
    expect([failed(), enricher.problem]).toEqual([[], undefined]);
  });

  test.each([ERROR, "hang"] as const)("is left at once by close", async (outcome) => {
    const { enricher, listener, ask, results, load } = setUp(() => outcome);
    ask(...named("key", 200));
    await pass(500);
    enricher.close();
    await pass(0);
    expect([vi.getTimerCount(), load.now, results, listener.crashed.mock.calls]).toEqual([0, 0, [], []]);
  });
});

describe("an unreliable service", () => {
  test.each(seeds(SEEDS))("fails a third of its calls and is then down for a minute, seed %i", async (seed) => {
    const random = seededRandom(seed);
    // Half of the seeds begin with a spotless record, which must not be trusted for long.
    const flakyFromMs = seed % 2 === 0 ? 0 : 20_000;
    const hangShare = [0.5, 0, 1][seed % 3]!;
    const fault = () => (random() < hangShare ? "hang" : ERROR);
    const answer = (key: string) => {
      const isDown = Date.now() >= 40_000 && Date.now() < 100_000;
      return isDown || (Date.now() >= flakyFromMs && random() < 1 / 3) ? fault() : badFails(key);
    };
    const { ask, settle, failed, load } = setUp(answer, {}, seed);
    for (let step = 0; step < 30; step++) {
      ask(...named(`good${step}.`, 100), ...(step % 6 === 0 ? [`bad${step}`] : []));
      await pass(2000);
    }
    await settle(900_000);
    expect(failed()).toEqual(["bad0", "bad12", "bad18", "bad24", "bad6"]);
    expect(load.peak).toBeLessThanOrEqual(100);
  });

  test.each(seeds(SEEDS))("has no good key blamed when they come one at a time, seed %i", async (seed) => {
    const random = seededRandom(seed);
    const rate = [1 / 3, 0.1, 0.6][seed % 3]!;
    const { ask, settle, failed } = setUp((key) => (random() < rate ? ERROR : badFails(key)), {}, seed);
    for (const key of [...named("good", 300), "bad"]) {
      ask(key);
      await settle();
    }
    expect(failed()).toEqual(["bad"]);
  });

  test.each(seeds(SEEDS))("has no good key blamed when it comes and goes, seed %i", async (seed) => {
    const random = seededRandom(seed);
    const periodMs = 500 + random() * 6000;
    const { ask, settle, failed } = setUp((key) => (Date.now() % periodMs < periodMs / 2 ? found(key) : ERROR));
    for (const key of named("good", 300)) {
      ask(key);
      await pass(random() * 3000);
    }
    await settle();
    expect(failed()).toEqual([]);
  });
});

test("a bug in the service is a crash, not a dead letter", async () => {
  const bug = new TypeError("bug");
  const { ask, results, listener } = setUp(() => {
    throw bug;
  });
  ask("a", "b");
  await pass(60_000);
  expect([listener.crashed.mock.calls, results, vi.getTimerCount()]).toEqual([[[bug]], [], 0]);
});
