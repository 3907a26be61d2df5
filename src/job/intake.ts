import type { Clock } from "../clock.js";
import type { Settings } from "../config/settings.js";
import { TaskError } from "../errors.js";
import type { Core } from "../window/core.js";
import type { Pipeline } from "./pipeline.js";
import type { Source } from "./ports.js";

/** Reading pauses while this many events wait for look-ups. The deliveries of one poll may take it past that. */
const MAX_WAITING_EVENTS = 20_000;

/** Carries records from a source, and answers from look-ups, into a core. */
export class Intake {
  readonly #core: Core;
  readonly #source: Source;
  readonly #pipeline: Pipeline;
  readonly #settings: Settings;
  readonly #clock: Clock;

  constructor(core: Core, source: Source, pipeline: Pipeline, settings: Settings, clock: Clock) {
    this.#core = core;
    this.#source = source;
    this.#pipeline = pipeline;
    this.#settings = settings;
    this.#clock = clock;
  }

  /** Takes in the look-ups that have been answered. */
  settle(): void {
    const { tally } = this.#core;
    tally.nowMs = this.#clock.now();
    for (const { event, result } of this.#pipeline.lookups?.takeAnswers() ?? []) {
      if (result.kind === "found") tally.resume(event, result.value, 1);
      else if (this.#settings.enrichOnFailure === "dlq") tally.resume(event, result.rejection, result.attempts);
      else throw new TaskError(`A look-up failed, and ENRICH_ON_FAILURE is restart: ${result.rejection.message}`);
    }
  }

  /** Takes in the records that are on hand, and says whether there were any. */
  async read(signal: AbortSignal): Promise<boolean> {
    const core = this.#core;
    if (core.tally.waiting.size >= Math.max(MAX_WAITING_EVENTS, this.#settings.enrichCapacity)) return false;
    const deliveries = await this.#source.poll(core.wanted(this.#clock.now()), signal);
    for (const delivery of deliveries) {
      await this.#pipeline.decoder.prepare?.(delivery.records, signal);
      core.take(delivery, this.#clock.now());
    }
    return deliveries.length > 0;
  }
}
