import type { Clock } from "../../base/clock.js";
import type { Value } from "../../base/event.js";
import { textBytes, valueBytes } from "../../base/size.js";

/** Whatever the budget allows. */
const CACHE_BYTES_MAX = 64 * 2 ** 20;
const ENTRY_BYTES = 200;

interface Entry {
  readonly value: Value;
  readonly expiresMs: number;
}

/** Recent answers, in two generations. When the young one holds half of the bound, the old one is dropped. */
export class Cache {
  readonly #clock: Clock;
  readonly #ttlMs: number;
  readonly #generationBytes: number;
  #young = new Map<string, Entry>();
  #old = new Map<string, Entry>();
  #youngBytes = 0;
  #oldBytes = 0;

  constructor(clock: Clock, ttlMs: number, bytesMax = Infinity) {
    this.#generationBytes = Math.min(bytesMax, CACHE_BYTES_MAX) / 2;
    this.#clock = clock;
    this.#ttlMs = ttlMs;
  }

  get sizeBytes(): number {
    return this.#youngBytes + this.#oldBytes;
  }

  get(key: string): Value | undefined {
    const entry = this.#young.get(key) ?? this.#old.get(key);
    return entry && this.#clock.now() < entry.expiresMs ? entry.value : undefined;
  }

  set(key: string, value: Value): void {
    if (this.#ttlMs <= 0) return;
    const bytes = ENTRY_BYTES + textBytes(key) + valueBytes(value, this.#generationBytes);
    if (bytes > this.#generationBytes) return;
    if (this.#youngBytes + bytes > this.#generationBytes) {
      [this.#old, this.#oldBytes] = [this.#young, this.#youngBytes];
      this.#young = new Map();
      this.#youngBytes = 0;
    }
    this.#young.set(key, { value, expiresMs: this.#clock.now() + this.#ttlMs });
    this.#youngBytes += bytes;
  }
}
