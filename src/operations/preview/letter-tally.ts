import type { Reason } from "../../base/event.js";
import { type DeadLetter, queriesOf } from "../../engine/ledger/dead-letter.js";

export interface LetterCount {
  readonly count: number;
  readonly first: DeadLetter;
  /** Each of them refused that many events for the first letter's reason, beginning with its event. */
  readonly queries: readonly string[];
}

/** Counts dead letters by reason and query. It keeps one letter for each such pair. */
export class LetterTally {
  readonly #counts = new Map<Reason, Map<string, { count: number; readonly first: DeadLetter }>>();

  add(letter: DeadLetter): void {
    let byQuery = this.#counts.get(letter.reason);
    if (byQuery === undefined) this.#counts.set(letter.reason, (byQuery = new Map<string, never>()));
    for (const query of queriesOf(letter)) {
      const seen = byQuery.get(query) ?? { count: 0, first: letter };
      seen.count++;
      byQuery.set(query, seen);
    }
  }

  /** Queries that fared alike share an entry. */
  counts(): LetterCount[] {
    const all: { count: number; first: DeadLetter; queries: string[] }[] = [];
    for (const [query, { count, first }] of [...this.#counts.values()].flatMap((byQuery) => [...byQuery])) {
      const same = all.find((it) => it.first === first && it.count === count);
      if (same === undefined) all.push({ count, first, queries: [query] });
      else same.queries.push(query);
    }
    return all;
  }
}
