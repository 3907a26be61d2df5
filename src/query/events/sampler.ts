import type { Input, Sample } from "../aggregates/column.js";
import { Key, MAX_KEY_BYTES, textOfKey } from "../aggregates/key.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import { Rejection, type Row } from "../../base/event.js";
import type { TextSpan } from "../../base/text-span.js";
import type { Compiler } from "../expressions/compiler.js";
import type { ColumnSource } from "../plan/fields.js";
import { format } from "../expressions/format.js";
import { KeyWriter } from "../points/key-writer.js";
import type { Evaluate } from "../expressions/evaluate.js";
import type { PointFormatter } from "../points/points.js";
import type { Expression, Scalar } from "../expressions/syntax.js";
import { isNothing, shorten } from "../expressions/values.js";
import { castAdviser, valueInput } from "./value-inputs.js";

/**
 * Where a row has a sample's parts, for those that are bare paths. A `TextSpan` there is a series or a key as it is, and
 * so is a finite number an input.
 */
export interface SampleSlots {
  readonly series: number | undefined;
  /** For each column, whatever its filter says. `always` is one that takes nothing of an event. */
  readonly inputs: readonly (number | "always" | undefined)[];
  /** For each column with a filter, the first column that has the same. */
  readonly filters: readonly (number | undefined)[];
}

/** Evaluates all that a table needs of an event, into one sample that is used again and again. */
export class Sampler {
  readonly slots: SampleSlots;
  readonly #compiler: Compiler;
  readonly #points: PointFormatter;
  readonly #safeKeyBytes: number;
  /** Gives nothing where the key is too long for any table. */
  readonly #seriesOf: Evaluate<Key | Rejection | undefined>;
  readonly #reads: readonly Evaluate<Input | Rejection>[];
  readonly #filters: readonly (Evaluate<boolean | null> | undefined)[];
  readonly #inputsOf: Evaluate<readonly Input[] | Rejection>;
  readonly #advised: (rejection: Rejection) => Rejection;
  readonly #sample: { -readonly [Member in keyof Sample]: Sample[Member] };

  constructor(compiler: Compiler, points: PointFormatter, sources: readonly ColumnSource[]) {
    this.#compiler = compiler;
    this.#points = points;
    this.#safeKeyBytes = points.safeKeyBytes;
    const tags = points.keyTags.map(({ expression }) => expression);
    const named = compiler.once("series", tags, () => this.#series(tags));
    this.#seriesOf = points.withEventNames(named, (expression) => compiler.value(expression));
    this.#filters = sources.map(({ filter }) => filter && compiler.truth(filter));
    this.#reads = sources.map((source, column) => {
      const { kind, input, by, filter } = source;
      const compile = (): Evaluate<Input | Rejection> => this.#input(source, this.#filters[column]);
      return compiler.once(AGGREGATE_KINDS[kind].takes, [input, by, filter], compile);
    });
    this.#inputsOf = allOf(this.#reads);
    const [tag] = tags;
    const filters = sources.map(({ filter }) => filter && format(filter));
    this.slots = {
      series: tag !== undefined && tags.length === 1 && this.#seriesOf === named ? compiler.slot(tag) : undefined,
      inputs: sources.map((source) => slotOf(source, compiler)),
      filters: filters.map((filter) => (filter === undefined ? undefined : filters.indexOf(filter))),
    };
    this.#advised = castAdviser(sources);
    this.#sample = { series: new Key(), inputs: [], timeMs: NaN, topic: "", partition: 0, offset: 0, index: 0 };
  }

  measure(row: Row, timeMs: number): Sample | Rejection {
    const series = this.#seriesOf(row);
    const inputs = this.#inputsOf(row);
    const rejection = this.#compiler.takeRejection();
    if (rejection !== undefined) return this.#advised(rejection);
    if (!Array.isArray(inputs)) return inputs as Rejection;
    if (series instanceof Rejection) return series;
    if (series === undefined || (series.end - series.start > this.#safeKeyBytes && !this.#fits(series))) {
      const problem = `the event's tags make a series longer than the ${this.#points.maxSeriesBytes} bytes that InfluxDB takes`;
      return new Rejection("limit", `${problem}; mend the event, or group by something shorter`);
    }
    const sample = this.#sample;
    sample.series = series;
    sample.inputs = inputs;
    sample.timeMs = timeMs;
    sample.topic = row.record.topic;
    sample.partition = row.record.partition;
    sample.offset = row.record.offset;
    sample.index = row.index;
    return sample;
  }

  series(row: Row): Key | undefined {
    const series = this.#seriesOf(row);
    return this.#compiler.takeRejection() === undefined && !(series instanceof Rejection) ? series : undefined;
  }

  input(row: Row, column: number): Input | undefined {
    const input = (this.#reads[column] as Evaluate<Input | Rejection>)(row);
    return this.#compiler.takeRejection() === undefined && !(input instanceof Rejection) ? input : undefined;
  }

  passes(row: Row, column: number): boolean | undefined {
    const truth = (this.#filters[column] as Evaluate<boolean | null>)(row);
    return this.#compiler.takeRejection() === undefined ? truth === true : undefined;
  }

  #series(tags: readonly Expression[]): Evaluate<Key | undefined> {
    const values = tags.map((tag) => this.#compiler.scalar(tag));
    const spans = tags.map((tag) => this.#compiler.span(tag));
    const series = new Key();
    const writer = new KeyWriter();
    return (row) => {
      const only = spans.length === 1 ? (spans[0] as Evaluate<TextSpan | undefined>)(row) : undefined;
      if (only !== undefined && only.end - only.start <= MAX_KEY_BYTES) {
        series.setSpan(only);
        return series;
      }
      for (let at = 0; at < values.length; at++) {
        if (at > 0) writer.separator();
        const span = (spans[at] as Evaluate<TextSpan | undefined>)(row);
        const value = span === undefined ? (values[at] as Evaluate<Scalar | null>)(row) : null;
        if (span !== undefined) writer.span(span);
        else if (value !== null) writer.tag(value);
      }
      return writer.finish(series) ? series : undefined;
    };
  }

  #fits(series: Key): boolean {
    const key = textOfKey(series);
    return Buffer.byteLength(this.#points.series(key)) <= this.#points.maxSeriesBytes;
  }

  /** An event that the filter leaves out is not read any further, so a filter can guard its input. */
  #input(source: ColumnSource, passes: Evaluate<boolean | null> | undefined): Evaluate<Input | Rejection> {
    const input = newInput();
    const read = this.#unfiltered(source, input);
    if (passes === undefined) return read;
    return (row) => (passes(row) === true ? read(row) : marked(input, false));
  }

  #unfiltered(source: ColumnSource, input: Input): Evaluate<Input | Rejection> {
    const { kind, input: expression } = source;
    if (expression === undefined) return () => marked(input, true);
    switch (AGGREGATE_KINDS[kind].takes) {
      case "presence": {
        const evaluate = this.#compiler.value(expression);
        const spanOf = this.#compiler.span(expression);
        return (row) => marked(input, spanOf(row) !== undefined || !isNothing(evaluate(row)));
      }
      case "number": {
        const evaluate = this.#compiler.finite(expression);
        return (row) => {
          const value = evaluate(row);
          if (value === null) return marked(input, false);
          input.number = Number(value);
          input.remainder = typeof value === "number" ? 0 : Number(value - BigInt(input.number));
          return marked(input, true);
        };
      }
      case "value":
        return valueInput(source, this.#compiler, input);
      case "key": {
        const evaluate = this.#compiler.scalar(expression);
        const writer = new KeyWriter();
        const problem = `${shorten(format(expression))} is longer than the ${MAX_KEY_BYTES} bytes of a distinct value`;
        const tooLong = new Rejection("limit", `${problem}; mend the event, or count something shorter`);
        const spanOf = this.#compiler.span(expression);
        return (row) => {
          const span = spanOf(row);
          if (span !== undefined && span.end - span.start <= MAX_KEY_BYTES) {
            input.key.setSpan(span);
            return marked(input, true);
          }
          const value = evaluate(row);
          if (isNothing(value)) return marked(input, false);
          writer.distinct(value);
          return writer.finish(input.key) ? marked(input, true) : tooLong;
        };
      }
    }
  }
}

function slotOf({ kind, input }: ColumnSource, compiler: Compiler): SampleSlots["inputs"][number] {
  if (input === undefined) return "always";
  const { takes } = AGGREGATE_KINDS[kind];
  return takes === "number" || takes === "key" ? compiler.slot(input) : undefined;
}

function allOf(reads: readonly Evaluate<Input | Rejection>[]): Evaluate<readonly Input[] | Rejection> {
  const inputs = reads.map(newInput);
  return (row) => {
    let overLimit: Rejection | undefined;
    for (let at = 0; at < reads.length; at++) {
      const input = (reads[at] as Evaluate<Input | Rejection>)(row);
      if (input === inputs[at]) continue;
      if (input instanceof Rejection) overLimit = input;
      else inputs[at] = input;
    }
    return overLimit ?? inputs;
  };
}

function newInput(): Input {
  return { present: false, number: NaN, remainder: 0, key: new Key() };
}

function marked(input: Input, present: boolean): Input {
  input.present = present;
  return input;
}
