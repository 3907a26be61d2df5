import { ConsecutiveBreaker } from "cockatiel";
import type { Clock } from "../../base/clock.js";
import { backoffMs } from "../../base/backoff.js";
import { RETRY_AFTER_MAX_MS } from "../../base/retry-after.js";
import type { Failure, LookupProblem } from "./lookup.js";

const FAILURES_TO_OPEN = 5;
const PROBE_PAUSE_FIRST_MS = 100;
const PROBE_PAUSE_LONGEST_MS = 10_000;

/**
 * The circuit breaker. While it is open, only single probes go out. The first goes at once, since a burst of bad keys
 * opens it too. cockatiel's breaker decides when to open; its policy is not used, as it reads the system's clock.
 */
export class Circuit {
  readonly #clock: Clock;
  readonly #onProbeDue: () => void;
  readonly #breaker = new ConsecutiveBreaker(FAILURES_TO_OPEN);
  #state: "closed" | "probe due" | "open" = "closed";
  #failedProbes = 0;
  #firstFailureMs: number | undefined;
  #problem: LookupProblem | undefined;
  #cancelPause: (() => void) | undefined;

  constructor(clock: Clock, onProbeDue: () => void) {
    this.#clock = clock;
    this.#onProbeDue = onProbeDue;
  }

  get state(): "closed" | "probe due" | "open" {
    return this.#state;
  }

  get failedProbes(): number {
    return this.#failedProbes;
  }

  /** Set from the first failed probe until the service answers. */
  get problem(): LookupProblem | undefined {
    return this.#problem;
  }

  beginProbe(): void {
    this.#state = "open";
  }

  answered(): void {
    this.#breaker.success();
    this.#cancelPause?.();
    this.#state = "closed";
    this.#failedProbes = 0;
    this.#firstFailureMs = undefined;
    this.#problem = undefined;
  }

  failed({ message, remedy, retryAfterMs = 0 }: Failure, wasProbe: boolean): void {
    this.#firstFailureMs ??= this.#clock.now();
    if (this.#state === "closed") {
      if (this.#breaker.failure()) this.#state = "probe due";
    } else if (wasProbe) {
      this.#problem = { sinceMs: this.#firstFailureMs, message, remedy };
      const pauseMs = backoffMs(++this.#failedProbes, PROBE_PAUSE_FIRST_MS, PROBE_PAUSE_LONGEST_MS, this.#clock);
      this.#cancelPause?.();
      this.#cancelPause = this.#clock.after(Math.max(pauseMs, Math.min(retryAfterMs, RETRY_AFTER_MAX_MS)), () => {
        this.#state = "probe due";
        this.#onProbeDue();
      });
    }
  }

  close(): void {
    this.#cancelPause?.();
  }
}
