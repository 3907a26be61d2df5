import assert from "node:assert/strict";
import { type GroupResult, GroupTable } from "../../query/aggregates/table.js";
import { isRemembered, type WindowSpan } from "../../query/aggregates/time-reading.js";
import { ResultList } from "../../query/points/result-list.js";
import type { SeriesReader } from "../../query/points/series-reader.js";
import { staleAfterOf } from "../../query/plan/stale-after.js";
import type { WindowAssigner } from "../windows/assigner.js";
import { periodStartAt } from "../windows/periods.js";
import { SeriesMemory } from "./series-memory.js";
import type { Stage, StageContext, StageOutput, StageWindow } from "./stage.js";

const GROUPS_PER_STEP = 2000;

export function seriesStages(context: StageContext): Stage[] {
  const reader = context.query.seriesReader;
  return reader === undefined ? [] : [new SeriesStage(reader, context)];
}

/** Remembers each series until it is stale, for counters, held values and `fill()`. */
class SeriesStage implements Stage {
  readonly stopsWithInput = true;
  readonly #reader: SeriesReader;
  readonly #assigner: WindowAssigner;
  readonly #staleAfterMs: number;
  readonly #memory = new SeriesMemory();
  /** The first window that it has yet to give. */
  #next = -Infinity;

  constructor(reader: SeriesReader, { query, assigner }: StageContext) {
    this.#reader = reader;
    this.#assigner = assigner;
    this.#staleAfterMs = staleAfterOf(query.definition);
  }

  get sizeBytes(): number {
    const progressBytes = this.#assigner.periods === undefined ? 0 : this.#reader.progressBytes;
    return this.#memory.sizeBytes + progressBytes * this.#memory.size;
  }

  get owesUntilMs(): number {
    if (!this.#reader.givesSilent || this.#memory.isEmpty) return -Infinity;
    const windows = this.#assigner.periods ?? this.#assigner;
    return windows.end(windows.firstStartingFrom(this.#memory.newestEndMs + this.#staleAfterMs) - 1);
  }

  *take({ table, startMs, endMs }: StageWindow): StageOutput {
    assert(table instanceof GroupTable, "a series' memory was given finished results");
    this.#next = this.#assigner.firstEndingAfter(endMs - 1);
    assert(startMs === this.#startOf(this.#next), "a series' memory was given a window that it does not know");
    yield* this.#close(table);
  }

  *advance(closedMs: number): StageOutput {
    const open = this.#assigner.firstEndingAfter(closedMs);
    while (this.#next < open && this.#reader.givesSilent && !this.#memory.isEmpty) yield* this.#close(undefined);
    if (this.#next < open) yield* this.#moveTo(open);
  }

  dependsFromMs(closedMs: number): number {
    const rememberedAt = (timeMs: number): number =>
      this.#startOf(this.#assigner.firstEndingAfter(timeMs)) - this.#staleAfterMs;
    return this.#reader.copiesCarried ? rememberedAt(rememberedAt(closedMs)) : rememberedAt(closedMs);
  }

  snapshot(): Iterable<Uint8Array> {
    return this.#memory.chunks();
  }

  *restore(chunks: Iterable<Uint8Array>, closedMs: number): Iterable<undefined> {
    for (const chunk of chunks) yield void this.#memory.absorb(chunk);
    yield* this.#moveTo(this.#assigner.firstEndingAfter(closedMs));
  }

  *#close(table: GroupTable | undefined): StageOutput {
    const [reader, memory, number] = [this.#reader, this.#memory, this.#next];
    const [startMs, endMs] = [this.#startOf(number), this.#assigner.end(number)];
    const span: WindowSpan = {
      startMs,
      endMs,
      nextStartMs: this.#startOf(number + 1),
      staleAfterMs: this.#staleAfterMs,
    };
    const results: GroupResult[] = [];
    let steps = 0;
    for (const [result, seen] of table ? reader.read(table, span, (key) => memory.get(key)) : []) {
      results.push(result);
      memory.put(seen);
      if (++steps % GROUPS_PER_STEP === 0) yield;
    }
    const hasSilent = reader.givesSilent && memory.size > results.length;
    for (const result of hasSilent ? reader.readSilent(() => memory.all(), span) : []) {
      if (result !== undefined) results.push(result);
      if (++steps % GROUPS_PER_STEP === 0) yield;
    }
    yield* this.#moveTo(number + 1);
    yield { startMs, endMs, stampMs: this.#assigner.stamp(number), table: new ResultList(results) };
  }

  #moveTo(next: number): Iterable<undefined> {
    this.#next = next;
    const startMs = this.#startOf(next);
    return this.#memory.tidy(({ endMs }) => !isRemembered(endMs, startMs, this.#staleAfterMs));
  }

  #startOf(window: number): number {
    return periodStartAt(this.#assigner, this.#assigner.start(window));
  }
}
