import type { Reason } from "../../../base/event.js";
import type { TaskStatus } from "../../../runtime/status/status.js";

function countsIn({ ledger, retries, duplicates = 0 }: TaskStatus): Record<Count, number> {
  return { ...ledger, retries, duplicates };
}

const COUNTS = [
  "events",
  "aggregated",
  "filtered",
  "late",
  "rejected",
  "partial",
  "written",
  "refused",
  "retries",
  "duplicates",
] as const;
type Count = (typeof COUNTS)[number];

/**
 * The work of this process. The ledger belongs to the job: a restore moves it back, or forward by what another replica
 * did, and a replay moves counts between outcomes. So only its rises within one task are added up.
 */
export class Totals {
  readonly counts = Object.fromEntries(COUNTS.map((name) => [name, 0])) as Record<Count, number>;
  readonly deadLetters: Partial<Record<Reason, number>> = {};
  windowsClosed = 0;
  windowsRepaired = 0;
  checkpoints = 0;
  restarts = 0;
  /** By shard. */
  readonly #last = new Map<number, Record<Count, number>>();

  /** It takes a task's own status, and not the whole job's. The first only marks where the task began. */
  follow(shard: number, task: TaskStatus): void {
    const now = countsIn(task);
    const last = this.#last.get(shard) ?? now;
    for (const name of COUNTS) this.counts[name] += Math.max(0, now[name] - last[name]);
    this.#last.set(shard, now);
  }

  endTask(shard: number, final: TaskStatus | undefined): void {
    if (final !== undefined && this.#last.has(shard)) this.follow(shard, final);
    this.#last.delete(shard);
  }
}
