/** Whose code a timer runs. */
export interface Actor {
  readonly name: string;
  /** Its timers wait until then: a pause, or for ever once it is dead. */
  frozenUntilMs: number;
}

interface Timer {
  readonly atMs: number;
  readonly actor: Actor;
  callback: (() => void) | undefined;
}

/** A run that takes more steps than this is spinning. */
const MAX_STEPS = 300_000;

/** Virtual time. It fires one timer, lets every promise settle, and fires the next. */
export class Scheduler {
  nowMs: number;
  readonly world: Actor = { name: "world", frozenUntilMs: 0 };
  /** Actors reach each other only through timers, so whatever runs belongs to the timer that fired last. */
  current = this.world;
  /** The next to fire is the last. */
  readonly #timers: Timer[] = [];

  constructor(nowMs: number) {
    this.nowMs = nowMs;
  }

  after(delayMs: number, callback: () => void, actor = this.world): () => void {
    const timer: Timer = { atMs: this.nowMs + Math.max(0, Math.ceil(delayMs)), actor, callback };
    let at = this.#timers.length;
    while (at > 0 && this.#timers[at - 1]!.atMs <= timer.atMs) at--;
    this.#timers.splice(at, 0, timer);
    return () => (timer.callback = undefined);
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Runs until `main` settles. Meanwhile the global timers are virtual too, since cockatiel uses them. */
  async run<T>(main: () => Promise<T>): Promise<T> {
    const { setTimeout, clearTimeout } = globalThis;
    Object.assign(globalThis, {
      setTimeout: (callback: () => void, delayMs = 0) => ({
        cancel: this.after(delayMs, callback, this.current),
        unref: () => undefined,
      }),
      clearTimeout: (timer?: { cancel(): void }) => timer?.cancel(),
    });
    try {
      let isOver = false;
      const result = main().finally(() => (isOver = true));
      return await new Promise<T>((resolve, reject) => {
        result.then(resolve, reject);
        let steps = 0;
        const step = () => {
          if (isOver) return;
          if (++steps > MAX_STEPS) return reject(new Error("the job spins"));
          if (!this.#fireNext()) return reject(new Error("nothing is left to happen"));
          void settled.then(later);
        };
        // A tick that a microtask asks for comes once no microtask is left.
        const settled = Promise.resolve();
        const later = () => process.nextTick(step);
        void settled.then(later);
      });
    } finally {
      Object.assign(globalThis, { setTimeout, clearTimeout });
    }
  }

  #fireNext(): boolean {
    for (let timer; (timer = this.#timers.pop());) {
      const { actor, callback } = timer;
      if (callback === undefined || actor.frozenUntilMs === Infinity) continue;
      this.nowMs = timer.atMs;
      if (actor.frozenUntilMs > this.nowMs) {
        this.#thawLater(timer);
        continue;
      }
      this.current = actor;
      callback();
      return true;
    }
    return false;
  }

  /** The timer can still be cancelled while it waits. */
  #thawLater(timer: Timer): void {
    this.after(timer.actor.frozenUntilMs - this.nowMs, () => timer.callback?.(), timer.actor);
  }
}
