import { Notifier, systemClock, unlessAborted } from "../../../base/clock.js";
import { isAbort, TaskError } from "../../../base/errors.js";
import type { Confirmation, Election, Lease } from "../../../runtime/ports/ports.js";
import type { Cluster } from "../protocol/cluster.js";
import { KafkaFault, type Purpose } from "../protocol/faults.js";
import { Membership } from "./membership.js";

/** Also how soon a standby hears that the owner has left. */
const HEARTBEAT_MS = 400;
const LEAVE_MS_MAX = 1_500;
const WARNING_PAUSE_MS = 30_000;

/** The outcome of asking the group once: nothing, or why it could not be asked. */
type Outcome = TaskError | undefined;

interface Holding {
  readonly loss: AbortController;
  leased: boolean;
  confirmation: Confirmation;
}

/** Adds a callback to the set until it is called or the signal aborts, and resolves with what it was called with. */
function nextCall<T>(callbacks: Set<(value: T) => void>, signal: AbortSignal): Promise<T> {
  let callback!: (value: T) => void;
  const called = new Promise<T>((resolve) => callbacks.add((callback = resolve)));
  return unlessAborted(called, signal).finally(() => callbacks.delete(callback));
}

export class KafkaElection implements Election {
  unheardSinceMs: number | undefined;
  readonly #cluster: Cluster;
  readonly #membership: Membership;
  readonly #purpose: Purpose;
  readonly #notifier = new Notifier(systemClock);
  readonly #leaving = new AbortController();
  readonly #holdings = new Map<number, Holding>();
  /** Each is called with the outcome of the next turn to begin. */
  readonly #waiting = new Set<(outcome: Outcome) => void>();
  readonly #watching = new Set<() => void>();
  #running = false;
  #warnedAtMs: number | undefined;

  constructor(cluster: Cluster, groupId: string, taskCount: number) {
    this.#cluster = cluster;
    this.#membership = new Membership(cluster, groupId, taskCount);
    this.#purpose = { doing: `take part in group ${groupId}`, needs: `Read on group ${groupId}` };
    cluster.closed.addEventListener("abort", () => this.#stop());
  }

  /** Waits out an outage. A fault that will not pass by itself, such as a wrong password, is thrown. */
  async join(signal: AbortSignal): Promise<void> {
    for (;;) {
      const fault = await this.#askNow(signal);
      if (fault === undefined) return;
      if (!(fault instanceof KafkaFault && fault.mayPass)) throw fault;
    }
  }

  async nextLease(signal: AbortSignal): Promise<Lease> {
    for (;;) {
      signal.throwIfAborted();
      this.#leaving.signal.throwIfAborted();
      for (const [task, holding] of this.#holdings) {
        if (holding.leased) continue;
        holding.leased = true;
        const lost = holding.loss.signal;
        return {
          task,
          lost,
          confirmation: () => holding.confirmation,
          confirm: (confirmSignal) => this.#confirm(lost, confirmSignal),
        };
      }
      await nextCall(this.#watching, signal);
    }
  }

  async leave(): Promise<void> {
    this.#stop();
    const timer = setTimeout(() => this.#cluster.close(), LEAVE_MS_MAX);
    try {
      await this.#cluster.ask(this.#purpose, this.#cluster.closed, () => this.#membership.leave());
    } catch (error) {
      if (!(error instanceof TaskError)) throw error;
      this.#cluster.log.debug({ reason: error.message }, "Left the election unheard; the session will time out");
    } finally {
      clearTimeout(timer);
      this.#cluster.close();
    }
  }

  async #confirm(lost: AbortSignal, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    lost.throwIfAborted();
    const fault = await this.#askNow(signal);
    lost.throwIfAborted();
    if (fault !== undefined) throw fault;
  }

  /** A turn that is already under way does not count: its answer may be older than the question. */
  #askNow(signal: AbortSignal): Promise<Outcome> {
    this.#leaving.signal.throwIfAborted();
    const outcome = nextCall(this.#waiting, signal);
    this.#notifier.notify();
    if (!this.#running) void this.#run();
    return outcome;
  }

  async #run(): Promise<void> {
    this.#running = true;
    const { signal } = this.#leaving;
    try {
      for (;;) {
        await this.#notifier.wait(HEARTBEAT_MS, signal);
        const waiting = [...this.#waiting];
        const outcome = await this.#turn(signal);
        for (const tell of waiting) tell(outcome);
      }
    } catch (error) {
      if (!isAbort(error, signal)) throw error;
    }
  }

  async #turn(signal: AbortSignal): Promise<Outcome> {
    const { log } = this.#cluster;
    const askedAtMs = Date.now();
    try {
      const tasks = await this.#cluster.ask(this.#purpose, signal, () => this.#membership.refresh(signal));
      signal.throwIfAborted();
      this.#hold(tasks, askedAtMs);
    } catch (error) {
      if (!(error instanceof TaskError)) throw error;
      signal.throwIfAborted();
      this.unheardSinceMs ??= askedAtMs;
      if (Date.now() - (this.#warnedAtMs ?? 0) >= WARNING_PAUSE_MS) {
        this.#warnedAtMs = Date.now();
        log.warn({}, `${error.message} Weir keeps trying.`);
      }
      return error;
    }
    if (this.#warnedAtMs !== undefined) log.info({}, "In touch with the election group again");
    this.#warnedAtMs = this.unheardSinceMs = undefined;
    return undefined;
  }

  #hold(tasks: readonly number[], confirmedAtMs: number): void {
    for (const [task, { loss }] of this.#holdings) {
      if (tasks.includes(task)) continue;
      this.#holdings.delete(task);
      loss.abort(new TaskError(`Task ${task} is no longer this replica's.`));
    }
    const confirmation = { confirmedAtMs, lapses: this.#membership.expulsions };
    for (const task of tasks) {
      const holding = this.#holdings.get(task) ?? { loss: new AbortController(), leased: false };
      this.#holdings.set(task, Object.assign(holding, { confirmation }));
    }
    for (const tell of this.#watching) tell();
  }

  #stop(): void {
    const reason = new TaskError("This replica has left the election.");
    this.#leaving.abort(reason);
    this.#hold([], 0);
    for (const tell of this.#waiting) tell(reason);
  }
}
