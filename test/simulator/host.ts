import type { Clock } from "../../src/base/clock.js";
import { TaskError } from "../../src/base/errors.js";
import type { Random } from "../checker/index.js";
import type { Actor, Scheduler } from "./scheduler.js";

/** What may become of a request. With `zombie` the caller gives up, and the request arrives long after. */
export type Fate = "served" | "slow" | "lost" | "unanswered" | "zombie";

/** What a host needs of the simulation around it. */
export interface Surroundings {
  readonly scheduler: Scheduler;
  readonly random: Random;
  /** Called whenever the host begins to wait, which is where it may be killed or paused. */
  atAwait(host: Host, what: string): void;
  fateOf(host: Host, what: string): Fate;
  trace(text: () => string): void;
}

export const MAX_DELAY_MS = 12_000;

/** The machine of one replica, for one life: its clock, and its requests to Kafka. */
export class Host implements Actor {
  readonly name: string;
  readonly clock: Clock;
  frozenUntilMs = 0;
  exitedAtMs = Infinity;
  readonly #around: Surroundings;

  constructor(name: string, around: Surroundings) {
    const { scheduler, random } = around;
    this.name = name;
    this.#around = around;
    this.clock = {
      now: () => scheduler.nowMs,
      after: (delayMs, callback) => scheduler.after(delayMs, callback, this),
      random: () => random.next(),
      yieldToEventLoop: () => {
        around.atAwait(this, "breathe");
        return new Promise((resolve) => scheduler.after(0, resolve, this));
      },
    };
  }

  /** `serve` runs at the broker, if the request gets there, whatever has become of the caller by then. */
  request<T>(what: string, signal: AbortSignal, serve: () => T | TaskError): Promise<T> {
    const around = this.#around;
    const { scheduler, random } = around;
    return this.wait<T>(signal, (answer) => {
      const fate = around.fateOf(this, what);
      const tripMs = () => random.int(1, fate === "slow" ? MAX_DELAY_MS / 2 : 20);
      const isAnswered = fate === "served" || fate === "slow";
      if (!isAnswered) answer(random.int(50, 2000), new TaskError(`${what}: Kafka did not answer.`));
      if (fate !== "lost") {
        scheduler.after(fate === "zombie" ? random.int(100, MAX_DELAY_MS) : tripMs(), () => {
          const result = serve();
          around.trace(() => `${this.name} ${what} ${fate} ${result instanceof Error ? result.message : ""}`);
          if (isAnswered) answer(tripMs(), result);
        });
      }
      around.atAwait(this, what);
    });
  }

  /** Settles with what `start` answers, or with the signal's reason. */
  wait<T>(signal: AbortSignal, start: (answer: (delayMs: number, result: T | Error) => void) => void): Promise<T> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const abort = () => reject(signal.reason as Error);
      signal.addEventListener("abort", abort, { once: true });
      start((delayMs, result) =>
        this.clock.after(delayMs, () => {
          signal.removeEventListener("abort", abort);
          if (result instanceof Error) reject(result);
          else resolve(result);
        }),
      );
    });
  }
}
