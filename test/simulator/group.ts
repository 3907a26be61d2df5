import { Bell } from "../../src/clock.js";
import { TaskError } from "../../src/errors.js";
import type { Election } from "../../src/job/ports.js";
import type { Host } from "./host.js";

export const SESSION_MS = 8000;
const HEARTBEAT_MS = 400;

/** The election group. The member that has been in it longest owns the task. */
export class Group {
  #members: Host[] = [];
  /** Makes a host ask the group where it stands. */
  readonly #heartbeats = new Map<Host, () => void>();

  get owner(): Host | undefined {
    return this.#members[0];
  }

  /** Ends a member's session. It goes on with a stale lease until it hears of that, and then joins again. */
  evict(host: Host, hearsAfterMs = HEARTBEAT_MS): void {
    this.#members = this.#members.filter((member) => member !== host);
    this.#tell(host, hearsAfterMs);
    if (this.owner) this.#tell(this.owner, HEARTBEAT_MS);
  }

  electionOf(host: Host): Election {
    const bell = new Bell(host.clock);
    let holding: { loss: AbortController; leased: boolean } | undefined;
    const hold = (isOwner: boolean) => {
      if (isOwner) holding ??= { loss: new AbortController(), leased: false };
      else holding?.loss.abort(new TaskError("The task is no longer this replica's."));
      if (!isOwner) holding = undefined;
      bell.ring();
    };
    const refresh = () => {
      if (this.#heartbeats.has(host) && !this.#members.includes(host)) this.#members.push(host);
      return this.owner === host;
    };
    // An answer that was overtaken on its way must not undo a later one.
    const ask = async (what: string, signal: AbortSignal) => {
      const turn = ++turns;
      const isOwner = await host.request(what, signal, () => host.frozenUntilMs < Infinity && refresh());
      if (turn === turns) hold(isOwner);
    };
    let turns = 0;
    return {
      join: (signal) => {
        this.#heartbeats.set(host, () => {
          turns++;
          hold(refresh());
        });
        return ask("join", signal);
      },
      async nextLease(signal) {
        signal.throwIfAborted();
        while (holding === undefined || holding.leased) await bell.wait(3_600_000, signal);
        holding.leased = true;
        const lost = holding.loss.signal;
        return { task: 0, lost, confirm: (own) => ask("confirm", own).then(() => lost.throwIfAborted()) };
      },
      leave: async () => {
        this.#heartbeats.delete(host);
        this.evict(host);
      },
    };
  }

  #tell(host: Host, afterMs: number): void {
    host.clock.after(afterMs, () => this.#heartbeats.get(host)?.());
  }
}
