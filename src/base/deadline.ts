import { TaskCancelledError, timeout, TimeoutStrategy } from "cockatiel";
import { TIMER_MAX_MS } from "./clock.js";
import { isAbort } from "./errors.js";

/**
 * Gives `work` a signal of its own, which aborts after `limitMs` or with `signal`. Resolves to `undefined` as soon as
 * the time is up, whether or not the work heeds that. Rejects with the reason of `signal`.
 */
export async function within<T>(
  limitMs: number,
  signal: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T | undefined> {
  signal.throwIfAborted();
  const policy = timeout(Math.min(limitMs, TIMER_MAX_MS), {
    strategy: TimeoutStrategy.Aggressive,
    abortOnReturn: false,
  });
  let own = signal;
  try {
    return await policy.execute((context) => work((own = context.signal)), signal);
  } catch (error) {
    if (!(error instanceof TaskCancelledError && own.aborted) && !isAbort(error, own)) throw error;
    // The policy reports a shutdown as a time-out.
    signal.throwIfAborted();
    return undefined;
  }
}
