import type { Row } from "../../base/event.js";
import type { EventTimes } from "../operator/operator.js";
import type { Partition } from "../watermarks/partition.js";
import type { RuleLog } from "./drop-log.js";
import type { PartitionLog } from "./partition-log.js";

/** Tells the front end which events are duplicates, for the queries that share it. */
export interface DuplicateFilter {
  /** A delivery follows. Its partition is given as each of those queries has it that take it. */
  begin(partitions: readonly Partition[], nowMs: number): void;
  isDuplicate(row: Row, times: EventTimes): boolean;
  /** The delivery has been taken up to this offset. */
  end(untilOffset: number): void;
  /** A replayed event that counts, and so makes duplicates of later copies. */
  noteReplay?(row: Row, timeMs: number): void;
}

/** For closed windows that are computed again: it drops what any of these logs has. */
export class LoggedDuplicates implements DuplicateFilter {
  readonly #logs: readonly RuleLog[];
  #partitions: readonly PartitionLog[] = [];

  constructor(logs: readonly RuleLog[]) {
    this.#logs = logs;
  }

  begin([partition]: readonly Partition[]): void {
    this.#partitions = this.#logs.map((log) => log.of((partition as Partition).name));
  }

  isDuplicate({ record, index }: Row): boolean {
    for (const log of this.#partitions) if (log.wasDropped(record.offset, index) === true) return true;
    return false;
  }

  end(): void {}
}
