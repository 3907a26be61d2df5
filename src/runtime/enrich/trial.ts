import { Rejection } from "../../base/event.js";
import { formatCount } from "../../base/format.js";
import { RETRY_AFTER_MAX_MS } from "../../base/retry-after.js";
import type { Dispatcher } from "./dispatcher.js";
import type { Blame, Spans } from "./blame.js";
import type { Failure, LookupResult, CallResult } from "./lookup.js";

export interface RetryOptions {
  readonly retry: "fixed" | "exponential";
  readonly retryDelayMs: number;
  /** In all, the first included. */
  readonly attempts: number;
}

/** What the trials of one enricher share. */
export interface TrialContext<Request> {
  readonly options: RetryOptions;
  readonly dispatcher: Dispatcher<Request>;
  readonly blame: Blame;
  pause(delayMs: number): Promise<void>;
  /** Hears of each call's outcome. */
  heard(trial: Trial<Request>, outcome: CallResult): void;
}

const RETRY_DELAY_MAX_MS = 60_000;
/** Past the ordinary attempts a key may be retried for ever, so not without a pause. */
const EXTRA_DELAY_MIN_MS = 100;

/** The calls for one key, until it is found or is shown to be at fault. The rule is in blame.ts. */
export class Trial<Request> {
  readonly #request: Request;
  readonly #context: TrialContext<Request>;
  #calls = 0;
  /** Replies that were plainly about this request. They need no health probe. */
  #answers = 0;
  #strikes = 0;
  #spans: Spans | undefined;
  #retryAfterMs = 0;

  constructor(request: Request, context: TrialContext<Request>) {
    this.#request = request;
    this.#context = context;
  }

  /** Makes one call, after a pause if it is not the first. `undefined` asks for another. */
  async attempt(): Promise<LookupResult | undefined> {
    const { dispatcher, blame, options } = this.#context;
    const isRetry = this.#calls > 0;
    if (isRetry) await this.#pause();
    const wasHealthy = this.#spans === undefined || (await dispatcher.probeHealth());
    const outcome = await dispatcher.call(this.#request, isRetry);
    this.#calls++;
    this.#context.heard(this, outcome);

    if (outcome.kind === "found") {
      blame.recordSuccess(this.#strikes);
      this.#strikes = 0;
      this.#retryAfterMs = 0;
      const isFinal = !outcome.retryable || ++this.#answers >= options.attempts;
      return isFinal ? { kind: "found", value: outcome.value } : undefined;
    }
    this.#retryAfterMs = Math.min(outcome.retryAfterMs ?? 0, RETRY_AFTER_MAX_MS);
    return (await this.#isToBlame(outcome, wasHealthy)) ? this.#giveUp(outcome) : undefined;
  }

  async #isToBlame({ fault, retryable }: Failure, wasHealthy: boolean): Promise<boolean> {
    const { dispatcher, blame, options } = this.#context;
    if (fault === "service") return false;
    if (fault === "request") return !retryable || ++this.#answers >= options.attempts;
    const spans = (this.#spans ??= blame.beginSpans());
    // At the very start, the first success may be only a moment away.
    if (this.#calls === 1 && !dispatcher.hasCanary) await this.#pause();
    if (!wasHealthy || !(await dispatcher.probeHealth())) return false;
    this.#strikes++;
    if (!retryable) return true;
    if (this.#strikes < options.attempts) return false;
    while (blame.judge(spans, this.#strikes) === "unsure") {
      if (!(await dispatcher.probeHealth())) return false;
    }
    return blame.judge(spans, this.#strikes) === "guilty";
  }

  /** The pause stops growing with the last of the ordinary attempts. */
  #pause(): Promise<void> {
    const { retry, retryDelayMs, attempts } = this.#context.options;
    const doublings = retry === "fixed" ? 0 : Math.max(0, Math.min(this.#calls, attempts - 1, 40) - 1);
    const delayMs = Math.min(retryDelayMs * 2 ** doublings, Math.max(retryDelayMs, RETRY_DELAY_MAX_MS));
    return this.#context.pause(Math.max(delayMs, this.#retryAfterMs, this.#calls < attempts ? 0 : EXTRA_DELAY_MIN_MS));
  }

  #giveUp({ message, remedy, cause }: Failure): LookupResult {
    const calls = formatCount(this.#calls, "call");
    const wayOut = remedy ?? "Mend the event or the service's record of it, then run `weir dlq replay`.";
    const rejection = new Rejection("enrich", `${message}; gave up on this key after ${calls}. ${wayOut}`, cause);
    return { kind: "failed", rejection, attempts: this.#calls };
  }
}
