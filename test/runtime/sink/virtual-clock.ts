import { afterEach, beforeEach, vi } from "vitest";
import type { Clock } from "../../../src/base/clock.js";

/** Puts every test of the calling file on virtual timers, from time 0. */
export function useVirtualTime() {
  beforeEach(() => void vi.useFakeTimers({ now: 0, toFake: ["setTimeout", "clearTimeout", "Date"] }));
  afterEach(() => void vi.useRealTimers());
}

export function seededRandom(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };
}

export function virtualClock(random = seededRandom(1)): Clock {
  return {
    now: () => Date.now(),
    after(delayMs, callback) {
      const timer = setTimeout(callback, delayMs);
      return () => clearTimeout(timer);
    },
    yieldToEventLoop: () => Promise.resolve(),
    random,
  };
}

export const pass = (durationMs: number) => vi.advanceTimersByTimeAsync(durationMs);

/** Lets virtual time run until the condition holds. */
export async function passUntil(condition: () => boolean, limitMs = 3_600_000) {
  const deadlineMs = Date.now() + limitMs;
  while (!condition()) {
    if (Date.now() > deadlineMs) throw new Error(`Not within ${limitMs} virtual ms: ${String(condition)}`);
    await pass(250);
  }
}

/** Settles after `delayMs`, which may be infinite, or rejects with the signal's reason. */
export function reply<T>(value: T, delayMs: number, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = Number.isFinite(delayMs) ? setTimeout(() => resolve(value), delayMs) : undefined;
    signal.addEventListener("abort", () => {
      clearTimeout(timer);
      reject(signal.reason as Error);
    });
  });
}
