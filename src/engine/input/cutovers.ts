import type { Rejection, Row } from "../../base/event.js";
import type { SourceRecord } from "../../base/record.js";
import type { Decoder } from "../../formats/decoder/decoder.js";
import type { Definition } from "../../query/plan/definition.js";
import { holds } from "../state/lineage.js";
import { fromStoredTime, type OffsetRange, type WindowLineage } from "../state/state.js";
import { isAfter } from "../watermarks/partition.js";
import type { WindowAssigner } from "../windows/assigner.js";
import { lastCounting, periodStartAt } from "../windows/periods.js";

/** Where a job stood when it left a definition that places events in other windows than the next one does. It is stored. */
export interface Cutover {
  readonly definition: Definition;
  /** The start of the first window that was open. */
  readonly fromMs: number | null;
  /** `readUntil` is past `nextOffset` where the partition was being read again. */
  readonly partitions: readonly {
    readonly name: string;
    readonly identity?: string;
    readonly nextOffset: number;
    readonly readUntil: number;
  }[];
  readonly open: readonly WindowLineage[];
  /** Of `cumulate`: each partition's last range in a closed step. A later event of such a step has joined an open one. */
  readonly lastClosed?: readonly OffsetRange[];
}

interface TimeSource {
  readonly decoder: Decoder;
  readonly timeOf: (row: Row) => number | Rejection;
}

interface Test {
  readonly readUntil: number;
  /** The indexes of the record's events that the dropped windows held. */
  readonly heldOf: (record: SourceRecord) => Set<number>;
}

/** Of the records that were read before a cutover, lets through just the events of the windows that it dropped. */
export class Cutovers {
  readonly #tests = new Map<string, Test[]>();

  /** `before` and `assigner` are of the cutover's definition. */
  add({ partitions, open, fromMs, lastClosed = [] }: Cutover, before: TimeSource, assigner: WindowAssigner): void {
    const ranges = new Map<string, Map<number, OffsetRange>>(partitions.map(({ name }) => [name, new Map()]));
    for (const [startMs, all] of open) {
      for (const range of all) ranges.get(range[0])?.set(assigner.firstStartingFrom(startMs), range);
    }
    const openFromMs = fromStoredTime(fromMs);
    for (const { name, nextOffset, readUntil } of partitions) {
      const closed = lastClosed.find((range) => range[0] === name);
      const wasHeld = (row: Row): boolean => {
        const timeMs = before.timeOf(row);
        if (typeof timeMs !== "number") return false;
        const mayHaveJoined = closed === undefined || isAfter(row.record.offset, row.index, closed[2], closed[3]);
        if (timeMs < (mayHaveJoined ? periodStartAt(assigner, openFromMs) : openFromMs)) return false;
        // An earlier rewind had yet to give it back to its windows.
        if (row.record.offset >= nextOffset) return true;
        const [own, last] = [assigner.lastStartingBy(timeMs), lastCounting(assigner, timeMs)];
        for (let window = own; window <= last; window++) if (holds(ranges.get(name)?.get(window), row)) return true;
        return false;
      };
      const heldOf = (record: SourceRecord): Set<number> => {
        const held = new Set<number>();
        before.decoder.decode(record, { event: (row) => wasHeld(row) && held.add(row.index), fault: () => undefined });
        return held;
      };
      this.#tests.set(name, [...(this.#tests.get(name) ?? []), { readUntil, heldOf }]);
    }
  }

  /** No cutover bears on the partition's records from this offset on. */
  readUntil(partition: string): number {
    return Math.max(0, ...(this.#tests.get(partition) ?? []).map((test) => test.readUntil));
  }

  /** For a record that is no tombstone: says by their indexes which of its events are to count again. */
  sift(partition: string, record: SourceRecord): (index: number) => boolean {
    const tests = (this.#tests.get(partition) ?? []).filter(({ readUntil }) => record.offset < readUntil);
    const held = tests.map((test) => test.heldOf(record));
    return (index) => held.every((indexes) => indexes.has(index));
  }

  /** For when the partition's offsets come to mean other records. */
  forget(partition: string): void {
    this.#tests.delete(partition);
  }
}
