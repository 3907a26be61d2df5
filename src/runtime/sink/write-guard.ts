import { type Clock, sleep } from "../../base/clock.js";

/** A task sends nothing unless its group has confirmed its lease this lately. */
export const LEASE_MS = 5000;
const LEASE_POLL_MS = 100;
/** Beyond this, the oldest two become one. */
const DOUBTS_MAX = 16;

/** A request for points with times from `fromMs` to `toMs` may still be applied, until the clock shows `untilMs`. Stored. */
export interface Doubt {
  readonly fromMs: number;
  readonly toMs: number;
  readonly untilMs: number;
}

/**
 * Keeps the old values of one destination from landing after newer ones. It takes a request to be applied within
 * `timeoutMs` of its failure or never, and one whose sender has lost its lease within that time of its sending.
 */
export class WriteGuard {
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  readonly #ownedAtMs: () => number;
  #doubts: Doubt[] = [];

  /** `ownedAtMs` gives the last time at which the task was surely this process's. */
  constructor(clock: Clock, timeoutMs: number, ownedAtMs = (): number => Infinity) {
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
    this.#ownedAtMs = ownedAtMs;
  }

  /** Those that have not passed. */
  get doubts(): readonly Doubt[] {
    const nowMs = this.#clock.now();
    return (this.#doubts = this.#doubts.filter(({ untilMs }) => untilMs > nowMs));
  }

  get maySend(): boolean {
    return this.#clock.now() - this.#ownedAtMs() < LEASE_MS;
  }

  pause(signal: AbortSignal): Promise<void> {
    return sleep(this.#clock, LEASE_POLL_MS, signal);
  }

  failed(timesMs: readonly number[]): void {
    this.#doubt(timesMs, this.#timeoutMs);
  }

  /** For the points of a restored checkpoint, which its owner may be sending yet. */
  inherit(timesMs: readonly number[]): void {
    this.#doubt(timesMs, LEASE_MS + this.#timeoutMs);
  }

  /** The clock of the earlier owner may have been ahead. */
  restore({ fromMs, toMs, untilMs }: Doubt): void {
    this.#add({ fromMs, toMs, untilMs: Math.min(untilMs, this.#clock.now() + LEASE_MS + this.#timeoutMs) });
  }

  #doubt(timesMs: readonly number[], forMs: number): void {
    let [fromMs, toMs] = [Infinity, -Infinity];
    for (const timeMs of timesMs) {
      if (timeMs < fromMs) fromMs = timeMs;
      if (timeMs > toMs) toMs = timeMs;
    }
    if (fromMs <= toMs) this.#add({ fromMs, toMs, untilMs: this.#clock.now() + forMs });
  }

  #add(doubt: Doubt): void {
    const isCovered = (it: Doubt): boolean =>
      it.fromMs >= doubt.fromMs && it.toMs <= doubt.toMs && it.untilMs <= doubt.untilMs;
    this.#doubts = [...this.doubts.filter((it) => !isCovered(it)), doubt];
    if (this.#doubts.length <= DOUBTS_MAX) return;
    const [a, b, ...rest] = this.#doubts as [Doubt, Doubt, ...Doubt[]];
    const [fromMs, toMs] = [Math.min(a.fromMs, b.fromMs), Math.max(a.toMs, b.toMs)];
    this.#doubts = [{ fromMs, toMs, untilMs: Math.max(a.untilMs, b.untilMs) }, ...rest];
  }
}
