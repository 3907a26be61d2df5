import type { GroupResult } from "./aggregates/table.js";

/** What a window has in the place of its table once a stage has worked on it: its groups' finished values. */
export class ResultList {
  readonly #results: readonly GroupResult[];

  constructor(results: readonly GroupResult[]) {
    this.#results = results;
  }

  get size(): number {
    return this.#results.length;
  }

  results(): Iterable<GroupResult> {
    return this.#results;
  }

  release(): void {}
}
