import type { Era } from "../checkpoint/checkpoint.js";
import { Rejection, type Row } from "../event.js";
import type { Definition } from "../query/definition.js";
import { batchOf, type StoredRecord } from "../record.js";
import { decodeStored } from "../window/core.js";
import { Tally } from "../window/tally.js";
import { type LaidEra, layOut, windowsAt } from "./eras.js";
import { openPipeline, type Pipeline } from "./pipeline.js";
import { isSameWindowing } from "./redefine.js";
import type { RepairContext } from "./repairs.js";

/** What the earlier definitions make of an event. */
export interface Placing {
  /** The starts of their windows that it belongs to. */
  readonly starts: number[];
  /** Set where one of those cannot take it. */
  refusal?: { readonly row: Row; readonly rejection: Rejection };
}

/**
 * Finds the closed windows of a replayed event that the definition in force would miss: those that were made with
 * another shape, time or filter.
 */
export class EarlierEras {
  readonly #context: RepairContext;
  readonly #eras: readonly LaidEra[];
  readonly #opened = new Map<LaidEra, { readonly pipeline: Pipeline; readonly tally: Tally }>();

  constructor(context: RepairContext) {
    const { definition } = context.eras.at(-1) as Era;
    this.#context = context;
    const eras = layOut(context.eras);
    // A change of shape hides all that came before it, also where the shape has since come back.
    this.#eras = eras.slice(0, eras.findLastIndex((era) => !placesAlike(era.definition, definition)) + 1);
  }

  async place(
    record: StoredRecord,
    index: number,
    countedFromMs: number | undefined,
    obstacle: (startMs: number) => string | undefined,
    signal: AbortSignal,
  ): Promise<Placing> {
    const placing: Placing = { starts: [] };
    for (const era of record.value === null ? [] : this.#eras) {
      const { pipeline, tally } = await this.#open(era);
      const event = (row: Row): void => {
        const timeMs = pipeline.timeOf(row);
        if (typeof timeMs !== "number" || tally.keeps(row) !== true) return;
        const starts = this.#written(era, timeMs).filter((startMs) => startMs < (countedFromMs ?? Infinity));
        if (starts[0] === undefined) return;
        placing.starts.push(...starts);
        const why = obstacle(starts[0]);
        const verdict = why === undefined ? pipeline.query.measure(row, timeMs) : new Rejection("late", why);
        if (verdict instanceof Rejection) placing.refusal ??= { row, rejection: verdict };
      };
      await pipeline.decoder.prepare?.(batchOf([record]), signal);
      decodeStored(pipeline.decoder, record, index, { event, fault: () => undefined });
      // The row is good only until its decoder is used again.
      if (placing.refusal !== undefined) break;
    }
    return placing;
  }

  close(): void {
    for (const { pipeline } of this.#opened.values()) pipeline.close();
  }

  /** The starts of the era's windows at that time, without those that began before the job did. */
  #written({ grid, nextMs, ownFirst, ownEnd }: LaidEra, timeMs: number): number[] {
    const { writesFromMs } = this.#context.engine;
    const first = writesFromMs < nextMs ? Math.max(ownFirst, grid.firstStartingFrom(writesFromMs)) : ownFirst;
    return [...windowsAt(grid, timeMs)].filter((it) => it >= first && it < ownEnd).map((it) => grid.start(it));
  }

  async #open(era: LaidEra): Promise<{ readonly pipeline: Pipeline; readonly tally: Tally }> {
    let opened = this.#opened.get(era);
    if (opened === undefined) {
      const { world, settings, wake } = this.#context;
      const pipeline = await openPipeline(world, settings, era.definition, wake);
      this.#opened.set(era, (opened = { pipeline, tally: new Tally(pipeline) }));
    }
    return opened;
  }
}

function placesAlike(a: Definition, b: Definition): boolean {
  return isSameWindowing(a, b) && a.timeField === b.timeField && a.where === b.where;
}
