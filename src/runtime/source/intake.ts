import type { Clock } from "../../base/clock.js";
import { TaskError } from "../../base/errors.js";
import { partitionName } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import type { Engine } from "../../engine/engine.js";
import type { Rest } from "../../engine/front-end.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import type { Source } from "../ports/ports.js";
import { ownWords } from "../status/own-words.js";
import type { Pipeline } from "./pipeline.js";

/** Reading pauses while this many events wait for look-ups. The deliveries of one poll may take it past that. */
const MAX_WAITING_EVENTS = 20_000;

/** A delivery that has been polled and not yet taken in. */
interface Held extends Rest {
  preparing?: Promise<void>;
  prepared?: PromiseSettledResult<unknown>;
}

/** Carries records from a source, and answers from look-ups, into a engine. */
export class Intake {
  readonly #engine: Engine;
  readonly #source: Source;
  readonly #pipeline: Pipeline;
  readonly #settings: Settings;
  readonly #clock: Clock;
  #held = new Set<Held>();

  constructor(engine: Engine, source: Source, pipeline: Pipeline, settings: Settings, clock: Clock) {
    this.#engine = engine;
    this.#source = source;
    this.#pipeline = pipeline;
    this.#settings = settings;
    this.#clock = clock;
  }

  /** Takes in the look-ups that have been answered. */
  settle(): void {
    const { frontEnd, outcomes } = this.#engine;
    outcomes.nowMs = this.#clock.now();
    for (const { event, result } of this.#pipeline.lookups?.takeAnswers() ?? []) {
      if (result.kind === "found") frontEnd.resume(event, result.value, 1);
      else if (this.#settings.enrichOnFailure === "dlq") frontEnd.resume(event, result.rejection, result.attempts);
      else {
        const id = eventId(event.record, event.index);
        const why = ownWords({ about: "lookup", message: result.rejection.message });
        throw new TaskError(`The look-up for event ${id} failed, and ENRICH_ON_FAILURE is restart: ${why}.`);
      }
    }
  }

  /** Takes in the records that are on hand, and says whether there were any. */
  async read(signal: AbortSignal): Promise<boolean> {
    const engine = this.#engine;
    if (engine.frontEnd.waiting.size >= Math.max(MAX_WAITING_EVENTS, this.#settings.enrichCapacity)) return false;
    const wanted = engine.wanted(this.#clock.now());
    const offsets = new Map(wanted.map((position) => [partitionName(position), position.offset]));
    let due = [...this.#held].filter(({ delivery, offset }) => offsets.get(partitionName(delivery)) === offset);
    if (due.length === 0) {
      // A poll ends the life of earlier deliveries. What was held for a paused partition is fetched again.
      const deliveries = await this.#source.poll(wanted, signal);
      due = deliveries.map((delivery) => ({ delivery, offset: offsets.get(partitionName(delivery)) as number }));
      this.#held = new Set(due);
    }
    for (const held of due) {
      if (this.#pipeline.decoder.prepare !== undefined && !(await this.#isPrepared(held))) return false;
      this.#held.delete(held);
      const rest = engine.take(held.delivery, this.#clock.now());
      if (rest !== undefined) this.#held.add({ ...held, ...rest });
    }
    return due.length > 0;
  }

  /** The decoder may have to wait out an outage. The loop goes on meanwhile, and is woken at its end. */
  async #isPrepared(held: Held): Promise<boolean> {
    const { decoder, closed, wake } = this.#pipeline;
    held.preparing ??= Promise.allSettled([decoder.prepare?.(held.delivery.records, closed)]).then(([outcome]) => {
      held.prepared = outcome;
      wake();
    });
    await Promise.race([held.preparing, this.#clock.yieldToEventLoop()]);
    if (held.prepared?.status === "rejected") throw held.prepared.reason;
    return held.prepared !== undefined;
  }
}
