import { Bell, sleep } from "../clock.js";
import { definitionOf } from "../config/load.js";
import type { Settings } from "../config/settings.js";
import { isAbort, TaskError } from "../errors.js";
import { inboxEnd } from "./inbox.js";
import { openPipeline } from "./pipeline.js";
import type { Lease } from "./ports.js";
import { ProblemWatch } from "./problem-watch.js";
import { recover, refuseMisfit } from "./recover.js";
import { Restarts } from "./restarts.js";
import { restoreEngine } from "./restore.js";
import type { Problem, TaskStatus } from "./status.js";
import type { Mode } from "./surveyor.js";
import { Task } from "./task.js";
import { Vault } from "./vault.js";
import type { World } from "./world.js";

const RECOVERY_MS_MAX = 30_000;

export interface ReplicaStatus {
  readonly role: "starting" | "standby" | "restoring" | "owner" | "restarting" | "stopped";
  /** Whether the replica has joined its group. */
  readonly joined: boolean;
  /** What made the task restart, until a new one runs. */
  readonly problem: Problem | undefined;
  /** Of the running task, or of the last one that ran here. */
  readonly task: TaskStatus | undefined;
  /** How much of a file has been read, from 0 to 1. */
  readonly fractionRead: number | undefined;
}

/** One process of a job: it stands by, owns the task when the group says so, and restarts it after a fault. */
export class Replica {
  readonly #world: World;
  readonly #settings: Settings;
  readonly #mode: Mode;
  readonly #restarts: Restarts;
  readonly #problems: ProblemWatch;
  /** Asks for a last checkpoint and an end. */
  readonly #stop = new AbortController();
  /** Ends everything at once. */
  readonly #abort = new AbortController();
  #role: ReplicaStatus["role"] = "starting";
  #joined = false;
  #endedCleanly = false;
  #inboxAtBirth = 0;
  #problem: Problem | undefined;
  #task: Task | undefined;
  #lastStatus: TaskStatus | undefined;
  #cancelDeadline: (() => void) | undefined;

  constructor(world: World, settings: Settings, mode: Mode) {
    this.#world = world;
    this.#settings = settings;
    this.#mode = mode;
    this.#restarts = new Restarts(settings);
    this.#problems = new ProblemWatch((event) => world.report(event));
  }

  /** Whether a task ran to its end here, so that its last status is what was stored. */
  get endedCleanly(): boolean {
    return this.#endedCleanly;
  }

  status(): ReplicaStatus {
    const task = this.#task?.status() ?? this.#lastStatus;
    return {
      role: this.#role,
      joined: this.#joined,
      problem: this.#problem,
      task,
      fractionRead: this.#task?.fractionRead,
    };
  }

  /** Makes `run` take a last checkpoint and return, within `SHUTDOWN_TIMEOUT`. */
  stop(): void {
    if (this.#stop.signal.aborted || this.#role === "stopped") return;
    this.#stop.abort();
    this.#cancelDeadline = this.#world.clock.after(this.#settings.shutdownTimeoutMs, () => {
      const remedy = "The last checkpoint that was committed stands, and the next start goes on from it.";
      this.#world.report({ kind: "notice", message: "SHUTDOWN_TIMEOUT has passed, so Weir stops at once.", remedy });
      this.abort();
    });
  }

  /** Makes `run` return now. The last checkpoint stands. */
  abort(): void {
    this.#stop.abort();
    this.#abort.abort();
  }

  /** Resolves when the input is done with or the replica is stopped. */
  async run(): Promise<void> {
    const { election } = this.#world;
    const stop = this.#stop.signal;
    try {
      await this.#withRestarts(stop, () => this.#join(stop));
      if (election === undefined) await this.#own(undefined);
      else while (!(await this.#own(await election.nextLease(stop)))) this.#standBy(true);
    } catch (error) {
      if (!isAbort(error, stop) && !isAbort(error, this.#abort.signal)) throw error;
    } finally {
      this.#role = "stopped";
      this.#cancelDeadline?.();
      await election?.leave();
    }
  }

  async #join(signal: AbortSignal): Promise<void> {
    const { election, journal } = this.#world;
    // Before joining, so that a bad deploy cannot unseat a healthy owner.
    if (election) await refuseMisfit(this.#world, this.#settings, signal);
    if (journal) this.#inboxAtBirth = await inboxEnd(journal, signal);
    await election?.join(signal);
    this.#joined = true;
    if (election !== undefined) this.#standBy(false);
  }

  #standBy(deposed: boolean): void {
    this.#role = "standby";
    this.#lastStatus = undefined;
    this.#setProblem(undefined);
    this.#world.report({ kind: "standby", deposed });
  }

  /** Says whether the job is over for this replica. It is not where the lease was lost. */
  async #own(lease: Lease | undefined): Promise<boolean> {
    const orLost = (signal: AbortSignal): AbortSignal => (lease ? AbortSignal.any([signal, lease.lost]) : signal);
    const [stop, abort] = [orLost(this.#stop.signal), orLost(this.#abort.signal)];
    try {
      await this.#withRestarts(stop, () => this.#runTask(lease, stop, abort));
      return true;
    } catch (error) {
      if (lease === undefined || !isAbort(error, lease.lost)) throw error;
      return false;
    }
  }

  async #withRestarts(stop: AbortSignal, work: () => Promise<void>): Promise<void> {
    const { clock } = this.#world;
    for (;;) {
      const startedMs = clock.now();
      try {
        return await work();
      } catch (error) {
        if (!(error instanceof TaskError)) throw error;
        if (this.#stop.signal.aborted) {
          this.#world.report({ kind: "notice", message: `Stopping with no last checkpoint. ${error.message}` });
        }
        stop.throwIfAborted();
        const { attempt, delayMs } = this.#restarts.after(error, clock.now() - startedMs);
        this.#role = "restarting";
        this.#setProblem({ about: "task", sinceMs: this.#problem?.sinceMs ?? clock.now(), message: error.message });
        this.#world.report({ kind: "restart", cause: error.message, attempt, delayMs });
        await sleep(clock, delayMs, stop);
      }
    }
  }

  async #runTask(lease: Lease | undefined, stop: AbortSignal, abort: AbortSignal): Promise<void> {
    const world = this.#world;
    const settings = this.#settings;
    const { clock, journal } = world;
    this.#role = "restoring";
    const bell = new Bell(clock);
    const pipeline = await openPipeline(world, settings, definitionOf(settings), bell.ring);
    const source = world.source(bell.ring);
    const vault = new Vault(world, lease);
    let cancelRecovery: (() => void) | undefined;
    stop.addEventListener("abort", bell.ring);
    try {
      const state = await recover({ reading: world, settings, source, pipeline, vault }, stop);
      const engine = await restoreEngine(state, { pipeline, settings, clock, journal }, stop);
      this.#task = new Task(
        { world, settings, mode: this.#mode, inboxAtBirth: this.#inboxAtBirth, bell, source, pipeline, vault, engine },
        state,
      );
      await this.#task.begin(abort);
      this.#role = "owner";
      this.#problem = undefined;
      // A fault that comes back as soon as the task reads is not over.
      cancelRecovery = clock.after(Math.min(settings.restartDelayMs, RECOVERY_MS_MAX), () =>
        this.#setProblem(undefined),
      );
      world.report({ kind: "started", restored: state.sequence || undefined, status: this.#task.status() });
      await this.#task.run(this.#stop.signal, abort);
      this.#setProblem(undefined);
      this.#endedCleanly = true;
    } finally {
      cancelRecovery?.();
      stop.removeEventListener("abort", bell.ring);
      const task = this.#task;
      this.#lastStatus = task?.status() ?? this.#lastStatus;
      this.#task = undefined;
      pipeline.close();
      await Promise.all([task?.close(), source.close(), vault.close()]);
    }
  }

  #setProblem(problem: Problem | undefined): void {
    this.#problem = problem;
    this.#problems.update(problem ? [problem] : []);
  }
}
