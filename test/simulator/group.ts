import { Notifier } from "../../src/base/clock.js";
import { TaskError } from "../../src/base/errors.js";
import type { Election } from "../../src/runtime/ports/ports.js";
import { assignTasks } from "../../src/connectors/kafka/group/assigner.js";
import type { Host } from "./host.js";

export const SESSION_MS = 8000;
const HEARTBEAT_MS = 400;

/** The election group. Of two members with equal claims, the one that has been in it longer wins. */
export class Group {
  /** Each with its tasks. */
  #members = new Map<Host, readonly number[]>();
  #taskCount = 1;
  /** Makes a host ask the group where it stands. */
  readonly #heartbeats = new Map<Host, () => void>();

  /** Stops the confirmations of the leases that a host has just lost. */
  readonly #lapses = new Map<Host, () => void>();

  get owners(): Host[] {
    return [...this.#members].flatMap(([host, tasks]) => (tasks.length > 0 ? [host] : []));
  }

  tasksOf(host: Host): readonly number[] {
    return this.#members.get(host) ?? [];
  }

  /** Ends a member's session. It goes on with stale leases until it hears of that, and then joins again. */
  evict(host: Host, hearsAfterMs = HEARTBEAT_MS): void {
    this.#members.delete(host);
    this.#lapses.get(host)?.();
    this.#tell(host, hearsAfterMs);
    this.#assign();
  }

  electionOf(host: Host, taskCount: number): Election {
    const notifier = new Notifier(host.clock);
    const holdings = new Map<number, { loss: AbortController; leased: boolean; lapses: number; lostAtMs?: number }>();
    const lapse = () => {
      for (const [task, holding] of holdings)
        if (!this.tasksOf(host).includes(task)) holding.lostAtMs ??= host.clock.now();
    };
    this.#lapses.set(host, lapse);
    const hold = (tasks: readonly number[]) => {
      for (const [task, { loss }] of holdings) {
        if (tasks.includes(task)) continue;
        holdings.delete(task);
        loss.abort(new TaskError("The task is no longer this replica's."));
      }
      for (const task of tasks)
        if (!holdings.has(task)) holdings.set(task, { loss: new AbortController(), leased: false, lapses: 0 });
      for (const it of holdings.values())
        if (it.lostAtMs !== undefined) Object.assign(it, { lapses: it.lapses + 1, lostAtMs: undefined });
      lapse();
      notifier.notify();
    };
    const refresh = () => {
      if (!this.#heartbeats.has(host) || this.#members.has(host) || host.frozenUntilMs === Infinity) {
        return this.tasksOf(host);
      }
      if (this.#members.size > 0 && taskCount !== this.#taskCount) return new TaskError("It has another SHARDS.");
      this.#taskCount = taskCount;
      this.#members.set(host, []);
      this.#assign(host);
      return this.tasksOf(host);
    };
    // An answer that was overtaken on its way must not undo a later one.
    const ask = async (what: string, signal: AbortSignal) => {
      const turn = ++turns;
      const tasks = await host.request(what, signal, refresh);
      if (turn === turns) hold(tasks);
    };
    let turns = 0;
    return {
      join: (signal) => {
        this.#heartbeats.set(host, () => {
          turns++;
          const tasks = refresh();
          hold(tasks instanceof TaskError ? [] : tasks);
        });
        return ask("join", signal);
      },
      async nextLease(signal) {
        for (signal.throwIfAborted(); ; await notifier.wait(3_600_000, signal)) {
          const [task, holding] = [...holdings].find(([, { leased }]) => !leased) ?? [];
          if (task === undefined || holding === undefined) continue;
          holding.leased = true;
          const lost = holding.loss.signal;
          return {
            task,
            lost,
            confirmation: () => ({ confirmedAtMs: holding.lostAtMs ?? host.clock.now(), lapses: holding.lapses }),
            confirm: (own) => ask("confirm", own).then(() => lost.throwIfAborted()),
          };
        }
      },
      leave: async () => {
        this.#heartbeats.delete(host);
        this.evict(host);
      },
    };
  }

  /** The member that is asking needs no telling. */
  #assign(asking?: Host): void {
    const members = [...this.#members];
    const claims = members.map(([{ name }, tasks], at) => ({
      memberId: name,
      tasks,
      generation: -at,
      expelled: false,
    }));
    const assigned = assignTasks(this.#taskCount, claims);
    for (const [host, before] of members) {
      const tasks = assigned.get(host.name)!;
      this.#members.set(host, tasks);
      this.#lapses.get(host)?.();
      if (host !== asking && tasks.join() !== before.join()) this.#tell(host, HEARTBEAT_MS);
    }
  }

  #tell(host: Host, afterMs: number): void {
    host.clock.after(afterMs, () => this.#heartbeats.get(host)?.());
  }
}
