/**
 * Which copy of an event stays depends on the order in which the partitions were read, and no second reading has that
 * order. So the job logs the position of each event that it drops, and whoever reads a record again goes by the log.
 */
import { pushTo } from "../../base/lists.js";
import { type DuplicateRule, isSameRule } from "../../query/events/event-ids.js";
import type { DropLogState, JudgedRange } from "../state/deduplication.js";
import { PartitionLog } from "./partition-log.js";

/** What a dropped replay takes on the heap. */
const REPLAY_BYTES = 150;

export function replayKey({ id, attempts }: { readonly id: string; readonly attempts: number }): string {
  return `${id} ${attempts}`;
}

/** What one rule has dropped. */
export class RuleLog {
  readonly rule: DuplicateRule;
  readonly partitions = new Map<string, PartitionLog>();

  constructor(rule: DuplicateRule, ranges: readonly JudgedRange[] = []) {
    this.rule = rule;
    const byName = new Map<string, JudgedRange[]>();
    for (const range of ranges) pushTo(byName, range[0], range);
    for (const [name, own] of byName) this.partitions.set(name, new PartitionLog(name, own));
  }

  get ranges(): JudgedRange[] {
    return [...this.partitions.values()].flatMap(({ ranges }) => ranges);
  }

  of(partition: string): PartitionLog {
    if (!this.partitions.has(partition)) this.partitions.set(partition, new PartitionLog(partition));
    return this.partitions.get(partition) as PartitionLog;
  }
}

export class DropLog {
  readonly rules: RuleLog[];
  readonly replays: Map<string, number>;
  readonly forgotten: Map<string, number>;

  constructor(state: DropLogState | undefined) {
    this.rules = state?.rules.map(({ rule, ranges }) => new RuleLog(rule, ranges)) ?? [];
    this.replays = new Map(state?.replays);
    this.forgotten = new Map(state?.forgotten);
  }

  get sizeBytes(): number {
    return this.#partitions().reduce((sum, [, log]) => sum + log.sizeBytes, REPLAY_BYTES * this.replays.size);
  }

  of(rule: DuplicateRule): RuleLog {
    const log = this.rules.find((it) => isSameRule(it.rule, rule)) ?? new RuleLog(rule);
    if (!this.rules.includes(log)) this.rules.push(log);
    return log;
  }

  /** For when the partition's offsets, from this one on, come to mean other records. */
  forgetFrom(partition: string, offset: number): void {
    for (const { partitions } of this.rules) partitions.get(partition)?.forgetFrom(offset);
    if (offset < (this.forgotten.get(partition) ?? 0)) this.forgotten.set(partition, offset);
  }

  /** Forgets the records that are gone, given each partition's first offset now. */
  forgetExpired(firstOffsets: ReadonlyMap<string, number>): void {
    for (const [name, log] of this.#partitions()) log.forgetBefore(firstOffsets.get(name) ?? 0);
    const oldestMs = Math.min(...this.#partitions().map(([, log]) => log.ranges[0]?.[4] ?? Infinity));
    const hasRanges = oldestMs < Infinity;
    for (const [key, atMs] of this.replays) if (hasRanges && atMs < oldestMs) this.replays.delete(key);
  }

  /** Forgets the oldest ranges until it is no larger than this. */
  trim(maxBytes: number): void {
    while (this.sizeBytes > maxBytes) {
      const firsts = this.#partitions().flatMap(([, log]) => log.ranges.slice(0, 1).map((range) => ({ log, range })));
      if (firsts.length === 0) return;
      const { log, range } = firsts.reduce((a, b) => (b.range[4] < a.range[4] ? b : a));
      const [name, , , untilOffset] = range;
      log.forgetBefore(untilOffset);
      this.forgotten.set(name, Math.max(untilOffset, this.forgotten.get(name) ?? 0));
    }
  }

  snapshot(): DropLogState {
    const rules = this.rules.map(({ rule, ranges }) => ({ rule, ranges })).filter(({ ranges }) => ranges.length > 0);
    return { rules, replays: [...this.replays], forgotten: [...this.forgotten] };
  }

  #partitions(): [string, PartitionLog][] {
    return this.rules.flatMap(({ partitions }) => [...partitions]);
  }
}

/** That of several shards, each of which has logged its own partitions. */
export function joinDropLogs(all: readonly DropLogState[]): DropLogState {
  const rules: { rule: DuplicateRule; ranges: readonly JudgedRange[] }[] = [];
  for (const { rule, ranges } of all.flatMap((it) => it.rules)) {
    const same = rules.find((it) => isSameRule(it.rule, rule));
    if (same === undefined) rules.push({ rule, ranges });
    else same.ranges = same.ranges.concat(ranges);
  }
  return { rules, replays: all.flatMap((it) => it.replays), forgotten: all.flatMap((it) => it.forgotten) };
}
