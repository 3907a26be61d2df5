import { type PartitionId, partitionName } from "../../base/record.js";
import { type Floor, fromStoredTime, type PartitionState, toStoredTime } from "../state/state.js";

/** A partition is caught up once all that it held this long ago has been read. */
const CAUGHT_UP_WITHIN_MS = 5000;

/** Sightings of a partition's end are kept this far apart, which bounds their number. */
const SIGHTING_GAP_MS = 250;

/** How far one partition has been read, in offsets, in event time and in wall time. */
export class Partition implements PartitionId {
  readonly topic: string;
  readonly partition: number;
  readonly name: string;
  identity: string | undefined;
  nextOffset: number;
  rereadUntil: number;
  readonly wholeFromMs: number | undefined;
  /** How far the job had closed its windows when this task found the partition. */
  foundAfterMs = -Infinity;
  /** Those that have not been passed yet. */
  floors: Floor[];
  readonly writtenUntil: number;
  watermarkMs: number;
  /** The windows that end by then take none of its events. It trails the watermark by ALLOWED_LATENESS. */
  cutoffMs: number;
  movedByOffset: number;
  /** After a raise of WINDOW_GRACE it is that much later, when events should have made up for it. It may lie ahead. */
  movedAtMs: number;
  /** Its end, as last seen. */
  endOffset = Infinity;
  /** All that the partition held at this time has been read. */
  readThroughMs = -Infinity;
  /** Since when its watermark has stood still or trailed, and where it stood at the last look. */
  quietSinceMs: number;
  observedMs: number;
  observedOffset: number;
  /**
   * `missing`: expected but not there, so it holds windows open. `gone`: not there and not expected. `ended`: read as
   * far as it will be.
   */
  presence: "present" | "missing" | "gone" | "ended" = "present";
  readonly #graceMs: number | undefined;
  readonly #latenessMs: number;
  /** A longer lateness of an earlier run, which windows that end by `untilMs` may have made use of. */
  #former: { readonly latenessMs: number; untilMs: number } | undefined;
  #sightings: { atMs: number; endOffset: number }[] = [];

  constructor(state: PartitionState, nowMs: number, graceMs = Infinity, latenessMs = 0) {
    this.topic = state.topic;
    this.partition = state.partition;
    this.name = partitionName(state);
    this.identity = state.identity;
    this.nextOffset = this.observedOffset = state.nextOffset;
    this.rereadUntil = state.rereadUntil ?? 0;
    this.wholeFromMs = state.wholeFromMs;
    this.floors = [...(state.floors ?? [])];
    this.writtenUntil = state.writtenUntil ?? 0;
    this.cutoffMs = fromStoredTime(state.watermarkMs);
    this.watermarkMs = this.observedMs = state.moved?.toMs ?? this.cutoffMs;
    this.#latenessMs = latenessMs;
    const formerMs = state.latenessMs ?? 0;
    if (formerMs > latenessMs) this.#former = { latenessMs: formerMs, untilMs: this.watermarkMs };
    this.movedByOffset = state.moved?.byOffset ?? -1;
    const graceBeforeMs = state.moved?.graceMs;
    this.#graceMs = graceMs < Infinity ? graceMs : graceBeforeMs;
    const raiseMs = graceBeforeMs === undefined ? 0 : (this.#graceMs as number) - graceBeforeMs;
    this.movedAtMs = (state.moved?.atMs ?? nowMs) + raiseMs;
    this.quietSinceMs = nowMs;
  }

  /** Notes that the partition has been read up to `nextOffset`, and that it ended at `endOffset` at time `atMs`. */
  reached(nextOffset: number, endOffset: number, atMs: number): void {
    if (this.#former !== undefined && this.nextOffset < this.rereadUntil) this.#former.untilMs = this.watermarkMs;
    this.nextOffset = nextOffset;
    this.endOffset = endOffset;
    const newest = this.#sightings.at(-1);
    if (newest === undefined || nextOffset >= endOffset || atMs - newest.atMs >= SIGHTING_GAP_MS) {
      this.#sightings.push({ atMs, endOffset });
    }
    for (const sighting of this.#sightings) {
      if (sighting.endOffset <= nextOffset) this.readThroughMs = Math.max(this.readThroughMs, sighting.atMs);
    }
    this.#sightings = this.#sightings.filter(
      (sighting) => sighting.endOffset > nextOffset && sighting.atMs >= atMs - CAUGHT_UP_WITHIN_MS,
    );
  }

  /** What is read again keeps the lateness under which it was first read, or a shorter one would lose events. */
  get latenessMs(): number {
    return this.#former !== undefined && this.nextOffset < this.rereadUntil
      ? this.#former.latenessMs
      : this.#latenessMs;
  }

  /** Neither the watermark nor the cutoff ever goes back. */
  raiseTo(watermarkMs: number): void {
    if (watermarkMs > this.watermarkMs) this.watermarkMs = watermarkMs;
    const cutoffMs = this.watermarkMs - this.latenessMs;
    if (cutoffMs > this.cutoffMs) this.cutoffMs = cutoffMs;
  }

  /** Raises the cutoff to the floors that hold for this event. */
  passFloors(offset: number, index: number): void {
    for (let floor; (floor = this.floors[0]) && isAfter(offset, index, floor[0], floor[1]); this.floors.shift()) {
      this.cutoffMs = Math.max(this.cutoffMs, floor[2]);
      if (floor[2] > this.watermarkMs) [this.watermarkMs, this.movedByOffset] = [floor[2], -1];
    }
  }

  isCaughtUp(nowMs: number): boolean {
    return this.readThroughMs >= nowMs - CAUGHT_UP_WITHIN_MS;
  }

  /** `closedMs` is the end of the query's last closed window. */
  state(closedMs = -Infinity): PartitionState {
    const former = this.#former;
    const keepsFormer = former !== undefined && (closedMs < former.untilMs || this.nextOffset < this.rereadUntil);
    const latenessMs = keepsFormer ? former.latenessMs : this.#latenessMs;
    const lead = this.watermarkMs > this.cutoffMs && { toMs: this.watermarkMs };
    return {
      topic: this.topic,
      partition: this.partition,
      identity: this.identity,
      nextOffset: this.nextOffset,
      watermarkMs: toStoredTime(this.cutoffMs),
      moved:
        this.movedByOffset < 0
          ? undefined
          : { byOffset: this.movedByOffset, atMs: this.movedAtMs, graceMs: this.#graceMs, ...lead },
      ...(latenessMs > 0 && { latenessMs }),
      ...(this.writtenUntil > this.nextOffset && { writtenUntil: this.writtenUntil }),
      rereadUntil: this.rereadUntil > this.nextOffset ? this.rereadUntil : undefined,
      wholeFromMs: this.wholeFromMs,
      floors: this.floors.length > 0 ? [...this.floors] : undefined,
    };
  }
}

export function isAfter(offset: number, index: number, otherOffset: number, otherIndex: number): boolean {
  return offset > otherOffset || (offset === otherOffset && index > otherIndex);
}
