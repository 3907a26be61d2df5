import { eventId, type RejectedEvents } from "./ledger/dead-letter.js";
import type { EventVisitor } from "../formats/decoder/decoder.js";
import type { Row } from "../base/event.js";
import type { Delivery } from "../runtime/ports/ports.js";
import { partitionName, partitionOf, type Position, type StoredRecord } from "../base/record.js";
import { type ClosedWindow, closedWindow, type Core, type CoreOptions, decodeStored } from "./core.js";
import type { OffsetRange, Replay, WindowLineage } from "./state/state.js";
import { Tally } from "./windows/operator.js";
import { holds } from "./windows/open-windows.js";

/** The core of a repair or an audit: it computes closed windows again, from the events that their traces point to. */
export class Recount implements Core {
  readonly tally: Tally;
  readonly #options: CoreOptions;
  readonly #leftOut: RejectedEvents;
  /** The windows still to do, oldest first, each with its extents by partition. */
  readonly #todo = new Map<number, Map<string, OffsetRange>>();
  /** For each partition, the stretches still to read as `[first, last]` offsets, lowest first. */
  readonly #stretches = new Map<string, [number, number][]>();

  /** `traces` are in order. `leftOut` holds the events that became dead letters. */
  constructor(options: CoreOptions, lineage: readonly WindowLineage[], leftOut: RejectedEvents) {
    this.tally = new Tally(options);
    this.#options = options;
    this.#leftOut = leftOut;
    for (const [startMs, extents] of lineage) {
      this.#todo.set(this.tally.assigner.firstStartingFrom(startMs), new Map(extents.map((it) => [it[0], it])));
      for (const [name, firstOffset, lastOffset] of extents) {
        if (!this.#stretches.has(name)) this.#stretches.set(name, []);
        this.#stretches.get(name)?.push([firstOffset, lastOffset]);
      }
    }
    for (const stretches of this.#stretches.values()) stretches.sort((a, b) => a[0] - b[0]);
  }

  get finished(): boolean {
    return this.#todo.size === 0;
  }

  /** Adds an event that was replayed in place of a dead letter. Call it before any window is closed. */
  standIn(record: StoredRecord, index: number, countedFromMs: number | undefined): void {
    if (record.value === null) return;
    const replay = countedFromMs === undefined ? undefined : { attempts: 0, countedFromMs };
    const visitor = { event: (row: Row): void => this.#admit(row, () => true, replay), fault: (): void => undefined };
    decodeStored(this.#options.decoder, record, index, visitor);
  }

  /** Only what the oldest window still lacks is read, which keeps as few windows open as the job itself had. */
  wanted(): Position[] {
    const [extents] = this.#todo.values();
    return [...(extents?.values() ?? [])].flatMap(([name, , lastOffset]) => {
      const offset = this.#stretches.get(name)?.[0]?.[0] ?? Infinity;
      return offset <= lastOffset ? [{ ...partitionOf(name), offset }] : [];
    });
  }

  take(delivery: Delivery, nowMs: number): undefined {
    const name = partitionName(delivery);
    this.tally.nowMs = nowMs;
    const visitor: EventVisitor = {
      event: (row) => {
        const fromMs = this.#leftOut.size > 0 ? this.#leftOut.get(eventId(row.record, row.index)) : undefined;
        this.#admit(row, (extents, startMs) => startMs >= (fromMs ?? -Infinity) && holds(extents.get(name), row));
      },
      fault: () => undefined,
    };
    const { decoder, cutovers } = this.#options;
    const siftUntil = cutovers?.readUntil(name) ?? 0;
    for (const record = delivery.records(); record.next();) {
      if (record.valueStart < 0) continue;
      decoder.decode(record, cutovers && record.offset < siftUntil ? cutovers.sift(name, record, visitor) : visitor);
    }
    const { nextOffset } = delivery;
    const left = (this.#stretches.get(name) ?? []).filter(([, lastOffset]) => lastOffset >= nextOffset);
    for (const stretch of left) stretch[0] = Math.max(stretch[0], nextOffset);
    this.#stretches.set(name, left);
  }

  /** Gives every window that was asked for, the empty ones too. */
  nextClosed(): ClosedWindow | undefined {
    const { windows } = this.tally;
    const [number] = this.#todo.keys();
    if (number === undefined || this.wanted().length > 0 || this.tally.waitingReplays > 0) return undefined;
    const window = windows.at(number);
    for (let oldest = windows.all[0]; oldest !== undefined && oldest.number <= number; oldest = windows.all[0]) {
      if (oldest.held > 0) return undefined;
      windows.removeOldest();
    }
    this.#todo.delete(number);
    return closedWindow(this.tally.assigner, number, window.table);
  }

  #admit(row: Row, saw: (extents: ReadonlyMap<string, OffsetRange>, startMs: number) => boolean, replay?: Replay): void {
    const { tally } = this;
    const timeMs = this.#options.timeOf(row);
    if (typeof timeMs !== "number" || tally.keeps(row) !== true) return;
    // A window that saw the event is followed by no window of that event which did not.
    const last = tally.lastFor(timeMs, replay);
    for (let first = tally.assigner.firstEndingAfter(timeMs); first <= last; first++) {
      const extents = this.#todo.get(first);
      if (extents === undefined || !saw(extents, tally.assigner.start(first))) continue;
      return tally.place(row, timeMs, first, last, replay);
    }
  }
}
