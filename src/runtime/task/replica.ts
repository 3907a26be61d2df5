import type { Settings } from "../../config/settings.js";
import { isAbort } from "../../base/errors.js";
import { jobStatus, newestViews } from "../shard/status.js";
import { commandsEnd } from "../commands/command-reader.js";
import type { Lease } from "../ports/ports.js";
import { refuseMisfit } from "../recovery/recover.js";
import type { Problem, TaskStatus } from "../status/status.js";
import { Supervisor } from "./supervisor.js";
import type { Mode } from "../source/partition-discovery.js";
import { TaskRunner, type TaskRunnerStatus } from "./task-runner.js";
import type { World } from "../ports/world.js";

export interface ReplicaStatus {
  /** With several tasks, that of the one that has come furthest. */
  readonly role: "starting" | "standby" | "restoring" | "owner" | "restarting" | "stopped";
  /** Whether the replica has joined its group. */
  readonly joined: boolean;
  /** What made a task restart, until a new one runs. */
  readonly problem: Problem | undefined;
  /** Since when its group has not answered. */
  readonly unheardSinceMs?: number | undefined;
  /** The whole job's, as a running task sees it, or as the last one that ran here did. */
  readonly task: TaskStatus | undefined;
  /** The tasks that it holds, or held when it stopped, in order. */
  readonly tasks: readonly TaskRunnerStatus[];
  /** How much of a file has been read, from 0 to 1. */
  readonly fractionRead: number | undefined;
}

/** Whether the replica runs task 0, whose owner runs the background services of the whole job. */
export function leads({ role, tasks: [first] }: ReplicaStatus): boolean {
  return role === "owner" && first?.shard === 0 && first.role === "owner";
}

/** One process of a job: it stands by, and runs the tasks that the group gives it. */
export class Replica {
  readonly #world: World;
  readonly #settings: Settings;
  readonly #mode: Mode;
  /** Asks for a last checkpoint and an end. */
  readonly #stop = new AbortController();
  /** Ends everything at once. */
  readonly #abort = new AbortController();
  readonly #joining: Supervisor;
  readonly #runners = new Map<number, { readonly runner: TaskRunner; readonly ended: Promise<void> }>();
  #joined = false;
  #hasEnded = false;
  #commandsEndAtStart = 0;
  #failure: PromiseRejectedResult | undefined;
  #cancelDeadline: (() => void) | undefined;

  constructor(world: World, settings: Settings, mode: Mode) {
    this.#world = world;
    this.#settings = settings;
    this.#mode = mode;
    this.#joining = new Supervisor(world, settings, this.#stop.signal);
  }

  /** Whether its tasks ran to their end here, so that their last status is what was stored. */
  get endedCleanly(): boolean {
    // The group may have given it a task just as it stopped.
    const begun = [...this.#runners.values()].filter(({ runner }) => runner.status().own !== undefined);
    return begun.length > 0 && begun.every(({ runner }) => runner.endedCleanly);
  }

  /** Whether it was ended at once: by `SHUTDOWN_TIMEOUT`, by `abort` or by a fault. */
  get wasAborted(): boolean {
    return this.#abort.signal.aborted;
  }

  status(): ReplicaStatus {
    const tasks = [...this.#runners.values()].map(({ runner }) => runner.status()).sort((a, b) => a.shard - b.shard);
    const having = (role: TaskRunnerStatus["role"]): TaskRunnerStatus | undefined =>
      tasks.find((it) => it.role === role);
    const furthest = having("owner") ?? having("restarting") ?? having("restoring");
    const views = tasks.flatMap((it) => (it.role === furthest?.role && it.views.length > 0 ? [it.views] : []));
    const idle = this.#joined ? "standby" : this.#joining.isWaiting ? "restarting" : "starting";
    return {
      role: this.#hasEnded ? "stopped" : (furthest?.role ?? idle),
      joined: this.#joined,
      problem: this.#joining.problem ?? tasks.find(({ problem }) => problem !== undefined)?.problem,
      unheardSinceMs: this.#world.election?.unheardSinceMs,
      task: views.length > 0 ? jobStatus(newestViews(views), this.#world.clock.now()) : furthest?.own,
      tasks,
      fractionRead: this.#runners.get(0)?.runner.fractionRead,
    };
  }

  /** Makes `run` take a last checkpoint and return, within `SHUTDOWN_TIMEOUT`. */
  stop(): void {
    if (this.#stop.signal.aborted || this.#hasEnded) return;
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
    const [outcome] = await Promise.allSettled([this.#takeTasks()]);
    if (outcome.status === "rejected" && !isAbort(outcome.reason, this.#stop.signal)) this.#fail(outcome);
    await Promise.all([...this.#runners.values()].map(({ ended }) => ended));
    this.#hasEnded = true;
    this.#cancelDeadline?.();
    await this.#world.election?.leave();
    if (this.#failure !== undefined) throw this.#failure.reason;
  }

  async #takeTasks(): Promise<void> {
    const { election } = this.#world;
    const stop = this.#stop.signal;
    await this.#joining.run(() => this.#join(stop), stop);
    this.#joining.recovered();
    if (election === undefined) return this.#own(undefined);
    this.#world.report({ kind: "standby", deposed: false });
    for (;;) {
      const lease = await election.nextLease(stop);
      // It may have lost this task only a moment ago.
      await this.#runners.get(lease.task)?.ended;
      stop.throwIfAborted();
      this.#own(lease);
    }
  }

  async #join(signal: AbortSignal): Promise<void> {
    const { election, journal } = this.#world;
    // Before joining, so that a bad deploy cannot unseat a healthy owner.
    if (election) await refuseMisfit(this.#world, this.#settings, signal);
    if (journal) this.#commandsEndAtStart = await commandsEnd(journal, signal);
    await election?.join(signal);
    this.#joined = true;
  }

  /** A task that ends, other than by the loss of its lease, ends the replica. */
  #own(lease: Lease | undefined): void {
    const [settings, mode, task] = [this.#settings, this.#mode, lease?.task ?? 0];
    const world = settings.shards > 1 ? reportingAs(task, this.#world) : this.#world;
    const signals = { stop: this.#stop.signal, abort: this.#abort.signal };
    const runner = new TaskRunner(
      { world, settings, mode, commandsEndAtStart: this.#commandsEndAtStart, ...signals },
      lease,
    );
    const ended = Promise.allSettled([runner.run()]).then(([outcome]) => {
      if (outcome.status === "rejected") return this.#fail(outcome);
      if (outcome.value) return this.stop();
      world.report({ kind: "handedOver" });
      this.#runners.delete(task);
      if (this.#runners.size === 0) this.#world.report({ kind: "standby", deposed: true });
    });
    this.#runners.set(task, { runner, ended });
  }

  #fail(failure: PromiseRejectedResult): void {
    this.#failure ??= failure;
    this.abort();
  }
}

/** The same ports, with each event saying which shard it happened in. */
function reportingAs(shard: number, world: World): World {
  return { ...world, report: (event) => world.report({ ...event, shard }) };
}
