import type { Clock } from "../../base/clock.js";
import type { Value } from "../../base/event.js";

/** By the estimate of `weightBytes`. */
const CACHE_BYTES_MAX = 64 * 2 ** 20;
const ENTRY_BYTES = 128;
const MEMBER_BYTES = 32;

interface Entry {
  readonly value: Value;
  readonly expiresMs: number;
}

/** Recent answers, in two generations. When the young one holds half of the bound, the old one is dropped. */
export class Cache {
  readonly #clock: Clock;
  readonly #ttlMs: number;
  #young = new Map<string, Entry>();
  #old = new Map<string, Entry>();
  #youngBytes = 0;

  constructor(clock: Clock, ttlMs: number) {
    this.#clock = clock;
    this.#ttlMs = ttlMs;
  }

  get(key: string): Value | undefined {
    const entry = this.#young.get(key) ?? this.#old.get(key);
    return entry && this.#clock.now() < entry.expiresMs ? entry.value : undefined;
  }

  set(key: string, value: Value): void {
    if (this.#ttlMs <= 0) return;
    const bytes = ENTRY_BYTES + 2 * key.length + weightBytes(value);
    if (bytes > CACHE_BYTES_MAX / 2) return;
    if (this.#youngBytes + bytes > CACHE_BYTES_MAX / 2) {
      this.#old = this.#young;
      this.#young = new Map();
      this.#youngBytes = 0;
    }
    this.#young.set(key, { value, expiresMs: this.#clock.now() + this.#ttlMs });
    this.#youngBytes += bytes;
  }
}

/** Roughly what a value takes in memory. It stops at the bound, so it ends on a cycle too. */
function weightBytes(root: Value): number {
  let bytes = 0;
  const open = [root];
  while (open.length > 0 && bytes <= CACHE_BYTES_MAX) {
    const value = open.pop();
    if (typeof value === "string") bytes += 2 * value.length;
    if (typeof value !== "object" || value === null) continue;
    for (const [name, member] of Object.entries(value)) {
      bytes += MEMBER_BYTES + name.length;
      open.push(member);
    }
  }
  return bytes;
}
