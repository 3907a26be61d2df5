import assert from "node:assert/strict";
import type { Row } from "../../base/event.js";
import type { EventIds } from "../../query/events/event-ids.js";
import type { QueryInput } from "./input.js";
import type { EventTimes } from "../operator/operator.js";
import type { DuplicateFilter } from "../duplicates/filter.js";

interface Group {
  readonly filter: DuplicateFilter;
  readonly inputs: readonly QueryInput[];
}

/** Tells the queries when the event that they are given is a duplicate. They then treat it as one that `WHERE` drops. */
export class DuplicateMarks {
  readonly #all: readonly Group[];
  /** The queries that take the delivery, and the groups that have any of them. */
  #taking: readonly QueryInput[] = [];
  #groups: readonly Group[] = [];

  constructor(inputs: readonly QueryInput[]) {
    const filters = inputs.map((it) => it.duplicates ?? assert.fail("nothing tells a query its duplicates"));
    this.#all = [...new Set(filters)].map((filter) => {
      return { filter, inputs: inputs.filter(({ duplicates }) => duplicates === filter) };
    });
  }

  begin(taking: readonly QueryInput[], nowMs: number): void {
    this.#taking = taking;
    this.#groups = this.#all.filter(({ filter }) => {
      const partitions = taking.filter(({ duplicates }) => duplicates === filter).map(({ partition }) => partition);
      if (partitions.length > 0) filter.begin(partitions, nowMs);
      return partitions.length > 0;
    });
  }

  /** Says whether `clear` must follow. An event that no query of a group is `judging` displaces no other there. */
  mark(row: Row, times: EventTimes, judging: readonly QueryInput[]): boolean {
    let isMarked = false;
    for (let at = 0; at < this.#groups.length; at++) {
      const { filter, inputs } = this.#groups[at] as Group;
      if (judging !== this.#taking && !hasAny(judging, filter)) continue;
      if (!filter.isDuplicate(row, times)) continue;
      setMarks(inputs, true);
      isMarked = true;
    }
    return isMarked;
  }

  clear(): void {
    for (const { inputs } of this.#groups) setMarks(inputs, false);
  }

  end(untilOffset: number): void {
    for (const { filter } of this.#groups) filter.end(untilOffset);
  }
}

function hasAny(inputs: readonly QueryInput[], filter: DuplicateFilter): boolean {
  return inputs.some(({ duplicates }) => duplicates === filter);
}

function setMarks(inputs: readonly QueryInput[], isDuplicate: boolean): void {
  for (const { query } of inputs) (query.ids as EventIds).isDuplicate = isDuplicate;
}
