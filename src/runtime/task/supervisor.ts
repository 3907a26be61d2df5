import { sleep } from "../../base/clock.js";
import type { Settings } from "../../config/settings.js";
import { TaskError } from "../../base/errors.js";
import { ProblemWatch } from "../status/problem-watch.js";
import { Restarts } from "./restarts.js";
import type { Problem } from "../status/status.js";
import type { Reading } from "../ports/world.js";

/** Begins some work again after each `TaskError`, and tells of it. */
export class Supervisor {
  /** What made the work restart, until it runs again. */
  problem: Problem | undefined;
  /** Whether it waits for the next attempt. */
  isWaiting = false;
  readonly #world: Pick<Reading, "clock" | "report">;
  readonly #restarts: Restarts;
  readonly #problems: ProblemWatch;
  readonly #stop: AbortSignal;

  /** `stop` is the replica's. */
  constructor(world: Pick<Reading, "clock" | "report">, settings: Settings, stop: AbortSignal) {
    this.#world = world;
    this.#restarts = new Restarts(settings);
    this.#problems = new ProblemWatch((event) => world.report(event));
    this.#stop = stop;
  }

  /** No attempt follows once `signal` has aborted. */
  async run(work: () => Promise<void>, signal: AbortSignal): Promise<void> {
    const world = this.#world;
    const { clock } = world;
    for (;;) {
      const startedMs = clock.now();
      try {
        this.isWaiting = false;
        return await work();
      } catch (error) {
        if (!(error instanceof TaskError)) throw error;
        if (this.#stop.aborted) {
          world.report({ kind: "notice", message: `Stopping with no last checkpoint. ${error.message}` });
        }
        signal.throwIfAborted();
        const { attempt, delayMs } = this.#restarts.after(error, clock.now() - startedMs);
        this.isWaiting = true;
        this.problem = { about: "task", sinceMs: this.problem?.sinceMs ?? clock.now(), message: error.message };
        this.#problems.update([this.problem]);
        world.report({ kind: "restart", cause: error.message, attempt, delayMs });
        await sleep(clock, delayMs, signal);
      }
    }
  }

  /** Tells that the restarts are over. */
  recovered(): void {
    this.problem = undefined;
    this.#problems.update([]);
  }
}
