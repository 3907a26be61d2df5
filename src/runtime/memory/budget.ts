/**
 * `MAX_MEMORY`, for all that one process holds. Each holder reports its size through a `Meter`.
 *
 * Windows cannot wait in Kafka, so they have the first claim, and a job stops if they alone pass the budget. What is
 * queued, for InfluxDB or for a look-up, gets the rest, and reading pauses while that is used up. A queue empties with no
 * further reading, so a pause always ends.
 */

/** `recomputed` are the windows of a repair or an audit. `output` is points, dead letters and parts for other shards. */
export const HOLDERS = ["windows", "recomputed", "output", "lookups", "cache"] as const;
export type Holder = (typeof HOLDERS)[number];

export interface MemoryUsage extends Readonly<Record<Holder, number>> {
  readonly limit: number;
}

export function usedOf(usage: MemoryUsage): number {
  return HOLDERS.reduce((sum, holder) => sum + usage[holder], 0);
}

/** A limit of the process itself is nearly reached. */
export interface Shortage {
  readonly what: string;
  readonly remedy: string;
}

/** The limits that hold whatever the budget is. */
export interface Machine {
  /** The most that may be queued. Events and dead letters lie on V8's heap, which has a limit of its own. */
  readonly queuedBytesMax: number;
  /** `heldBytes` is what the holders report. A process that is filled by other things is not short of memory for them. */
  shortage(heldBytes: number): Shortage | undefined;
}

export interface Meter {
  /** `mayShrink`: the holder is waiting for something after which it will be smaller, with no further reading. */
  report(bytes: number, mayShrink?: boolean): void;
  /** Takes its size out of the budget, for good. */
  close(): void;
}

export interface QuerySize {
  readonly name: string;
  readonly bytes: number;
}

interface Entry {
  readonly holder: Holder;
  readonly queries: (() => readonly QuerySize[]) | undefined;
  bytes: number;
  mayShrink: boolean;
}

/** The queues get this share however large the windows are, so that one bad point or key holds up nothing else. */
const LEAST_QUEUED_SHARE = 1 / 16;
/** Of the queues' room, what slow look-ups leave to the output. */
const OUTPUT_SHARE = 1 / 4;
const WARNING_SHARE = 3 / 4;
const WARNING_PAUSE_MS = 3_600_000;

const BOUNDLESS: Machine = { queuedBytesMax: Infinity, shortage: () => undefined };

export class MemoryBudget {
  readonly limitBytes: number;
  readonly #machine: Machine;
  readonly #entries = new Set<Entry>();
  readonly #bytes: Record<Holder, number> = { windows: 0, recomputed: 0, output: 0, lookups: 0, cache: 0 };
  #warnedAtMs = -Infinity;

  constructor(limitBytes = Infinity, machine = BOUNDLESS) {
    this.limitBytes = limitBytes;
    this.#machine = machine;
  }

  get usage(): MemoryUsage {
    return { limit: this.limitBytes, ...this.#bytes };
  }

  get isQueueFull(): boolean {
    const { output, lookups } = this.#bytes;
    const room = this.#queueRoom();
    return output + lookups >= room || lookups >= (1 - OUTPUT_SHARE) * room;
  }

  /** No more windows should close until some points are written. */
  get isOutputFull(): boolean {
    return this.isQueueFull && this.#bytes.output >= OUTPUT_SHARE * this.#queueRoom();
  }

  /** Whether no holder is about to get smaller. */
  get isSettled(): boolean {
    return ![...this.#entries].some(({ mayShrink }) => mayShrink);
  }

  /** What the windows take. A job's own do not give way to those that are computed again. */
  windowBytes(holder: "windows" | "recomputed"): number {
    return this.#bytes.windows + (holder === "recomputed" ? this.#bytes.recomputed : 0);
  }

  shortage(): Shortage | undefined {
    return this.#machine.shortage(usedOf(this.usage));
  }

  /** The query whose windows take most, over all tasks. */
  largestQuery(holder: Holder): QuerySize | undefined {
    const sizes = new Map<string, number>();
    for (const { queries } of [...this.#entries].filter((entry) => entry.holder === holder)) {
      for (const { name, bytes } of queries?.() ?? []) sizes.set(name, bytes + (sizes.get(name) ?? 0));
    }
    return Array.from(sizes, ([name, bytes]) => ({ name, bytes })).sort((a, b) => b.bytes - a.bytes)[0];
  }

  /** Says yes to one caller an hour, while the windows are near the limit. */
  takeWarning(nowMs: number): boolean {
    const isNear = this.#bytes.windows >= WARNING_SHARE * this.limitBytes;
    if (!isNear || nowMs - this.#warnedAtMs < WARNING_PAUSE_MS) return false;
    this.#warnedAtMs = nowMs;
    return true;
  }

  meter(holder: Holder, queries?: () => readonly QuerySize[]): Meter {
    const entry: Entry = { holder, queries, bytes: 0, mayShrink: false };
    this.#entries.add(entry);
    const report = (bytes: number, mayShrink = false): void => {
      if (!this.#entries.has(entry)) return;
      // Whole numbers add up to exactly nothing again.
      const rounded = Math.ceil(bytes);
      this.#bytes[holder] += rounded - entry.bytes;
      entry.bytes = rounded;
      entry.mayShrink = mayShrink;
    };
    const close = (): void => {
      report(0);
      this.#entries.delete(entry);
    };
    return { report, close };
  }

  #queueRoom(): number {
    const { windows, recomputed, cache } = this.#bytes;
    const room = Math.max(this.limitBytes - windows - recomputed - cache, LEAST_QUEUED_SHARE * this.limitBytes);
    return Math.min(room, this.#machine.queuedBytesMax);
  }
}
