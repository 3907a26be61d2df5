import type { Rejection, Row } from "../../base/event.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { graceFor } from "../../engine/windows/graces.js";
import { GRACE_ADVISED_MAX_MS } from "../../engine/windows/lateness.js";
import type { Some } from "../../query/definition.js";

const SAMPLES_MAX = 1000;
/** The grace is for this share of the samples, so that one bad clock does not set it. */
const SHARE = 0.9;

/** Measures by how much sampled events are late, for queries that read the same topics. */
export class LatenessSample {
  readonly #queries: Some<QueryEngine>;
  readonly #timeOf: (row: Row) => number | Rejection;
  readonly #graceMs: number;
  /** The grace that each of the latest would have needed. */
  readonly #neededMs: number[] = [];
  #count = 0;
  #countAtLastTake = 0;

  constructor(queries: Some<QueryEngine>, timeOf: (row: Row) => number | Rejection, graceMs: number) {
    this.#queries = queries;
    this.#timeOf = timeOf;
    this.#graceMs = graceMs;
  }

  sample(row: Row): void {
    const { watermarks } = this.#queries[0];
    const partition = watermarks.get(row.record);
    if (partition === undefined || row.record.offset < Math.max(partition.nextOffset, partition.rereadUntil)) return;
    const timeMs = this.#timeOf(row);
    if (typeof timeMs !== "number") return;
    const { closedMs, query } = this.#queries.reduce((a, b) => (b.closedMs > a.closedMs ? b : a));
    let passedMs = partition.watermarkMs;
    if (timeMs < closedMs) {
      // Windows closed without this partition. Event time may have come as far as the next one's end since.
      const newestMs = watermarks.summary(0).newest?.watermarkMs ?? closedMs;
      passedMs = Math.max(passedMs, closedMs, Math.min(newestMs, closedMs + query.definition.windowSlideMs));
    }
    if (timeMs < passedMs) this.#neededMs[this.#count++ % SAMPLES_MAX] = passedMs + this.#graceMs - timeMs;
  }

  /** Nothing unless there are new samples. No grace is advised where most have a wrong time. */
  take(): { neededGraceMs: number | undefined } | undefined {
    if (this.#count === this.#countAtLastTake) return undefined;
    this.#countAtLastTake = this.#count;
    const likely = this.#neededMs.filter((it) => it <= GRACE_ADVISED_MAX_MS).sort((a, b) => a - b);
    if (2 * likely.length < this.#neededMs.length) return { neededGraceMs: undefined };
    return { neededGraceMs: graceFor(likely[Math.floor(SHARE * likely.length)] as number) };
  }
}
