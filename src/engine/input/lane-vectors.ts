import { type EventVectors, type PathVector, type Vector, VECTOR_EVENTS } from "../../formats/decoder/vectors.js";
import type { InputBuffer } from "../../query/aggregates/input-buffer.js";
import type { KeyList } from "../../query/aggregates/key-list.js";
import { Key } from "../../query/aggregates/key.js";
import type { SampleList } from "../../query/aggregates/sample-list.js";
import type { VectorInput, VectorSteps } from "../../query/events/vector-steps.js";
import type { EvaluateAll } from "../../query/expressions/vectors.js";
import { KeyWriter } from "../../query/points/key-writer.js";

const ALL_TRUE: Vector = new Float64Array(VECTOR_EVENTS).fill(1);

/** The events from `from` to before `to` of some vectors. In the batch, each has a number that is greater by `shift`. */
export interface VectorRange {
  readonly events: EventVectors;
  readonly from: number;
  readonly to: number;
  readonly shift: number;
}

/** Does for a lane from vectors what `BarePaths` and `LaneInputs` do from rows. */
export class LaneVectors {
  readonly #where: EvaluateAll | undefined;
  readonly #tagSlots: ReadonlyMap<SampleList, readonly number[]>;
  /** Columns may share any of their arrays, and each is filled once. */
  readonly #present = new Map<Uint8Array, EvaluateAll | undefined>();
  readonly #numbers = new Map<Float64Array, { readonly values: EvaluateAll; readonly remainders: Float64Array }>();
  readonly #keys = new Map<KeyList, number>();
  /** Each expression of the lane, with its latest results. `WHERE` comes first, since the others are judged by it. */
  readonly #results = new Map<EvaluateAll | undefined, Vector>();
  readonly #writer = new KeyWriter();
  readonly #key = new Key();

  /** The steps of a lane's groupings differ only in their tags. */
  constructor(groupings: ReadonlyMap<SampleList, VectorSteps>, buffers: readonly InputBuffer[]) {
    const all = [...groupings.values()];
    const { where, inputs } = all[0] as VectorSteps;
    this.#where = where;
    this.#tagSlots = new Map(Array.from(groupings, ([samples, { tagSlots }]) => [samples, tagSlots]));
    buffers.forEach(({ present, numbers, remainders, keys }, column) => {
      const { values, filter, keySlot } = inputs[column] as VectorInput;
      this.#present.set(present, filter);
      if (keySlot !== undefined) this.#keys.set(keys, keySlot);
      else if (values !== undefined) this.#numbers.set(numbers, { values, remainders });
    });
    const parts = [where, ...all.map(({ tags }) => tags), ...inputs.flatMap(({ values, filter }) => [values, filter])];
    for (const part of parts) if (part !== undefined) this.#results.set(part, ALL_TRUE);
  }

  /** Computes all that the lane needs. An event that it cannot use gets NaN for its time. */
  compute(events: EventVectors, timesMs: Vector): void {
    for (const evaluate of this.#results.keys()) {
      const results = (evaluate as EvaluateAll)(events);
      this.#results.set(evaluate, results);
      const kept = this.#resultOf(this.#where);
      for (let event = 0; event < events.size; event++) {
        if (Number.isNaN(results[event]) && kept[event] !== 0) timesMs[event] = NaN;
      }
    }
  }

  /** Copies what `WHERE` has said, and the inputs. */
  copyInputs(range: VectorRange, keptFlags: Uint8Array): void {
    const { from, to, shift } = range;
    copyTruths(range, this.#resultOf(this.#where), keptFlags);
    for (const [present, filter] of this.#present) copyTruths(range, this.#resultOf(filter), present);
    for (const [numbers, { values, remainders }] of this.#numbers) {
      numbers.set(this.#resultOf(values).subarray(from, to), from + shift);
      remainders.fill(0, from + shift, to + shift);
    }
    for (const [keys, slot] of this.#keys) this.#copyKeys(range, range.events.paths[slot] as PathVector, keys);
  }

  copySeries({ events, from, to, shift }: VectorRange, samples: SampleList): void {
    const paths = (this.#tagSlots.get(samples) as number[]).map((slot) => events.paths[slot] as PathVector);
    const kept = this.#resultOf(this.#where);
    const [key, writer] = [this.#key, this.#writer];
    if (paths.length === 0) writer.finish(key);
    for (let event = from; event < to; event++) {
      if (kept[event] === 0) continue;
      if (paths.length === 1) key.setSpan(events.textAt(paths[0] as PathVector, event));
      else if (paths.length > 1) this.#join(events, paths, event);
      samples.setSeries(event + shift, key);
    }
  }

  #join(events: EventVectors, paths: readonly PathVector[], event: number): void {
    const writer = this.#writer;
    for (let at = 0; at < paths.length; at++) {
      if (at > 0) writer.separator();
      writer.span(events.textAt(paths[at] as PathVector, event));
    }
    writer.finish(this.#key);
  }

  #copyKeys({ events, from, to, shift }: VectorRange, path: PathVector, keys: KeyList): void {
    const kept = this.#resultOf(this.#where);
    for (let event = from; event < to; event++) {
      if (kept[event] !== 0) keys.setSpan(event + shift, events.textAt(path, event));
    }
  }

  #resultOf(evaluate: EvaluateAll | undefined): Vector {
    return this.#results.get(evaluate) ?? ALL_TRUE;
  }
}

function copyTruths({ from, to, shift }: VectorRange, truths: Vector, flags: Uint8Array): void {
  if (truths === ALL_TRUE) flags.fill(1, from + shift, to + shift);
  else for (let event = from; event < to; event++) flags[event + shift] = truths[event] as number;
}
