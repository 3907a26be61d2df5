/** What a query does with many events at once, where it is simple enough. `Steps` is what it must agree with. */
import { type PathVector, VECTOR_EVENTS } from "../../formats/decoder/vectors.js";
import { timeReader } from "../../formats/time/reader.js";
import { SURE_KEY_BYTES } from "../aggregates/key-list.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import { constant, type EvaluateAll, VectorCompiler } from "../expressions/vectors.js";
import { queryTimesOf, timeOptionsOf } from "../plan/definition.js";
import type { ColumnSource } from "../plan/fields.js";
import type { RowLayout } from "../plan/row-layout.js";
import type { QueryParts } from "./steps.js";

export interface VectorInput {
  /** A column that takes keys has the text of this path. */
  readonly keySlot?: number;
  /** Its numbers. For any other column it only says, by NaN, where the input is unusual. */
  readonly values?: EvaluateAll;
  readonly filter?: EvaluateAll;
}

export interface VectorSteps {
  readonly timeSlot: number;
  readonly readTime: ReturnType<typeof timeReader>;
  readonly where?: EvaluateAll;
  /** The paths whose texts make a series. */
  readonly tagSlots: readonly number[];
  /** Gives NaN for an event whose tags are unusual. */
  readonly tags: EvaluateAll;
  /** One for each column. */
  readonly inputs: readonly VectorInput[];
}

export function compileVectorSteps(query: QueryParts, rows: RowLayout): VectorSteps | undefined {
  const { definition, plan, formatter, sources } = query;
  const compiler = new VectorCompiler((path) => rows.slotOf(path), queryTimesOf(definition));
  const timeSlot = compiler.slot(plan.time);
  const where = plan.where && compiler.truth(plan.where);
  const readTime = definition.input && timeReader(timeOptionsOf(definition.input));
  if (timeSlot === undefined || readTime === undefined || (plan.where && !where)) return undefined;
  const ofEvent = { timeSlot, readTime, where };
  // An event that makes a point of its own is read as a row.
  if (plan.passThrough) return { ...ofEvent, tagSlots: [], tags: constant(NaN), inputs: [] };

  const tagSlots = formatter.keyTags.flatMap(({ expression }) => compiler.slot(expression) ?? []);
  const inputs = sources.flatMap((source) => inputOf(source, compiler) ?? []);
  const isWhole = tagSlots.length === formatter.keyTags.length && inputs.length === sources.length;
  const takesNames = plan.eventMeasurement !== undefined || plan.eventTags !== undefined;
  return isWhole && !takesNames ? { ...ofEvent, tagSlots, tags: keyOf(tagSlots), inputs } : undefined;
}

function inputOf({ kind, input, filter }: ColumnSource, compiler: VectorCompiler): VectorInput | undefined {
  const passes = filter && compiler.once("filter", filter, () => compiler.truth(filter));
  if (filter && !passes) return undefined;
  if (input === undefined) return { filter: passes };
  const slot = compiler.slot(input);
  const { takes } = AGGREGATE_KINDS[kind];
  const values = compiler.once(takes, input, () => {
    if (takes === "number") return compiler.number(input);
    if (takes === "value" || slot === undefined) return undefined;
    return takes === "key" ? keyOf([slot]) : presence(slot);
  });
  return values && { values, filter: passes, keySlot: takes === "key" ? slot : undefined };
}

/** These paths' texts make a key, with a byte between two. It is unusual where one is missing, or it might not fit a batch. */
function keyOf(slots: readonly number[]): EvaluateAll {
  const [results, room] = [new Float64Array(VECTOR_EVENTS), new Int32Array(VECTOR_EVENTS)];
  return ({ size, paths }) => {
    results.fill(0);
    room.fill(SURE_KEY_BYTES);
    for (const slot of slots) {
      const { bounds } = paths[slot] as PathVector;
      for (let event = 0; event < size; event++) {
        const length = (bounds[2 * event + 1] as number) - (bounds[2 * event] as number);
        if (length === 0 || length > (room[event] as number)) results[event] = NaN;
        (room[event] as number) -= length + 1;
      }
    }
    return results;
  };
}

function presence(slot: number): EvaluateAll {
  const results = new Float64Array(VECTOR_EVENTS);
  return ({ size, paths }) => {
    const { numbers, bounds } = paths[slot] as PathVector;
    for (let event = 0; event < size; event++) {
      results[event] = bounds[2 * event] === bounds[2 * event + 1] ? (numbers[event] as number) : 1;
    }
    return results;
  };
}
