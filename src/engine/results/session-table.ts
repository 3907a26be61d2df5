import { NO_GROUP } from "../../query/aggregates/groups.js";
import { Key } from "../../query/aggregates/key.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import { TimeSpanColumn } from "../../query/aggregates/time-span.js";

/** A table of a session query, whose groups know their first and last time. */
export class SessionTable {
  readonly table: GroupTable;
  /** That of all a group's events. One with a filter is sorted after it. */
  readonly times: TimeSpanColumn;
  readonly #groups: GroupTable["content"]["groups"];
  readonly #key = new Key();

  constructor(table: GroupTable) {
    const { groups, columns } = table.content;
    this.table = table;
    this.times = columns.find((column) => column instanceof TimeSpanColumn) as TimeSpanColumn;
    this.#groups = groups;
  }

  /** It is valid until the next call. */
  seriesOf(group: number): Key {
    return this.#groups.keyOf(group, this.#key);
  }

  /** Gives `NO_GROUP` unless the series has a group here whose last event is at this time or later. */
  findSince(series: Key, timeMs: number): number {
    const group = this.#groups.find(series);
    return group !== NO_GROUP && this.times.lastMs(group) >= timeMs ? group : NO_GROUP;
  }
}
