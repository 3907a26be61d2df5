import { interruptible, Notifier } from "../../base/clock.js";
import { isAbort } from "../../base/errors.js";
import { definitionsOf } from "../../config/definitions.js";
import type { Lease } from "../ports/ports.js";
import type { World } from "../ports/world.js";
import { FencedCheckpointStore } from "../recovery/fenced-store.js";
import { inOrderOf, restoreEngine } from "../recovery/restore-engine.js";
import { takeOver } from "../shard/take-over.js";
import { openPipeline } from "../source/pipeline.js";
import { type Problem, type ShardView, type TaskStatus, problemKey } from "../status/status.js";
import { Supervisor } from "./supervisor.js";
import { Task, type TaskParts } from "./task.js";

const RECOVERY_MS_MAX = 30_000;

/** What a task runner has of its replica. */
export interface ReplicaContext extends Pick<TaskParts, "world" | "settings" | "mode" | "commandsEndAtStart"> {
  /** Asks for a last checkpoint and an end. */
  readonly stop: AbortSignal;
  /** Ends everything at once. */
  readonly abort: AbortSignal;
}

export interface TaskRunnerStatus {
  readonly shard: number;
  readonly role: "restoring" | "owner" | "restarting";
  /** What made the task restart, until a new one runs. */
  readonly problem: Problem | undefined;
  /** Of the running task, or of the last one that ran: its own status, and what it knew of each shard. */
  readonly own: TaskStatus | undefined;
  readonly views: readonly ShardView[];
}

/** A replica's time as the owner of one task. It runs the task, and restarts it after a fault. */
export class TaskRunner {
  /** Whether the task ran to its end, so that its last status is what was stored. */
  endedCleanly = false;
  readonly #replica: ReplicaContext;
  readonly #world: World;
  readonly #lease: Lease | undefined;
  readonly #supervisor: Supervisor;
  #isRunning = false;
  #task: Task | undefined;
  /** What earlier tasks were waiting out when they failed. They cannot tell of its end. */
  readonly #earlierProblems = new Map<string, Problem>();
  #last: Pick<TaskRunnerStatus, "own" | "views"> = { own: undefined, views: [] };

  /** A job that reads a file has no lease. */
  constructor(replica: ReplicaContext, lease: Lease | undefined) {
    const { world, settings, stop } = replica;
    this.#replica = replica;
    this.#world = world;
    this.#lease = lease;
    this.#supervisor = new Supervisor(this.#world, settings, stop);
  }

  get fractionRead(): number | undefined {
    return this.#task?.fractionRead;
  }

  status(): TaskRunnerStatus {
    const { isWaiting, problem } = this.#supervisor;
    const role = isWaiting ? "restarting" : this.#isRunning ? "owner" : "restoring";
    return { shard: this.#lease?.task ?? 0, role, problem, ...this.#statuses() };
  }

  /** Says whether the job is over for this replica. It is not where the lease was lost. */
  async run(): Promise<boolean> {
    const lease = this.#lease;
    const orLost = (signal: AbortSignal): AbortSignal => (lease ? AbortSignal.any([signal, lease.lost]) : signal);
    const [stop, abort] = [orLost(this.#replica.stop), orLost(this.#replica.abort)];
    try {
      await this.#supervisor.run(() => this.#runTask(stop, abort), stop);
    } catch (error) {
      if (isAbort(error, this.#replica.stop) || isAbort(error, this.#replica.abort)) return true;
      if (lease === undefined || !isAbort(error, lease.lost)) throw error;
      this.#supervisor.recovered();
      return false;
    }
    return true;
  }

  async #runTask(stop: AbortSignal, abort: AbortSignal): Promise<void> {
    // A restore has nothing to store, so a stop ends it at once.
    const ending = (): AbortSignal => (this.#task === undefined ? stop : abort);
    const world = { ...this.#world, clock: interruptible(this.#world.clock, ending) };
    const { settings, mode, commandsEndAtStart } = this.#replica;
    const { clock } = world;
    const supervisor = this.#supervisor;
    this.#isRunning = false;
    const notifier = new Notifier(clock);
    const plain = await openPipeline(world, settings, definitionsOf(settings), notifier.notify);
    const source = world.source(notifier.notify);
    const fencedStore = new FencedCheckpointStore(world, this.#lease);
    let cancelRecovery: (() => void) | undefined;
    stop.addEventListener("abort", notifier.notify);
    try {
      const parts = { world, settings, mode, commandsEndAtStart, notifier, source, pipeline: plain, fencedStore };
      const { task, sequence } = await restoreTask(parts, stop);
      this.#task = task;
      await this.#task.begin(abort);
      this.#isRunning = true;
      supervisor.problem = undefined;
      // A fault that comes back as soon as the task reads is not over.
      cancelRecovery = clock.after(Math.min(settings.restartDelayMs, RECOVERY_MS_MAX), () => this.#recovered());
      world.report({ kind: "started", restored: sequence || undefined, status: this.#task.status() });
      await this.#task.run(this.#replica.stop, abort);
      this.#recovered();
      this.endedCleanly = true;
    } finally {
      cancelRecovery?.();
      stop.removeEventListener("abort", notifier.notify);
      const task = this.#task;
      this.#last = this.#statuses();
      for (const problem of task?.status().problems ?? []) this.#earlierProblems.set(problemKey(problem), problem);
      this.#task = undefined;
      plain.close();
      await Promise.all([task?.close(), source.close(), fencedStore.close()]);
    }
  }

  #recovered(): void {
    for (const problem of this.#task?.status().problems ?? []) this.#earlierProblems.delete(problemKey(problem));
    for (const problem of this.#earlierProblems.values()) this.#world.report({ kind: "recovered", problem });
    this.#earlierProblems.clear();
    this.#supervisor.recovered();
  }

  #statuses(): Pick<TaskRunnerStatus, "own" | "views"> {
    if (this.#task === undefined) return this.#last;
    const own = this.#task.status();
    return { own, views: this.#task.exchange.views(own) };
  }
}

/** Apart from `#runTask`, whose variables would keep the restored checkpoint in memory for the task's whole life. */
async function restoreTask(
  parts: Omit<TaskParts, "engine">,
  signal: AbortSignal,
): Promise<{ task: Task; sequence: number }> {
  const { world, settings, source, pipeline, fencedStore } = parts;
  const job = { reading: world, settings, pipeline };
  const state = inOrderOf(pipeline, await takeOver({ ...job, source, fencedStore }, signal));
  const restored = await restoreEngine({ ...job, journal: world.journal }, state, signal);
  return { task: new Task({ ...parts, ...restored }, state), sequence: state.sequence };
}
