/** Time, waiting and chance: everything that keeps a run from repeating itself. */
export interface Clock {
  /** Milliseconds since the epoch. */
  now(): number;
  /** Calls `callback` once after `delayMs`, unless the returned function is called first. */
  after(delayMs: number, callback: () => void): () => void;
  /** Lets sockets and timers have a turn in the middle of long work. */
  yieldToEventLoop(): Promise<void>;
  /** A number in [0, 1). */
  random(): number;
}

/** The longest that Node's timers wait. */
export const TIMER_MAX_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  after(delayMs, callback) {
    const timer = setTimeout(callback, Math.min(Math.max(delayMs, 0), TIMER_MAX_MS));
    return () => clearTimeout(timer);
  },
  yieldToEventLoop: () => new Promise((resolve) => setImmediate(resolve)),
  random: () => Math.random(),
};

/** The same clock, on which all long work ends at its next yield, with the signal's reason, once that has aborted. */
export function interruptible(clock: Clock, signalNow: () => AbortSignal): Clock {
  return {
    now: () => clock.now(),
    after: (delayMs, callback) => clock.after(delayMs, callback),
    random: () => clock.random(),
    async yieldToEventLoop() {
      await clock.yieldToEventLoop();
      signalNow().throwIfAborted();
    },
  };
}

/** Runs long work to its end, and lets the event loop have a turn wherever the work yields. */
export async function inSteps<T>(steps: Iterator<void, T>, clock: Clock, signal?: AbortSignal): Promise<T> {
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done === true) return step.value;
    await clock.yieldToEventLoop();
    signal?.throwIfAborted();
  }
}

/** Settles as `work` does, or rejects with the signal's reason as soon as it aborts. The work itself goes on. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    else signal.addEventListener("abort", abort, { once: true });
    void work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** Waits for `delayMs`, or rejects with the signal's reason. It leaves no timer behind. */
export function sleep(clock: Clock, delayMs: number, signal: AbortSignal): Promise<void> {
  let cancel: (() => void) | undefined;
  const elapsed = new Promise<void>((resolve) => (cancel = clock.after(delayMs, resolve)));
  return unlessAborted(elapsed, signal).finally(cancel);
}

/** Wakes one waiting loop. A notification while nobody waits is kept for the next wait, so none is missed. */
export class Notifier {
  readonly #clock: Clock;
  #isNotified = false;
  #wake: (() => void) | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  readonly notify = (): void => {
    this.#isNotified = true;
    this.#wake?.();
  };

  /** Resolves at the next notification or after `limitMs`. Rejects with the signal's reason. */
  async wait(limitMs: number, signal: AbortSignal): Promise<void> {
    if (!this.#isNotified && !signal.aborted) {
      const cancel = this.#clock.after(limitMs, this.notify);
      signal.addEventListener("abort", this.notify);
      await new Promise<void>((resolve) => (this.#wake = resolve));
      signal.removeEventListener("abort", this.notify);
      cancel();
      this.#wake = undefined;
    }
    this.#isNotified = false;
    signal.throwIfAborted();
  }
}
