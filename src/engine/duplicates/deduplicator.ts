import type { Reason, Row } from "../../base/event.js";
import { partitionName } from "../../base/record.js";
import { mix } from "../../query/aggregates/key.js";
import type { Some } from "../../query/plan/definition.js";
import { type EventIds, isSameRule, ruleOf } from "../../query/events/event-ids.js";
import type { Query } from "../../query/query.js";
import type { DeadLetter } from "../ledger/dead-letter.js";
import type { EventTimes } from "../operator/operator.js";
import type { Partition } from "../watermarks/partition.js";
import type { Watermarks } from "../watermarks/watermarks.js";
import { DropLog, replayKey, type RuleLog } from "./drop-log.js";
import type { DuplicateFilter } from "./filter.js";
import { hashOfName, type Sighting } from "./id-pages.js";
import { IdStore } from "./id-store.js";
import type { PartitionLog } from "./partition-log.js";
import type { DeduplicationState } from "../state/deduplication.js";

/** The log of dropped events takes this share of the memory at most, within these bounds. */
const LOG_SHARE = 1 / 8;
const [MIN_LOG_BYTES, MAX_LOG_BYTES] = [2 ** 20, 256 * 2 ** 20];

/** An event that was refused for one of these had no usable time, and so was never compared with others. */
export const UNJUDGED: readonly Reason[] = ["decode", "time", "future"];

export interface DeduplicationRules {
  readonly windowGraceMs: number;
  readonly allowedLatenessMs?: number;
}

interface Reader {
  readonly query: Query;
  readonly watermarks: Watermarks;
}

/**
 * Drops duplicates for the queries that read the same topics, so that each gets what it would as a job by itself. Once
 * `DEDUPLICATE_BY` is unset it is shown no event, and only keeps the log that closed windows need.
 */
export class Deduplicator implements DuplicateFilter {
  readonly log: DropLog;
  dropped: number;
  /** Those that come before it in the job. An event that several drop is counted by the first. */
  earlier: readonly Deduplicator[] = [];
  readonly #readers: Some<Reader>;
  readonly #keptMs: number;
  readonly #store: IdStore;
  readonly #ruleLog: RuleLog;
  readonly #event: Sighting = { timeMs: NaN, partition: 0, position: 0 };
  #maxLogBytes = MAX_LOG_BYTES;
  #unrestored: readonly Uint8Array[];
  /** Of the delivery's partition. */
  #partitionLog!: PartitionLog;
  #seed = 0;
  #watermarkMs = -Infinity;
  /** The lowest watermark of the other partitions that are not idle. */
  #othersMs = Infinity;
  /** The position of the event that it dropped last. */
  #lastDropped: number | undefined;

  /** Its ids follow in `restore`. */
  constructor(readers: Some<Reader>, rules: DeduplicationRules, state: DeduplicationState | undefined) {
    const rule = ruleOf(readers[0].query.definition);
    const withinMs = rule.deduplicate?.withinMs ?? 0;
    this.log = new DropLog(state);
    this.dropped = state?.dropped ?? 0;
    this.#readers = readers;
    this.#keptMs = withinMs + (rules.allowedLatenessMs ?? 0);
    this.#store = new IdStore(withinMs, this.#keptMs + rules.windowGraceMs);
    this.#ruleLog = this.log.of(rule);
    this.#unrestored = state?.rule && isSameRule(state.rule, rule) ? state.ids : [];
  }

  get sizeBytes(): number {
    return this.#store.sizeBytes + this.log.sizeBytes;
  }

  /** Yields after each small step. */
  *restore(): Generator<void, void> {
    yield* this.#store.restore(this.#unrestored);
    this.#unrestored = [];
  }

  snapshot(): DeduplicationState | undefined {
    const [log, { rule }] = [this.log.snapshot(), this.#ruleLog];
    const isOn = rule.deduplicate !== undefined;
    if (!isOn && log.rules.length === 0) return undefined;
    return { ...log, dropped: this.dropped, rule: isOn ? rule : undefined, ids: this.#store.snapshot() };
  }

  /** Given each partition's first offset now, and its part of `MAX_MEMORY`. */
  trimLog(firstOffsets: ReadonlyMap<string, number>, memoryBytes: number): void {
    this.#maxLogBytes = Math.min(MAX_LOG_BYTES, Math.max(MIN_LOG_BYTES, LOG_SHARE * memoryBytes));
    this.log.forgetExpired(firstOffsets);
    this.log.trim(this.#maxLogBytes);
  }

  begin(partitions: readonly Partition[], nowMs: number): void {
    const { name, identity } = partitions[0] as Partition;
    const fromOffset = Math.min(...partitions.map(({ nextOffset }) => nextOffset));
    if (this.log.rules.some((it) => it.partitions.get(name)?.isOfAnother(identity))) this.log.forgetFrom(name, 0);
    // What is read again is logged again.
    if (fromOffset < (this.log.forgotten.get(name) ?? 0)) this.log.forgotten.set(name, fromOffset);
    this.#partitionLog = this.#ruleLog.of(name);
    this.#partitionLog.begin(fromOffset, identity, nowMs);
    this.#turnTo(name, identity);

    this.#watermarkMs = Math.min(...partitions.map(({ watermarkMs }) => watermarkMs));
    this.#othersMs = Math.min(
      ...this.#readers.map(({ watermarks }) => watermarks.slowest(nowMs, name)?.watermarkMs ?? Infinity),
    );
    this.#store.keptFromMs = Math.min(this.#watermarkMs, this.#othersMs) - this.#keptMs;
    this.#store.release();
  }

  isDuplicate(row: Row, times: EventTimes): boolean {
    const { offset } = row.record;
    const logged = this.#partitionLog.wasDropped(offset, row.index);
    if (Number.isNaN(times.timeMs)) return logged === true;
    this.#event.timeMs = times.timeMs;
    // An event that is read again is noted again: the ids may be of an earlier time than the log, or of another rule.
    const isCopy = this.#see(row);
    if (times.shownMs > this.#watermarkMs) {
      this.#watermarkMs = times.shownMs;
      this.#store.keptFromMs = Math.min(times.shownMs, this.#othersMs) - this.#keptMs;
    }
    if (logged !== undefined || !isCopy) return logged === true;
    this.#partitionLog.drop(offset, row.index);
    this.#count();
    return true;
  }

  end(untilOffset: number): void {
    const { sizeBytes } = this.#partitionLog;
    this.#partitionLog.reached(untilOffset);
    if (this.#partitionLog.sizeBytes > sizeBytes) this.log.trim(this.#maxLogBytes);
  }

  noteReplay(row: Row, timeMs: number): boolean {
    const { record } = row;
    const partition = this.#readers.map(({ watermarks }) => watermarks.get(record)).find((it) => it !== undefined);
    this.#turnTo(partitionName(record), partition?.identity);
    this.#event.timeMs = timeMs;
    return this.#see(row);
  }

  /**
   * Whether a replay is a copy of an event whose id is still kept. One that was compared when it first came is the copy
   * that stayed. `weir dlq replay` looks for the copies that are no longer remembered.
   */
  dropsReplay(letter: DeadLetter, row: Row, timeMs: number, nowMs: number): boolean {
    if (!this.noteReplay(row, timeMs) || !UNJUDGED.includes(letter.reason)) return false;
    if (!this.log.replays.has(replayKey(letter))) this.#count();
    this.log.replays.set(replayKey(letter), nowMs);
    return true;
  }

  /** A file that is read anew under its name has other events at the same offsets. */
  #turnTo(partition: string, identity: string | undefined): void {
    this.#event.partition = hashOfName(partition);
    this.#seed = this.#event.partition ^ hashOfName(identity ?? "");
  }

  #see(row: Row): boolean {
    const id = (this.#readers[0].query.ids as EventIds).idOf(row);
    if (id === undefined) return false;
    this.#event.position = positionHash(this.#seed, row.record.offset, row.index);
    return this.#store.see(id, this.#event);
  }

  #count(): void {
    const position = (this.#lastDropped = this.#event.position);
    if (!this.earlier.some((it) => it.#lastDropped === position)) this.dropped++;
  }
}

/** Within a partition it differs for any two records' first events, unless they lie 2^32 offsets apart. */
export function positionHash(seed: number, offset: number, index: number): number {
  return mix(mix(seed + index) ^ offset);
}
