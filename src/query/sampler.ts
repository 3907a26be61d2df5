import type { Input, Sample } from "./aggregates/column.js";
import { Key, MAX_KEY_BYTES } from "./aggregates/key.js";
import { AGGREGATE_KINDS } from "./aggregates/kinds.js";
import { Rejection, type Row } from "../base/event.js";
import type { TextSpan } from "../base/text-span.js";
import type { Compiler } from "./expressions/compiler.js";
import type { ColumnSource } from "./fields.js";
import { format } from "./expressions/format.js";
import { KeyWriter } from "./key-writer.js";
import type { Evaluate } from "./expressions/operations.js";
import type { PointFormatter } from "./points.js";
import type { Scalar } from "./expressions/syntax.js";
import { isNothing, shorten } from "./expressions/values.js";

/** Fills one column's input from a row, and says whether there was anything to fill it with. */
type Fill = (row: Row, input: Input) => boolean;

/** Evaluates all that a table needs of an event, into one sample that is used again and again. */
export class Sampler {
  readonly #compiler: Compiler;
  readonly #points: PointFormatter;
  readonly #safeKeyBytes: number;
  readonly #tags: readonly Evaluate<Scalar | null>[];
  readonly #tagSpans: readonly Evaluate<TextSpan | undefined>[];
  readonly #fills: readonly Fill[];
  readonly #seriesWriter = new KeyWriter();
  readonly #sample: Sample;
  #overLimit: Rejection | undefined;

  constructor(compiler: Compiler, points: PointFormatter, sources: readonly ColumnSource[]) {
    this.#compiler = compiler;
    this.#points = points;
    this.#safeKeyBytes = points.safeKeyBytes;
    this.#tags = points.keyTags.map(({ expression }) => compiler.scalar(expression));
    this.#tagSpans = points.keyTags.map(({ expression }) => compiler.span(expression));
    this.#fills = sources.map((source) => this.#filtered(source));
    const inputs = sources.map(() => ({ present: false, number: NaN, remainder: 0, key: new Key() }));
    this.#sample = { series: new Key(), inputs, timeMs: NaN, topic: "", partition: 0, offset: 0, index: 0 };
  }

  measure(row: Row, timeMs: number): Sample | Rejection {
    const sample = this.#sample;
    this.#overLimit = undefined;
    this.#writeSeries(row);
    for (let at = 0; at < this.#fills.length; at++) {
      const input = sample.inputs[at] as Input;
      input.present = (this.#fills[at] as Fill)(row, input);
    }
    sample.timeMs = timeMs;
    sample.topic = row.record.topic;
    sample.partition = row.record.partition;
    sample.offset = row.record.offset;
    sample.index = row.index;
    return this.#rejection() ?? sample;
  }

  #rejection(): Rejection | undefined {
    return this.#compiler.takeRejection() ?? this.#overLimit;
  }

  #writeSeries(row: Row): void {
    const { series } = this.#sample;
    const only = this.#tagSpans.length === 1 ? (this.#tagSpans[0] as Evaluate<TextSpan | undefined>)(row) : undefined;
    if (only !== undefined && only.end - only.start <= this.#safeKeyBytes) return series.setSpan(only);
    const writer = this.#seriesWriter;
    for (let at = 0; at < this.#tags.length; at++) {
      if (at > 0) writer.separator();
      const span = (this.#tagSpans[at] as Evaluate<TextSpan | undefined>)(row);
      const value = span === undefined ? (this.#tags[at] as Evaluate<Scalar | null>)(row) : null;
      if (span !== undefined) writer.span(span);
      else if (value !== null) writer.tag(value);
    }
    if (writer.finish(series) && (series.end <= this.#safeKeyBytes || this.#fits(series))) return;
    const problem = `the event's tags make a series longer than the ${this.#points.maxSeriesBytes} bytes that InfluxDB takes`;
    this.#overLimit = new Rejection("limit", `${problem}; mend the event, or group by something shorter`);
  }

  #fits({ bytes, start, end }: Key): boolean {
    const key = Buffer.from(bytes.subarray(start, end)).toString();
    return Buffer.byteLength(this.#points.series(key)) <= this.#points.maxSeriesBytes;
  }

  /** An event that the filter leaves out is not read any further, so a filter can guard its input. */
  #filtered(source: ColumnSource): Fill {
    const fill = this.#fill(source);
    if (source.filter === undefined) return fill;
    const passes = this.#compiler.truth(source.filter);
    return (row, input) => passes(row) === true && fill(row, input);
  }

  #fill({ kind, input: expression }: ColumnSource): Fill {
    if (expression === undefined) return () => true;
    switch (AGGREGATE_KINDS[kind].takes) {
      case "presence": {
        const evaluate = this.#compiler.value(expression);
        const spanOf = this.#compiler.span(expression);
        return (row) => spanOf(row) !== undefined || !isNothing(evaluate(row));
      }
      case "number": {
        const evaluate = this.#compiler.finite(expression);
        return (row, input) => {
          const value = evaluate(row);
          if (value === null) return false;
          input.number = Number(value);
          input.remainder = typeof value === "number" ? 0 : Number(value - BigInt(input.number));
          return true;
        };
      }
      case "key": {
        const evaluate = this.#compiler.scalar(expression);
        const writer = new KeyWriter();
        const problem = `${shorten(format(expression))} is longer than the ${MAX_KEY_BYTES} bytes of a distinct value`;
        const tooLong = new Rejection("limit", `${problem}; mend the event, or count something shorter`);
        const spanOf = this.#compiler.span(expression);
        return (row, input) => {
          const span = spanOf(row);
          if (span !== undefined && span.end - span.start <= MAX_KEY_BYTES) {
            input.key.setSpan(span);
            return true;
          }
          const value = evaluate(row);
          if (isNothing(value)) return false;
          writer.distinct(value);
          if (!writer.finish(input.key)) this.#overLimit = tooLong;
          return true;
        };
      }
    }
  }
}
