import type { Clock } from "../../base/clock.js";
import { isAbort } from "../../base/errors.js";
import { within } from "../../base/deadline.js";
import type { LookupProblem, LookupService, CallResult } from "./lookup.js";

export interface SlotOptions {
  readonly capacity: number;
  readonly timeoutMs: number;
}

interface SlotListener {
  /** A slot came free, or the problem changed. */
  changed(): void;
  crashed(error: unknown): void;
}

/** The calls in flight. One that timed out is reported at once, and keeps its slot until it has really ended. */
export class Slots<Request> {
  readonly #service: LookupService<Request>;
  readonly #clock: Clock;
  readonly #options: SlotOptions;
  readonly #listener: SlotListener;
  readonly #calls = new Set<AbortController>();
  #cancelWatch: (() => void) | undefined;
  #problem: LookupProblem | undefined;

  constructor(service: LookupService<Request>, clock: Clock, options: SlotOptions, listener: SlotListener) {
    this.#service = service;
    this.#clock = clock;
    this.#options = options;
    this.#listener = listener;
  }

  get full(): boolean {
    return this.#calls.size >= this.#options.capacity;
  }

  /** Set while every slot is held by a call that ignores its signal. */
  get problem(): LookupProblem | undefined {
    return this.#problem;
  }

  /** Takes a free slot. `report` is called once, and never after `close`. */
  start(request: Request, report: (outcome: CallResult) => void): void {
    const call = new AbortController();
    this.#calls.add(call);
    if (this.full) this.#watch();
    this.#run(request, call, report).catch((error: unknown) => {
      if (!isAbort(error, call.signal)) this.#listener.crashed(error);
    });
  }

  close(): void {
    for (const call of this.#calls) call.abort();
    this.#cancelWatch?.();
  }

  async #run(request: Request, call: AbortController, report: (outcome: CallResult) => void): Promise<void> {
    const { timeoutMs } = this.#options;
    let ended: Promise<CallResult | undefined> | undefined;
    const outcome = await within(timeoutMs, call.signal, (signal) => (ended = this.#call(request, signal)));
    call.signal.throwIfAborted();
    const message = `The look-up service did not answer within ${timeoutMs} ms`;
    report(outcome ?? { kind: "failed", fault: "unknown", retryable: this.#service.retriesTimeouts ?? true, message });
    await ended;
    this.#calls.delete(call);
    this.#cancelWatch?.();
    this.#problem = undefined;
    if (!call.signal.aborted) this.#listener.changed();
  }

  async #call(request: Request, signal: AbortSignal): Promise<CallResult | undefined> {
    try {
      return await this.#service.call(request, signal);
    } catch (error) {
      if (isAbort(error, signal)) return undefined;
      throw error;
    }
  }

  #watch(): void {
    const sinceMs = this.#clock.now();
    this.#cancelWatch = this.#clock.after(2 * this.#options.timeoutMs, () => {
      const message = "Every look-up in flight has timed out, and none has ended";
      this.#problem = { sinceMs, message, remedy: "Make the look-up function end when its signal aborts." };
      this.#listener.changed();
    });
  }
}
