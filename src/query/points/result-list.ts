import type { GroupResult } from "../aggregates/table.js";
import type { Point } from "./points.js";

/** What a window has in the place of its table once a stage has worked on it: its groups' finished values. */
export class ResultList {
  /** The rows that an outer query has left out, each as a point with no field. */
  readonly refused: readonly Point[];
  readonly #results: readonly GroupResult[];

  constructor(results: readonly GroupResult[], refused: readonly Point[] = []) {
    this.refused = refused;
    this.#results = results;
  }

  get size(): number {
    return this.#results.length + this.refused.length;
  }

  results(): Iterable<GroupResult> {
    return this.#results;
  }

  release(): void {}
}
