import type { Baseline } from "../status/symptoms.js";

/** A past is a guide once it is this many times as long as its longest gap. */
export const HISTORY_FACTOR = 10;
/** A gap is unusual once it has lasted this many times as long as the longest. */
export const GAP_FACTOR = 4;

/** Something has stopped only if the usual share would have given this many hits meanwhile. */
const EXPECTED_HITS = 20;
const HITS_MIN = 10;

/** What has never happened has had its chance after so many tries and so long. Any one pair will do. */
type Patience = readonly (readonly [misses: number, forMs: number])[];

export interface Expectation {
  readonly ifNever: Patience;
  /** What happened less often than this may also cease, with no alarm. */
  readonly shareMin: number;
  readonly lapseMs: number;
}

/** For a filter or a path: 500 misses in a minute or 100 in ten, or a lapse of 30 s in what a tenth of the events had. */
export const USUAL: Expectation = {
  ifNever: [
    [500, 60_000],
    [100, 600_000],
  ],
  shareMin: 0.1,
  lapseMs: 30_000,
};

/** Follows something that should keep happening, and tells a run of misses that is a fault from one that is usual. */
export class Streak {
  hits: number;
  /** Those since the last hit, and when the first was. */
  misses: number;
  sinceMs: number;
  /** It stays so until the next hit. */
  hasLapsed: boolean;
  #earlierMisses: number;
  #hitAtMs: number | undefined;
  #longest: number;
  #longestMs: number;
  #lapses: number;

  /** Under other settings the present run begins anew. */
  constructor(stored: Baseline = {}, keepsRun = true) {
    this.hits = stored.hits ?? 0;
    this.misses = keepsRun ? (stored.misses ?? 0) : 0;
    this.sinceMs = stored.sinceMs ?? 0;
    this.hasLapsed = keepsRun && stored.hasLapsed === 1;
    this.#earlierMisses = stored.earlierMisses ?? 0;
    this.#hitAtMs = stored.hitAtMs;
    this.#longest = stored.longest ?? 0;
    this.#longestMs = stored.longestMs ?? 0;
    this.#lapses = stored.lapses ?? 0;
  }

  /** Zeros are left out of its JSON. */
  get baseline(): Baseline {
    return {
      hits: this.hits || undefined,
      hitAtMs: this.#hitAtMs,
      earlierMisses: this.#earlierMisses || undefined,
      lapses: this.#lapses || undefined,
      longest: this.#longest || undefined,
      longestMs: this.#longestMs || undefined,
      misses: this.misses || undefined,
      sinceMs: this.misses > 0 ? this.sinceMs : undefined,
      hasLapsed: this.hasLapsed ? 1 : undefined,
    };
  }

  hit(nowMs: number, count = 1): void {
    // One lapse is an incident, which must not hide the next. A second shows that they are usual.
    const isIncident = this.hasLapsed && this.hits > 0 && ++this.#lapses === 1;
    if (this.misses > 0 && !isIncident) {
      this.#earlierMisses += this.misses;
      this.#longest = Math.max(this.#longest, this.misses);
      this.#longestMs = Math.max(this.#longestMs, nowMs - this.sinceMs);
    }
    this.hits += count;
    this.#hitAtMs = nowMs;
    this.misses = 0;
    this.hasLapsed = false;
  }

  miss(nowMs: number, count = 1): void {
    if (this.misses === 0) this.sinceMs = nowMs;
    this.misses += count;
  }

  /** Whether the run has more misses than chance and the past explain, however short a time it has lasted. */
  isUnusual(shareMin: number): boolean {
    const tries = this.hits + this.#earlierMisses;
    const share = this.hits / tries;
    const isEstablished = this.hits >= HITS_MIN && share >= shareMin && tries >= HISTORY_FACTOR * this.#longest;
    return isEstablished && this.misses * share >= EXPECTED_HITS && this.misses >= HISTORY_FACTOR * this.#longest;
  }

  judge({ ifNever, shareMin, lapseMs }: Expectation, nowMs: number): void {
    const lastedMs = nowMs - this.sinceMs;
    this.hasLapsed ||=
      this.hits === 0
        ? ifNever.some(([misses, forMs]) => this.misses >= misses && lastedMs >= forMs)
        : this.isUnusual(shareMin) && lastedMs >= Math.max(lapseMs, GAP_FACTOR * this.#longestMs);
  }
}
