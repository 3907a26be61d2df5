import { type Clock, inSteps, type Notifier } from "../../base/clock.js";
import { MemoryError, TaskError } from "../../base/errors.js";
import { partitionName } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { Engine, LookupAnswer } from "../../engine/engine.js";
import type { Rest } from "../../engine/front-end.js";
import { eventId } from "../../engine/ledger/dead-letter.js";
import { EngineMemory, type EngineMemoryParts } from "../memory/engine-memory.js";
import type { Source } from "../ports/ports.js";
import { ownWords } from "../status/own-words.js";
import type { Pipeline } from "./pipeline.js";

/** A loop that has nothing to do looks at the clock this often. */
export const TICK_MS = 500;

/** Reading pauses while this many events wait for look-ups, however small they are, since each checkpoint goes through them. */
const MAX_WAITING_EVENTS = 20_000;

export interface DriverParts extends Partial<Pick<EngineMemoryParts, "holder" | "elsewhere">> {
  readonly engine: Engine;
  readonly source: Pick<Source, "poll">;
  readonly pipeline: Pick<Pipeline, "decoder" | "lookups" | "memory" | "closed" | "wake">;
  readonly settings: Pick<Settings, "enrichCapacity" | "enrichOnFailure">;
  readonly clock: Clock;
}

/** What a step leaves to its caller. */
export interface StepHooks {
  /** Whether another window can be taken. While none can, none is closed and nothing is read. */
  hasRoom(): boolean;
  mayRead?(topic: string): boolean;
  /** Runs once look-ups' answers are in, and says whether there may be more to do at once. */
  afterAnswers(signal: AbortSignal): Promise<boolean> | void;
  afterRead(): void;
  /** The windows that are due. Those that are left for want of room must come the next time. */
  closedWindows(): AsyncIterable<ClosedWindow>;
  emit(window: ClosedWindow): Promise<void> | void;
}

/** A delivery that has been polled and not yet taken in. */
interface Held extends Rest {
  preparing?: Promise<void>;
  prepared?: PromiseSettledResult<unknown>;
}

/** Closes the engine's windows whose time has come, each as it is asked for. */
export async function* dueWindows(engine: Engine, clock: Clock): AsyncGenerator<ClosedWindow, void> {
  for (let window; (window = await inSteps(engine.nextClosed(clock.now()), clock));) yield window;
}

/** The one loop around an engine: it carries records and look-ups' answers in, and closed windows out. */
export class Driver {
  /** Whoever calls `step` heeds its `excess`, and closes it. */
  readonly memory: EngineMemory;
  readonly #parts: DriverParts;
  #held: Held[] = [];

  constructor(parts: DriverParts) {
    const { engine, pipeline, holder = "windows", elsewhere } = parts;
    this.#parts = parts;
    const [budget, enricher] = [pipeline.memory, pipeline.lookups?.enricher];
    this.memory = new EngineMemory({ engine, budget, holder, enricher, elsewhere });
  }

  /** Says whether there may be more to do at once. */
  async step(hooks: StepHooks, signal: AbortSignal): Promise<boolean> {
    this.#takeAnswers();
    let busy = (await hooks.afterAnswers(signal)) === true;
    // Windows that had no room go first, or reading would open new ones faster than the old are written.
    if (await this.#close(hooks)) busy = true;
    const wasPaused = this.memory.pausesReading;
    if (hooks.hasRoom() && !wasPaused && (await this.#read(hooks, signal))) busy = true;
    for (const points of this.#parts.engine.takePoints()) await hooks.emit(points);
    hooks.afterRead();
    if (await this.#close(hooks)) busy = true;
    this.memory.update(!busy, hooks.hasRoom());
    return busy || (wasPaused && !this.memory.pausesReading);
  }

  /**
   * Steps to the end of the input, for those who want its windows and keep no state. `afterIntake` sees each dead letter
   * before the next window closes. With no `notifier` it never pauses, so the source's poll must wait for records.
   */
  async *run(afterIntake: () => void, signal: AbortSignal, notifier?: Notifier): AsyncGenerator<ClosedWindow, void> {
    const { engine, clock } = this.#parts;
    const closed: ClosedWindow[] = [];
    const hooks: StepHooks = {
      hasRoom: () => closed.length === 0,
      afterAnswers: afterIntake,
      afterRead: afterIntake,
      closedWindows: () => dueWindows(engine, clock),
      emit: (window) => void closed.push(window),
    };
    try {
      for (;;) {
        const busy = await this.step(hooks, signal);
        if (closed.length > 0) yield* closed.splice(0);
        else if (engine.finished) return;
        else if (this.memory.excess !== undefined) throw new MemoryError(this.memory.excess);
        else if (notifier !== undefined) await (busy ? clock.yieldToEventLoop() : notifier.wait(TICK_MS, signal));
      }
    } finally {
      this.memory.close();
    }
  }

  #takeAnswers(): void {
    const { engine, pipeline, settings, clock } = this.#parts;
    const answers: LookupAnswer[] = [];
    for (const { event, result } of pipeline.lookups?.takeAnswers() ?? []) {
      if (result.kind === "found") answers.push({ event, value: result.value, tries: 1 });
      else if (settings.enrichOnFailure === "dlq")
        answers.push({ event, value: result.rejection, tries: result.attempts });
      else {
        const id = eventId(event.record, event.index);
        const why = ownWords({ about: "lookup", message: result.rejection.message });
        throw new TaskError(`The look-up for event ${id} failed, and ENRICH_ON_FAILURE is restart: ${why}.`);
      }
    }
    engine.resume(answers, clock.now());
  }

  /** Emits the windows that are due, as far as there is room, and says whether there were any. */
  async #close(hooks: StepHooks): Promise<boolean> {
    if (!hooks.hasRoom()) return false;
    let closedAny = false;
    for await (const window of hooks.closedWindows()) {
      closedAny = true;
      await hooks.emit(window);
      if (!hooks.hasRoom()) break;
    }
    return closedAny;
  }

  /** Takes in the records that are on hand, and says whether there were any. */
  async #read(hooks: StepHooks, signal: AbortSignal): Promise<boolean> {
    const { engine, source, pipeline, settings, clock } = this.#parts;
    if (engine.waiting >= Math.max(MAX_WAITING_EVENTS, settings.enrichCapacity)) return false;
    const all = engine.wanted(clock.now());
    const wanted = all.filter(({ topic }) => hooks.mayRead?.(topic) !== false);
    if (wanted.length === 0 && all.length > 0) return false;
    const offsets = new Map(wanted.map((position) => [partitionName(position), position.offset]));
    let due = this.#held.filter(({ delivery, offset }) => offsets.get(partitionName(delivery)) === offset);
    if (due.length === 0) {
      // A poll ends the life of earlier deliveries. What was held for a paused partition is fetched again.
      const deliveries = await source.poll(wanted, signal);
      due = deliveries.map((delivery) => ({ delivery, offset: offsets.get(partitionName(delivery)) as number }));
      this.#held = [...due];
    }
    for (const held of due) {
      if (pipeline.decoder.prepare !== undefined && !(await this.#isPrepared(held))) return false;
      this.#held.splice(this.#held.indexOf(held), 1);
      const rest = engine.take(held.delivery, clock.now());
      if (rest !== undefined) this.#held.push({ ...held, ...rest });
    }
    return due.length > 0;
  }

  /** The decoder may have to wait out an outage. The loop goes on meanwhile, and is woken at its end. */
  async #isPrepared(held: Held): Promise<boolean> {
    const { decoder, closed, wake } = this.#parts.pipeline;
    held.preparing ??= Promise.allSettled([decoder.prepare?.(held.delivery.records, closed)]).then(([outcome]) => {
      held.prepared = outcome;
      wake();
    });
    await Promise.race([held.preparing, this.#parts.clock.yieldToEventLoop()]);
    if (held.prepared?.status === "rejected") throw held.prepared.reason;
    return held.prepared !== undefined;
  }
}
