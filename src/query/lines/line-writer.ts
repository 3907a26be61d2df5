/** What a query with no window makes of an event. */
import { Rejection, type Row } from "../../base/event.js";
import { NanosSpan } from "../../base/text-span.js";
import { WrittenPoint } from "../../formats/line-protocol/decode.js";
import { escapeKey, MAX_STRING_FIELD_BYTES } from "../../formats/line-protocol/encode.js";
import { LineBuffer, FixedText } from "../../formats/line-protocol/line-buffer.js";
import type { PlainLine } from "../../formats/line-protocol/scanner.js";
import { nanosReader } from "../../formats/time/nanos.js";
import type { EventNames } from "../points/event-names.js";
import type { Compiler } from "../expressions/compiler.js";
import type { Evaluate } from "../expressions/evaluate.js";
import type { Expression } from "../expressions/syntax.js";
import { givesInteger, givesMs } from "../expressions/types.js";
import type { Named, Plan } from "../plan/plan.js";
import { EveryField } from "./line-fields.js";
import type { PassThrough } from "../plan/pass-through.js";
import { SeriesWriter } from "./line-series.js";
import { writtenValue } from "./written-value.js";

const [SPACE, QUOTE, LOWER_I] = [0x20, 0x22, 0x69];

/** Gives the line of an event that has this time, or none where it has no field. It is valid until the next call. */
export type LineOf = (row: Row, timeMs: number) => LineBuffer | Rejection;

/** Writes a field with a comma before it, unless it has no value. */
type FieldWriter = (row: Row, out: LineBuffer) => Rejection | undefined;

/** Gives what a row has of a bare path with its format's types, if anything. */
export type TypedRead = (expression: Expression) => Evaluate<unknown>;

export function compileLine(plan: Plan, names: EventNames, compiler: Compiler, typed: TypedRead): LineOf {
  const { fields, star, whole } = plan.passThrough as PassThrough;
  const [typedEvent, plainEvent] = whole ? [typed(whole), compiler.value(whole)] : [];
  const series = new SeriesWriter(plan, names, compiler);
  const named = fields.map((field) => compileField(field, compiler, typed));
  const taken = fields.map(({ name }) => name);
  const every = star && new EveryField(names, plan, star.except, taken);
  const elementsOf = plan.unnests.length > 0 ? compileElements(plan, compiler, typed) : undefined;
  const nanosOf = compileNanos(plan.time, compiler);
  const out = new LineBuffer();

  const timeSpanOf = compiler.timeSpan(plan.time);
  const hasOnlyStar = named.length === 0 && elementsOf === undefined;

  /** Whether `write` would give this very line again. */
  function isAsWritten(row: Row, line: PlainLine, timeMs: number): boolean {
    const time = timeSpanOf(row);
    const isInNanos = time instanceof NanosSpan && time.wholeMs === Math.floor(timeMs);
    return isInNanos && hasOnlyStar && series.copies(line) && every?.copies(line) === true;
  }

  function write(row: Row, timeMs: number): Rejection | undefined {
    const event = typedEvent?.(row) ?? plainEvent?.(row);
    const line = event instanceof WrittenPoint ? event.line : "";
    if (typeof line !== "string" && isAsWritten(row, line, timeMs)) {
      return void out.borrow(line.view, line.start, line.end, timeMs);
    }
    const hasTag = series.write(row, event, out);
    if (hasTag instanceof Rejection) return hasTag;
    const seriesEnd = out.length;
    let refusal = every?.write(event, hasTag, elementsOf?.(row), out);
    for (let at = 0; at < named.length; at++) refusal ??= (named[at] as FieldWriter)(row, out);
    if (refusal !== undefined || out.length === seriesEnd) return refusal;
    // In the place of the first field's comma.
    out.put(seriesEnd, SPACE);
    out.byte(SPACE);
    out.stamp(Math.floor(timeMs), nanosOf(row, timeMs));
    out.endLine(timeMs);
    return undefined;
  }

  return (row, timeMs) => {
    out.clear();
    const refusal = write(row, timeMs);
    return compiler.takeRejection() ?? refusal ?? out;
  };
}

/** What lies below a millisecond is taken from the time as the event has it. */
function compileNanos(time: Expression, compiler: Compiler): (row: Row, timeMs: number) => number {
  const [text, pattern] = time.kind === "call" && time.name === "strptime" ? time.args : [];
  const ofCall = {
    unit: "ms",
    format: pattern?.kind === "literal" ? String(pattern.value) : "auto",
    zone: "UTC",
  } as const;
  const read = nanosReader(givesMs(time) ? ofCall : compiler.times);
  const [spanOf, valueOf] = [compiler.timeSpan(text ?? time), compiler.value(text ?? time)];
  return (row, timeMs) => read(spanOf(row) ?? valueOf(row), timeMs);
}

/** The present elements of `UNNEST`, by their names. */
function compileElements({ unnests }: Plan, compiler: Compiler, typed: TypedRead): Evaluate<object> {
  const reads = unnests.map(({ name }) => {
    const element: Expression = { kind: "path", path: [name], at: 0, height: 0 };
    return { name, typedValue: typed(element), plain: compiler.value(element) };
  });
  return (row) => Object.fromEntries(reads.map(({ name, typedValue, plain }) => [name, typedValue(row) ?? plain(row)]));
}

function compileField({ name, expression }: Named, compiler: Compiler, typed: TypedRead): FieldWriter {
  const prefix = new FixedText(`,${escapeKey(name)}=`);
  const [typedValue, plain, spanOf] = [typed(expression), compiler.scalar(expression), compiler.span(expression)];
  const isInteger = givesInteger(expression);
  return (row, out) => {
    const span = spanOf(row);
    if (span !== undefined && span.end - span.start <= MAX_STRING_FIELD_BYTES) {
      out.fixed(prefix);
      out.byte(QUOTE);
      out.copy(span.view, span.start, span.end);
      return void out.byte(QUOTE);
    }
    const given = plain(row);
    if (given === null) return undefined;
    const value = isInteger ? given : (typedValue(row) ?? given);
    if (typeof value === "number" && Number.isFinite(value)) {
      out.fixed(prefix);
      out.number(value);
      return isInteger ? void out.byte(LOWER_I) : undefined;
    }
    const text = isInteger ? `${given}i` : writtenValue(name, value);
    if (typeof text !== "string") return text;
    out.fixed(prefix);
    return void out.text(text);
  };
}
