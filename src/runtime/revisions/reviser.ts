import { type Clock, inSteps } from "../../base/clock.js";
import type { Settings } from "../../config/settings.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { Engine } from "../../engine/engine.js";
import { Revisions } from "../../engine/revisions.js";
import type { Exchange } from "../exchange/exchange.js";
import { TICK_MS } from "../source/driver.js";

/** A task goes on for this many times as long as its last round of revisions took, up to CHECKPOINT_INTERVAL. */
const REST_FACTOR = 10;

type Pace = Pick<Settings, "checkpointMinPauseMs" | "checkpointIntervalMs">;

/** Adds the points of open windows to those that a task writes, and decides how often changed ones go out. */
export class Reviser {
  /** Whether the last step has left nothing to give. */
  isCurrent = true;
  readonly #engine: Engine;
  readonly #exchange: Exchange;
  readonly #pace: Pace;
  readonly #clock: Clock;
  /** By the queries' places. One that no longer allows lateness has yet to close the windows that it gave early. */
  readonly #queries = new Map<number, Revisions>();
  #roundAtMs = -Infinity;
  #workMs = 0;

  constructor(engine: Engine, exchange: Exchange, pace: Pace, clock: Clock) {
    [this.#engine, this.#exchange, this.#pace, this.#clock] = [engine, exchange, pace, clock];
    engine.queries.forEach((query, at) => {
      if (!query.isRevising && query.provisional.isEmpty) return;
      this.#queries.set(at, new Revisions(query, () => exchange.written(at)));
    });
  }

  sizeBytes(query: number): number {
    return this.#queries.get(query)?.sizeBytes ?? 0;
  }

  /** As `Exchange.closedWindows`, and then those that stay open. */
  windows(): AsyncIterable<ClosedWindow> {
    return this.#queries.size === 0 ? this.#exchange.closedWindows() : this.#withRevisions();
  }

  async *#withRevisions(): AsyncIterable<ClosedWindow> {
    const clock = this.#clock;
    this.isCurrent = false;
    for await (const window of this.#exchange.closedWindows()) {
      const revisions = this.#queries.get(this.#engine.queries.findIndex(({ query }) => query === window.query));
      yield revisions ? await inSteps(revisions.closing(window), clock) : window;
    }
    yield* this.#due();
    if (!this.#engine.finished && clock.now() < this.#roundAtMs + this.#restMs()) return;
    [this.#roundAtMs, this.#workMs] = [clock.now(), 0];
    for (const revisions of this.#queries.values()) revisions.beginRound();
    yield* this.#due();
    this.isCurrent = true;
  }

  async *#due(): AsyncIterable<ClosedWindow> {
    const clock = this.#clock;
    for (const revisions of this.#queries.values()) {
      for (;;) {
        const startMs = clock.now();
        const window = await inSteps(revisions.next(), clock);
        if (window === undefined) break;
        if (window.revision?.replaced !== undefined) this.#workMs += clock.now() - startMs;
        yield window;
      }
    }
  }

  #restMs(): number {
    const { checkpointMinPauseMs, checkpointIntervalMs } = this.#pace;
    return Math.max(TICK_MS, checkpointMinPauseMs, Math.min(REST_FACTOR * this.#workMs, checkpointIntervalMs));
  }
}
