import { formatSize } from "../../base/format.js";
import type { Engine } from "../../engine/engine.js";
import type { Enricher } from "../enrich/enricher.js";
import type { MemoryBudget, Meter, QuerySize } from "./budget.js";

export const SMALLER_WINDOWS =
  "a shorter window, grace or lateness, fewer groups, or approx_distinct in place of count_distinct";

/** Once windows take this share of the budget, the large queries read no partition ahead of the others. */
const ALIGNED_SHARE = 1 / 8;
/** The library takes a step for each event. */
const MEASURE_WORK_MIN = 16;

export interface EngineMemoryParts {
  readonly engine: Engine;
  readonly budget: MemoryBudget;
  readonly holder: "windows" | "recomputed";
  readonly enricher: Pick<Enricher<unknown>, "cacheBytes" | "heldBytes"> | undefined;
  /** What a query's windows take outside its engine. */
  readonly elsewhere?: ((query: number) => number) | undefined;
}

/** Reports what an engine holds, and says what the budget asks of it. */
export class EngineMemory {
  /** Set where it cannot go on: the cause, and the ways out. */
  excess: string | undefined;
  readonly #parts: EngineMemoryParts;
  readonly #meters: Readonly<Record<"windows" | "lookups" | "cache", Meter>>;
  #sizes: readonly QuerySize[] = [];
  /** With the ids of `DEDUPLICATE_BY`, which likewise go only as event time moves on. */
  #windowBytes = 0;
  #idBytes = 0;
  /** Measuring looks at every window, so it waits until as many events and steps have passed. */
  #measureAt = 0;
  #steps = 0;

  constructor(parts: EngineMemoryParts) {
    const { budget, holder } = parts;
    this.#parts = parts;
    const windows = budget.meter(holder, () => this.#sizes);
    this.#meters = { windows, lookups: budget.meter("lookups"), cache: budget.meter("cache") };
  }

  get pausesReading(): boolean {
    const { engine, budget, holder } = this.#parts;
    // A job could keep the queues full for ever, so a recomputation waits for its own look-ups alone.
    return this.#isOver || (budget.isQueueFull && (holder === "windows" || engine.waiting > 0));
  }

  /** A query's windows, as last measured. */
  bytesOf(query: number): number {
    return this.#sizes[query]?.bytes ?? 0;
  }

  /** Call it once all windows have closed that could. `isIdle`: the step has read nothing and closed nothing. */
  update(isIdle: boolean, hasRoom: boolean): void {
    const { engine, budget, holder, enricher } = this.#parts;
    const work = ++this.#steps + engine.ledger.events.events;
    const measures = isIdle || work >= this.#measureAt;
    if (measures) this.#measure(work);
    const mayShrink = !hasRoom || engine.waiting > 0 || engine.queries.some(({ chain }) => !chain.takesWindows);
    const waitingBytes = engine.queries.reduce((sum, { input }) => sum + input.waitingBytes, 0);
    this.#meters.windows.report(this.#windowBytes, mayShrink);
    this.#meters.lookups.report(waitingBytes + (enricher?.heldBytes ?? 0));
    this.#meters.cache.report(enricher?.cacheBytes ?? 0);
    if (!measures || engine.finished) return;
    this.#align();
    const shortage = budget.shortage();
    if (shortage !== undefined) {
      this.excess = `${shortage.what} ${this.#largest()} ${shortage.remedy} Or use ${SMALLER_WINDOWS}.`;
    } else if (isIdle && this.#isOver && (holder === "windows" ? budget.isSettled : !mayShrink)) {
      this.excess = `${this.describe()} Raise MAX_MEMORY, or use ${SMALLER_WINDOWS}.`;
    }
  }

  describe(): string {
    const { budget, holder } = this.#parts;
    const what = holder === "windows" ? "The open windows" : "With the windows to compute again, all windows";
    const [used, limit] = [budget.windowBytes(holder), budget.limitBytes].map(formatSize);
    return `${what} ${this.#isOver ? "have passed" : `take ${used} of`} MAX_MEMORY (${limit}). ${this.#largest()}`;
  }

  close(): void {
    for (const meter of Object.values(this.#meters)) meter.close();
  }

  get #isOver(): boolean {
    const { budget, holder } = this.#parts;
    return budget.windowBytes(holder) > budget.limitBytes;
  }

  #measure(work: number): void {
    const { engine, elsewhere } = this.#parts;
    this.#sizes = engine.queries.map(({ name, sizeBytes }, at) => ({
      name,
      bytes: sizeBytes + (elsewhere?.(at) ?? 0),
    }));
    this.#idBytes = engine.deduplicators.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
    this.#windowBytes = this.#sizes.reduce((sum, { bytes }) => sum + bytes, this.#idBytes);
    this.#measureAt = engine.queries.reduce((sum, { operator }) => sum + operator.openWindows, work + MEASURE_WORK_MIN);
  }

  /** A small query of short windows would only make the partitions take turns more often. */
  #align(): void {
    const { engine, budget, holder } = this.#parts;
    const isTight = budget.windowBytes(holder) >= ALIGNED_SHARE * budget.limitBytes;
    const largeFromBytes = (this.#windowBytes - this.#idBytes) / engine.queries.length / 2;
    engine.queries.forEach((query, at) => (query.readsAhead = !isTight || this.bytesOf(at) < largeFromBytes));
  }

  #largest(): string {
    const { name, bytes } = this.#parts.budget.largestQuery(this.#parts.holder) as QuerySize;
    const ids = ` The ids of DEDUPLICATE_BY take ${formatSize(this.#idBytes)}, and less with a shorter DEDUPLICATE_WITHIN.`;
    return `Those of query ${name} take ${formatSize(bytes)}.${this.#idBytes > 0 ? ids : ""}`;
  }
}
