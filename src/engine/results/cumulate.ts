import { keyOfText, readExpiring } from "../../query/aggregates/expiring-keys.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import { joinParts, partsOf, splitChunks, TableChunks } from "../state/table-chunks.js";
import type { WindowAssigner } from "../windows/assigner.js";
import { periodStartAt } from "../windows/periods.js";
import type { Stage, StageContext, StageOutput, StageWindow } from "./stage.js";

export function cumulateStages(context: StageContext): Stage[] {
  const { periods } = context.assigner;
  return periods === undefined ? [] : [new CumulateStage(context, periods)];
}

/** Adds each step to its period's one table, and gives that at every step from then to the period's end. */
class CumulateStage implements Stage {
  readonly #context: StageContext;
  readonly #periods: WindowAssigner;
  #running: GroupTable | undefined;
  /** The groups of replays that count in some steps only. */
  #expiring: GroupTable | undefined;
  /** The step to give next, where it has either table. */
  #next = -Infinity;

  constructor(context: StageContext, periods: WindowAssigner) {
    this.#context = context;
    this.#periods = periods;
  }

  get sizeBytes(): number {
    return this.#tables.reduce((sum, table) => sum + table.sizeBytes, 0);
  }

  get owesUntilMs(): number {
    if (this.#tables.length === 0) return -Infinity;
    return this.#periods.end(this.#periods.lastStartingBy(this.#context.assigner.start(this.#next)));
  }

  *take({ startMs, table }: StageWindow): StageOutput {
    const { assigner, fromMs } = this.#context;
    if (periodStartAt(assigner, startMs) < fromMs) return;
    this.#next = assigner.firstStartingFrom(startMs);
    const step = table as GroupTable;
    if (!hasExpiring(step)) return yield* absorb((this.#running ??= this.#newTable()), step);
    let group = 0;
    for (const key of step.series()) {
      const into = readExpiring(key) ? (this.#expiring ??= this.#newTable()) : (this.#running ??= this.#newTable());
      yield void into.absorbGroup(keyOfText(key), step, group++);
    }
  }

  *advance(closedMs: number): StageOutput {
    const { assigner } = this.#context;
    for (; this.#tables.length > 0 && assigner.end(this.#next) <= closedMs; this.#next++) {
      const [startMs, endMs] = [assigner.start(this.#next), assigner.end(this.#next)];
      const copy = yield* this.#withReplays(startMs);
      const table = copy ?? this.#running;
      const times = { startMs: periodStartAt(assigner, startMs), endMs, stampMs: assigner.stamp(this.#next) };
      if (table !== undefined) yield { ...times, table };
      copy?.release();
      if (endMs === this.owesUntilMs) this.#clear();
    }
  }

  dependsFromMs(closedMs: number): number {
    return periodStartAt(this.#context.assigner, closedMs);
  }

  snapshot(): Iterable<Uint8Array> {
    const parts = this.#tables.map((table) => new TableChunks([], table));
    return parts.length === 0 ? [] : joinParts(parts);
  }

  *restore(state: Iterable<Uint8Array>, closedMs: number): Iterable<void> {
    this.#next = this.#context.assigner.firstEndingAfter(closedMs);
    for (const { table } of partsOf(state).map(splitChunks)) {
      if (table === undefined) continue;
      table.takePlaceOf(this.#newTable());
      const [key = ""] = table.series();
      if (readExpiring(key)) this.#expiring = table;
      else this.#running = table;
      yield;
    }
  }

  get #tables(): GroupTable[] {
    return [this.#running, this.#expiring].filter((table) => table !== undefined);
  }

  /** A copy of the running table with the replays that count in this step, if any do. */
  *#withReplays(startMs: number): Generator<undefined, GroupTable | undefined> {
    const expiring = this.#expiring;
    if (expiring === undefined) return undefined;
    let copy: GroupTable | undefined;
    for (const [group, replay] of Array.from(expiring.series(), readExpiring).entries()) {
      if (replay === undefined || replay.untilMs <= startMs) continue;
      yield void (copy ??= this.#newTable()).absorbGroup(keyOfText(replay.series), expiring, group);
    }
    if (copy !== undefined && this.#running !== undefined) yield* absorb(copy, this.#running);
    return copy;
  }

  #clear(): void {
    for (const table of this.#tables) table.release();
    this.#running = this.#expiring = undefined;
  }

  #newTable(): GroupTable {
    return this.#context.query.newTable({ maxGroups: Infinity });
  }
}

function hasExpiring(table: GroupTable): boolean {
  for (const key of table.series()) if (readExpiring(key)) return true;
  return false;
}

function* absorb(into: GroupTable, from: GroupTable): Generator<undefined, void> {
  for (const chunk of from.encode()) yield void into.absorb(chunk);
}
