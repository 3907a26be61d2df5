import assert from "node:assert/strict";
import { DamageError } from "../../src/base/errors.js";
import type { NewCheckpoint, StoredCheckpoint } from "../../src/runtime/ports/ports.js";

const CHECKPOINTS_KEPT = 3;

/** A checkpoint, with the stretch of parts that it needs before its last. */
export interface Committed extends StoredCheckpoint {
  readonly from?: number;
  readonly to?: number;
}

/** One task's partition of the checkpoint topic. What is trimmed stays here for the checker. */
export class CheckpointPartition {
  /** Every checkpoint that was committed, oldest first. */
  readonly checkpoints: Committed[] = [];
  readonly parts: Buffer[] = [];
  firstPart = 0;
  /** Where each checkpoint starts, by its sequence. */
  readonly #starts = new Map<number, number>();
  #pending: number[] = [];
  #isAbandoned = false;

  /** Parts that no checkpoint has followed are aborted, unless their transaction was committed to make way for another. */
  fence(areCommitted: boolean): void {
    if (areCommitted) this.#isAbandoned ||= this.#pending.length > 0;
    else this.parts.length -= this.#pending.length;
    this.#pending = [];
  }

  append(bytes: Buffer): void {
    this.#pending.push(this.parts.push(bytes) - 1);
  }

  commit({ sequence, bytes, base = sequence }: NewCheckpoint): Committed {
    assert(!this.#isAbandoned || base === sequence, "a delta follows the parts of an unfinished checkpoint");
    this.append(bytes);
    this.#starts.set(sequence, this.#pending[0]!);
    const [from, to] = [this.#starts.get(base)!, this.parts.length - 1];
    [this.#pending, this.#isAbandoned] = [[], false];
    const earlier = from < to ? this.#earlier(from, to, async (read) => read(), false) : undefined;
    this.checkpoints.push({ sequence, bytes, earlier, from, to });
    return this.checkpoints.at(-1)!;
  }

  /** Up to where the partition may be trimmed now. */
  get neededFrom(): number {
    return Math.min(...this.checkpoints.slice(-CHECKPOINTS_KEPT).map(({ from = 0 }) => from));
  }

  /** The last checkpoint. Each few of its earlier parts are fetched through `request`. */
  last(request: <T>(read: () => T) => Promise<T>): StoredCheckpoint | undefined {
    const last = this.checkpoints.at(-1);
    if (last === undefined) return undefined;
    const { sequence, bytes, from = 0, to = 0 } = last;
    const earlier = from < to ? this.#earlier(from, to, request, true) : undefined;
    return { sequence, bytes, earlier, hasAbandonedParts: this.#isAbandoned };
  }

  #earlier(from: number, to: number, request: <T>(read: () => T) => Promise<T>, seesTrims: boolean) {
    const step = Math.ceil((to - from) / 2);
    const read = (at: number) =>
      seesTrims && at < this.firstPart
        ? new DamageError(`The parts before ${this.firstPart} are gone.`)
        : this.parts.slice(at, Math.min(at + step, to));
    return {
      async *[Symbol.asyncIterator]() {
        for (let at = from; at < to; at += step) yield* (await request(() => read(at))) as Buffer[];
      },
    };
  }
}
