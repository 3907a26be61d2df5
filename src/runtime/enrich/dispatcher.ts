import type { Clock } from "../../base/clock.js";
import { Circuit } from "./circuit.js";
import type { Blame } from "./blame.js";
import type { EnricherListener, LookupProblem, LookupService, CallResult } from "./lookup.js";
import { Queue } from "./queue.js";
import { type SlotOptions, Slots } from "./slots.js";

/** Several, since a request that once succeeded may itself turn bad. */
const CANARIES_MAX = 8;

interface Call<Request> {
  readonly request: Request;
  /** A canary has none. */
  readonly resolve?: (outcome: CallResult) => void;
}

interface Waiter {
  /** How many calls had begun when it asked. Only a later one counts: an earlier one may outlive the service. */
  readonly afterCall: number;
  readonly resolve: (healthy: boolean) => void;
}

/** Decides which call goes out next, and sends canaries. After `close`, none of its promises settles. */
export class Dispatcher<Request> {
  readonly #blame: Blame;
  readonly #listener: EnricherListener;
  readonly #slots: Slots<Request>;
  readonly #circuit: Circuit;
  readonly #fresh = new Queue<Call<Request>>();
  readonly #retries = new Queue<Call<Request>>();
  readonly #waiters = new Queue<Waiter>();
  /** Requests that lately succeeded, the most trusted last. */
  readonly #canaries: Request[] = [];
  #canariesInFlight = 0;
  /** Canaries that failed since the last success. They are evidence of bad luck unless this is an outage. */
  #canaryFailures = 0;
  #calls = 0;
  #closed = false;

  constructor(
    service: LookupService<Request>,
    clock: Clock,
    options: SlotOptions,
    blame: Blame,
    listener: EnricherListener,
  ) {
    this.#blame = blame;
    this.#listener = listener;
    const changed = (): void => {
      this.#dispatch();
      listener.changed();
    };
    this.#slots = new Slots(service, clock, options, { changed, crashed: (error) => listener.crashed(error) });
    this.#circuit = new Circuit(clock, changed);
  }

  get problem(): LookupProblem | undefined {
    return this.#slots.problem ?? this.#circuit.problem;
  }

  get hasCanary(): boolean {
    return this.#canaries.length > 0;
  }

  /** It is trusted least, and is left out where there are enough. */
  addCanary(request: Request): void {
    if (this.#canaries.length < CANARIES_MAX && !this.#canaries.includes(request)) this.#canaries.unshift(request);
  }

  /** Calls the service once there is room and the circuit allows it. */
  call(request: Request, isRetry: boolean): Promise<CallResult> {
    return new Promise((resolve) => {
      (isRetry ? this.#retries : this.#fresh).push({ request, resolve });
      this.#dispatch();
    });
  }

  /** Whether, from now on, some call succeeds before a canary fails. Never in an outage or without a canary. */
  probeHealth(): Promise<boolean> {
    if (!this.hasCanary || this.#circuit.problem) return Promise.resolve(false);
    return new Promise((resolve) => {
      this.#waiters.push({ afterCall: this.#calls, resolve });
      this.#dispatch();
    });
  }

  close(): void {
    this.#closed = true;
    this.#slots.close();
    this.#circuit.close();
  }

  #dispatch(): void {
    while (!this.#closed && !this.#slots.full && this.#circuit.state !== "open") {
      const isProbe = this.#circuit.state === "probe due";
      const call = isProbe ? this.#nextProbe() : this.#nextCall();
      if (!call) return;
      if (isProbe) this.#circuit.beginProbe();
      if (!call.resolve) this.#canariesInFlight++;
      const number = ++this.#calls;
      this.#slots.start(call.request, (outcome) => this.#settle(call, number, isProbe, outcome));
    }
  }

  #nextCall(): Call<Request> | undefined {
    const wantsCanary = this.#canariesInFlight === 0 && this.#waiters.peek() !== undefined;
    return wantsCanary ? this.#canary() : (this.#retries.shift() ?? this.#fresh.shift());
  }

  /** Canaries and waiting keys take turns, the newest key first, so that no set of bad requests keeps it open. */
  #nextProbe(): Call<Request> | undefined {
    const turn = this.#circuit.failedProbes % 4;
    if (turn % 2 === 0 && this.hasCanary) return this.#canary();
    const untried = turn < 2 ? this.#fresh.pop() : this.#fresh.shift();
    return untried ?? this.#retries.shift() ?? this.#canary();
  }

  #canary(): Call<Request> | undefined {
    return this.hasCanary ? { request: this.#canaries.at(-1) as Request } : undefined;
  }

  #settle({ request, resolve }: Call<Request>, number: number, wasProbe: boolean, outcome: CallResult): void {
    if (!resolve) this.#canariesInFlight--;
    if (outcome.kind === "found") {
      const endsOutage = this.#circuit.problem !== undefined;
      if (!endsOutage) this.#blame.recordFailures(this.#canaryFailures);
      this.#canaryFailures = 0;
      if (!resolve) this.#blame.recordSuccess(0);
      else if (this.#canaries.push(request) > CANARIES_MAX) this.#canaries.shift();
      this.#circuit.answered();
      this.#tellWaiters(number, !endsOutage);
    } else if (!resolve) {
      this.#canaryFailures++;
      this.#canaries.unshift(this.#canaries.pop() as Request);
      this.#circuit.failed(outcome, wasProbe);
      this.#tellWaiters(number, false);
    } else if (outcome.fault === "request") {
      this.#circuit.answered();
    } else {
      this.#circuit.failed(outcome, wasProbe);
    }
    resolve?.(outcome);
    this.#dispatch();
    this.#listener.changed();
  }

  #tellWaiters(callNumber: number, healthy: boolean): void {
    while ((this.#waiters.peek()?.afterCall ?? Infinity) < callNumber) this.#waiters.shift()?.resolve(healthy);
  }
}
