import { setTimeout as sleep } from "node:timers/promises";

export interface UntilOptions {
  /** What is awaited, for the error; the condition's own source by default. */
  readonly what?: string;
  readonly timeoutMs?: number;
  readonly everyMs?: number;
}

const REST_MS_MAX = 1500;

type Falsy = false | 0 | "" | null | undefined;

/** Asks until the answer is truthy, and gives that answer. An error from `condition` ends the wait. */
export async function until<T>(
  condition: () => T | Falsy | Promise<T | Falsy>,
  { what = String(condition), timeoutMs = 60_000, everyMs = 50 }: UntilOptions = {},
): Promise<T> {
  const deadlineMs = Date.now() + timeoutMs;
  for (;;) {
    const askedMs = Date.now();
    const answer = await condition();
    if (answer) return answer;
    if (Date.now() > deadlineMs) throw new Error(`Waited ${timeoutMs} ms in vain for: ${what}`);
    // A question that starts a process would otherwise take a whole core from what it waits for.
    await sleep(Math.max(everyMs, Math.min(Date.now() - askedMs, REST_MS_MAX)));
  }
}
