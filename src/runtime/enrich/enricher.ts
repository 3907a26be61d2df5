import type { Clock } from "../../base/clock.js";
import type { Value } from "../../base/event.js";
import { textBytes, valueBytes } from "../../base/size.js";
import { Cache } from "./cache.js";
import { Dispatcher } from "./dispatcher.js";
import { Blame } from "./blame.js";
import type { EnricherListener, LookupProblem, LookupResult, LookupService, CallResult } from "./lookup.js";
import { Queue } from "./queue.js";
import type { SlotOptions } from "./slots.js";
import { type TrialContext, type RetryOptions, Trial } from "./trial.js";

export interface EnricherOptions extends SlotOptions, RetryOptions {
  readonly order: "ordered" | "unordered";
  readonly cacheTtlMs: number;
  readonly cacheBytesMax?: number;
}

/** What a key takes while it is looked up: its trial, and the promises that wait for that. */
const KEY_BYTES = 2200;

interface Ticket {
  readonly done: (result: LookupResult) => void;
  result?: LookupResult;
  /** On the last ticket of a key: what its answer takes while it waits in the line. */
  answerBytes?: number;
}

/** Looks keys up, each once however many events ask for it. The caller bounds how many requests wait. */
export class Enricher<Request> {
  /** Hears what the service has answered for each key. */
  onFound: ((value: Value) => void) | undefined;
  /** What the keys take that are being looked up, and the answers that wait for earlier ones. */
  heldBytes = 0;
  readonly #clock: Clock;
  readonly #listener: EnricherListener;
  readonly #cache: Cache;
  readonly #context: TrialContext<Request>;
  readonly #waiting = new Map<string, Ticket[]>();
  /** Only where results keep their order. */
  readonly #line: Queue<Ticket> | undefined;
  /** Keys whose last reply was a fault of the whole service, such as a 401. */
  readonly #denied = new Map<Trial<Request>, LookupProblem>();
  readonly #pauses = new Set<() => void>();
  #closed = false;

  constructor(service: LookupService<Request>, clock: Clock, options: EnricherOptions, listener: EnricherListener) {
    this.#clock = clock;
    this.#listener = listener;
    this.#cache = new Cache(clock, options.cacheTtlMs, options.cacheBytesMax);
    this.#line = options.order === "ordered" ? new Queue() : undefined;
    const blame = new Blame();
    const own = { changed: () => listener.changed(), crashed: this.#crash };
    this.#context = {
      options,
      blame,
      dispatcher: new Dispatcher(service, clock, options, blame, own),
      pause: (delayMs) => this.#pause(delayMs),
      heard: (trial, outcome) => this.#heard(trial, outcome),
    };
  }

  get problem(): LookupProblem | undefined {
    return this.#denied.values().next().value ?? this.#context.dispatcher.problem;
  }

  get cacheBytes(): number {
    return this.#cache.sizeBytes;
  }

  /** The service seems down, but has never answered, so the keys that wait may as well be to blame. */
  get lacksProbe(): boolean {
    return this.problem !== undefined && !this.#context.dispatcher.hasCanary;
  }

  /** `undefined` is a miss; `null` is an answer. */
  cached(key: string): Value | undefined {
    return this.#cache.get(key);
  }

  /** Calls `done` once: never synchronously, never after `close` and, if "ordered", in the order of these calls. */
  request(key: string, request: Request, done: (result: LookupResult) => void): void {
    if (this.#closed) return;
    const ticket = { done };
    this.#line?.push(ticket);
    const others = this.#waiting.get(key);
    if (others) {
      others.push(ticket);
      return;
    }
    const tickets = [ticket];
    this.#waiting.set(key, tickets);
    // eslint-disable-next-line weir/no-blind-catch -- Nothing awaits this work, so the listener throws a bug on.
    this.#serve(key, request, tickets).catch(this.#crash);
  }

  /** Offers a request that has probably succeeded before, to ask whether the service is up. Its answer is not used. */
  suggest(key: string, request: Request): void {
    if (!this.#waiting.has(key)) this.#context.dispatcher.addCanary(request);
  }

  /** Stops at once and aborts the calls in flight. The service stays open. */
  close(): void {
    this.#closed = true;
    this.#context.dispatcher.close();
    for (const cancel of this.#pauses) cancel();
  }

  async #serve(key: string, request: Request, tickets: readonly Ticket[]): Promise<void> {
    const bytes = KEY_BYTES + textBytes(key);
    this.heldBytes += bytes;
    const result = await this.#find(key, request);
    this.heldBytes -= bytes;
    this.#waiting.delete(key);
    this.#deliver(tickets, result);
  }

  async #find(key: string, request: Request): Promise<LookupResult> {
    const value = this.cached(key);
    if (value !== undefined) return { kind: "found", value };
    const trial = new Trial(request, this.#context);
    let result: LookupResult | undefined;
    while (result === undefined) result = await trial.attempt();
    if (result.kind === "found") {
      this.#cache.set(key, result.value);
      this.onFound?.(result.value);
    }
    return result;
  }

  #deliver(tickets: readonly Ticket[], result: LookupResult): void {
    if (this.#line && result.kind === "found") {
      const last = tickets.at(-1) as Ticket;
      last.answerBytes = valueBytes(result.value);
      this.heldBytes += last.answerBytes;
    }
    for (const ticket of tickets) {
      if (this.#line) ticket.result = result;
      else if (!this.#closed) ticket.done(result);
    }
    for (let next = this.#line?.peek(); next?.result && !this.#closed; next = this.#line?.peek()) {
      this.#line?.shift();
      this.heldBytes -= next.answerBytes ?? 0;
      next.done(next.result);
    }
  }

  #heard(trial: Trial<Request>, outcome: CallResult): void {
    if (outcome.kind === "failed" && outcome.fault === "service") {
      const sinceMs = this.#denied.get(trial)?.sinceMs ?? this.#clock.now();
      this.#denied.set(trial, { sinceMs, message: outcome.message, remedy: outcome.remedy });
    } else {
      this.#denied.delete(trial);
    }
    if (!this.#closed) this.#listener.changed();
  }

  /** Never ends once the enricher is closed, so the trial that waits for it is simply dropped. */
  #pause(delayMs: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.#closed) return;
      const cancel = this.#clock.after(delayMs, () => {
        this.#pauses.delete(cancel);
        resolve();
      });
      this.#pauses.add(cancel);
    });
  }

  readonly #crash = (error: unknown): void => {
    if (this.#closed) return;
    this.close();
    this.#listener.crashed(error);
  };
}
