/**
 * A recompute with other windows can cut a session, which no replay can then change. Each command rules that out before it
 * is posted, but the other may be posted meanwhile. The topic's order tells, so all shards and owners agree.
 */
import type { Command, RecomputeCommand } from "./commands.js";

export function mayCutSessions(command: Command): command is RecomputeCommand & { readonly seenOffset: number } {
  return command.kind === "recompute" && command.seenOffset !== undefined;
}

export class Crossings {
  /** Of the last replay of an event, and of the last recompute that may have cut a session. */
  #replayOffset = -1;
  #cutOffset = -1;

  /** Give it every command in turn. It says whether this one's sender had not seen an earlier one of the other kind. */
  isCrossed(command: Command, offset: number): boolean {
    if (command.kind === "replay" && command.letter.origin !== undefined) {
      this.#replayOffset = offset;
      return this.#cutOffset >= (command.seenOffset ?? Infinity);
    }
    if (!mayCutSessions(command)) return false;
    if (this.#replayOffset >= command.seenOffset) return true;
    this.#cutOffset = offset;
    return false;
  }
}
