import type { QueryInput } from "../input/input.js";
import type { WaitingEvent } from "../operator/lookups.js";
import { endOfWindowAt, lastEndBy, type WindowAssigner } from "../windows/assigner.js";

/**
 * With `ALLOWED_LATENESS` a window has *passed* when it would otherwise close, and stays open. This says how far that has
 * come, and whether the points of those windows may be written.
 */
export class PassedTime {
  /** The end of the last window that has passed. */
  throughMs: number;
  /** The same, once the open windows have every event that the points of an earlier run may have had. */
  wholeThroughMs = -Infinity;
  /** No window that ends later passes. */
  horizonMs = Infinity;
  /** Until when the stages owe points for the windows that have passed. */
  owedMs = -Infinity;
  /** What is left of that if the input ends. */
  finalOwedMs = -Infinity;
  readonly #input: QueryInput;
  readonly #assigner: WindowAssigner;
  /** The events whose look-ups stand between `throughMs` and `#nextMs`. Later ones do not, or it might never move. */
  #awaited: WaitingEvent[] | undefined;
  #nextMs = -Infinity;

  constructor(input: QueryInput, assigner: WindowAssigner, throughMs: number) {
    this.throughMs = throughMs;
    this.#input = input;
    this.#assigner = assigner;
  }

  /** Event time has come this far. */
  advance(reachedMs: number): void {
    const { waiting } = this.#input;
    if (this.#awaited === undefined && this.#isRereading()) return;
    const endMs = lastEndBy(this.#assigner, Math.min(reachedMs, this.horizonMs));
    for (this.#awaited ??= [...waiting]; ;) {
      while (this.#awaited.length > 0 && !waiting.has(this.#awaited.at(-1) as WaitingEvent)) this.#awaited.pop();
      if (this.#awaited.length > 0) return;
      this.throughMs = Math.max(this.throughMs, this.#nextMs);
      // It may have been stored under windows of another shape.
      this.wholeThroughMs = lastEndBy(this.#assigner, this.throughMs);
      if (endMs <= this.throughMs) return;
      this.#nextMs = endMs;
      this.#awaited = [...waiting].filter((event) => this.#holdsBack(event));
    }
  }

  #holdsBack({ replay, firstStartMs, timeMs }: WaitingEvent): boolean {
    const assigner = this.#assigner;
    if (replay !== undefined || assigner.end(assigner.lastStartingBy(timeMs)) <= this.throughMs) return false;
    return endOfWindowAt(assigner, firstStartMs) <= this.#nextMs;
  }

  #isRereading(): boolean {
    const { watermarks, cutovers } = this.#input;
    return watermarks.all.some(({ name, presence, nextOffset, endOffset, rereadUntil, writtenUntil }) => {
      const until = Math.min(endOffset, Math.max(rereadUntil, writtenUntil, cutovers.readUntil(name)));
      return presence !== "gone" && nextOffset < until;
    });
  }
}
