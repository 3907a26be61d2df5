import type { JobEvent } from "../../runtime/status/events.js";
import { ProblemWatch } from "../../runtime/status/problem-watch.js";
import { type Problem, problemKey } from "../../runtime/status/status.js";
import type { ReplicaStatus } from "../../runtime/task/replica.js";

/**
 * Makes one problem of what several of a replica's shards have in common. It begins with the first of them and ends with
 * the last. All other events pass as they are.
 */
export class SharedProblems {
  readonly #report: (event: JobEvent) => void;
  readonly #moved: (key: string) => void;
  readonly #open = new Map<string, { readonly first: Problem; readonly shards: Map<number, Problem> }>();
  #silence: ProblemWatch | undefined;

  /** `moved` learns the key of a problem that is no longer this replica's, though it may not be over. */
  constructor(report: (event: JobEvent) => void, moved: (key: string) => void) {
    this.#report = report;
    this.#moved = moved;
  }

  hear(event: JobEvent): void {
    const { shard } = event;
    if (shard === undefined) return this.#report(event);
    if (event.kind === "problem") return this.#began(shard, event.problem);
    if (event.kind === "recovered") return this.#ended(shard, problemKey(event.problem));
    if (event.kind === "restart" || event.kind === "handedOver") {
      // The task that had these is gone, and will not tell of their end.
      for (const [key, { first, shards }] of this.#open) {
        if (first.about !== "task") shards.delete(shard);
        if (shards.size > 0 || event.kind === "restart") continue;
        this.#open.delete(key);
        this.#moved(key);
      }
    }
    this.#report(event);
  }

  /** No task tells of a shard that is silent, so call this about once a second. */
  tick({ role, task }: ReplicaStatus): void {
    if (role === "owner" && task?.shards !== undefined) {
      (this.#silence ??= new ProblemWatch(this.#report)).update(task.problems.filter(({ about }) => about === "shard"));
    } else if (role === "standby" && this.#silence !== undefined) {
      this.#silence = undefined;
      this.#moved("shard");
    }
  }

  #began(shard: number, problem: Problem): void {
    const key = problemKey(problem);
    const open = this.#open.get(key) ?? { first: problem, shards: new Map<number, Problem>() };
    const isKnown = [...open.shards.values()].some(({ remedy }) => remedy === problem.remedy);
    this.#open.set(key, open);
    open.shards.set(shard, problem);
    if (!isKnown) this.#report({ kind: "problem", problem });
  }

  #ended(shard: number, key: string): void {
    const open = this.#open.get(key);
    open?.shards.delete(shard);
    if (open === undefined || open.shards.size > 0) return;
    this.#open.delete(key);
    this.#report({ kind: "recovered", problem: open.first });
  }
}
