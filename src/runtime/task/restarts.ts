import type { Settings } from "../../config/settings.js";
import { HaltError, type TaskError } from "../../base/errors.js";
import { formatCount } from "../../base/format.js";

/** A task that has run this long counts as healthy again, and an exponential delay grows no longer than this. */
const SETTLED_MS = 5 * 60_000;

/** Paces the restarts of a task by `RESTART_*`. */
export class Restarts {
  readonly #settings: Settings;
  #attempts = 0;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** How long to wait after a task that ran for `ranMs`. It throws where no restart is left. */
  after(error: TaskError, ranMs: number): { attempt: number; delayMs: number } {
    const { restartStrategy, restartDelayMs, restartAttempts } = this.#settings;
    if (ranMs >= SETTLED_MS) this.#attempts = 0;
    if (restartStrategy === "none" || this.#attempts >= restartAttempts) {
      const why =
        restartStrategy === "none"
          ? "RESTART_STRATEGY is none"
          : `${formatCount(restartAttempts, "restart")} did not help`;
      throw new HaltError(`${error.message} Giving up: ${why}. The last checkpoint is safe.`, { cause: error });
    }
    const factor = restartStrategy === "exponential-delay" ? 2 ** Math.min(this.#attempts, 30) : 1;
    return {
      attempt: ++this.#attempts,
      delayMs: Math.min(restartDelayMs * factor, Math.max(restartDelayMs, SETTLED_MS)),
    };
  }
}
