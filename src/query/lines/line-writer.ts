/** What a query with no window makes of an event. */
import { Rejection, type Row, type Value } from "../../base/event.js";
import { WrittenPoint } from "../../formats/line-protocol/decode.js";
import { escapeKey } from "../../formats/line-protocol/encode.js";
import { stampWriter } from "../../formats/time/nanos.js";
import type { EventNames } from "../points/event-names.js";
import type { Compiler } from "../expressions/compiler.js";
import type { Evaluate } from "../expressions/evaluate.js";
import type { Expression } from "../expressions/syntax.js";
import { givesInteger, givesMs } from "../expressions/types.js";
import type { Named, Plan } from "../plan/plan.js";
import { EveryField, writtenValue } from "./line-fields.js";
import type { PassThrough } from "../plan/pass-through.js";
import { type LineSeries, SeriesWriter } from "./line-series.js";
import { ShapedEvent } from "../../formats/json/shape.js";
import { format } from "../expressions/format.js";

/** Gives the line of an event that has this time, or nothing where it has no field. */
export type LineOf = (row: Row, timeMs: number) => string | Rejection | undefined;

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
  const stampOf = compileStamp(plan.time, compiler);
  // A time of 19 digits after 2001 is then in nanoseconds.
  const isTimeAsWritten =
    named.length === 0 &&
    format(plan.time) === "time" &&
    compiler.times.format === "auto" &&
    ["auto", "ns"].includes(compiler.times.unit);

  function starOf(row: Row, event: unknown, own: LineSeries): string | Rejection | true {
    if (every === undefined) return "";
    if (elementsOf !== undefined) return every.of(event, own.hasTag, elementsOf(row));
    if (event instanceof ShapedEvent) return every.ofShaped(event, own.hasTag);
    const isPlain = event instanceof WrittenPoint && event.seriesEnd >= 0;
    return isPlain ? every.ofPlain(event, own, own.hasTag) : every.of(event, own.hasTag);
  }

  function lineOf(row: Row, timeMs: number): ReturnType<LineOf> {
    const event = typedEvent?.(row) ?? plainEvent?.(row);
    const own = series.of(row, event);
    if (own instanceof Rejection) return own;
    let fieldSet = starOf(row, event, own);
    if (fieldSet instanceof Rejection) return fieldSet;
    if (fieldSet === true) {
      const { text, seriesEnd, fieldsEnd } = event as WrittenPoint;
      if (isTimeAsWritten && own.isAsWritten && text.length - fieldsEnd === 20 && timeMs >= 1e12) return text;
      fieldSet = text.slice(seriesEnd + 1, fieldsEnd);
    }
    for (const field of named) {
      const pair = field(row);
      if (pair instanceof Rejection) return pair;
      if (pair !== undefined) fieldSet = fieldSet === "" ? pair : `${fieldSet},${pair}`;
    }
    if (fieldSet === "") return undefined;
    // Joined, the line is one flat string, which takes far less memory than the pieces that `+` would keep.
    return [own.text, fieldSet, stampOf(row, timeMs)].join(" ");
  }

  return (row, timeMs) => {
    const line = lineOf(row, timeMs);
    return compiler.takeRejection() ?? line;
  };
}

/** The end of a line. What lies below a millisecond is taken from the time as the event has it. */
function compileStamp(time: Expression, compiler: Compiler): (row: Row, timeMs: number) => string {
  const [text, pattern] = time.kind === "call" && time.name === "strptime" ? time.args : [];
  const ofCall = {
    unit: "ms",
    format: pattern?.kind === "literal" ? String(pattern.value) : "auto",
    zone: "UTC",
  } as const;
  const write = stampWriter(givesMs(time) ? ofCall : compiler.times);
  const [spanOf, valueOf] = [compiler.span(text ?? time), compiler.value(text ?? time)];
  return (row, timeMs) => write(spanOf(row) ?? valueOf(row), timeMs);
}

/** The present elements of `UNNEST`, by their names. */
function compileElements({ unnests }: Plan, compiler: Compiler, typed: TypedRead): Evaluate<object> {
  const reads = unnests.map(({ name }) => {
    const element: Expression = { kind: "path", path: [name], at: 0, height: 0 };
    return { name, typedValue: typed(element), plain: compiler.value(element) };
  });
  return (row) => Object.fromEntries(reads.map(({ name, typedValue, plain }) => [name, typedValue(row) ?? plain(row)]));
}

function compileField(
  { name, expression }: Named,
  compiler: Compiler,
  typed: TypedRead,
): Evaluate<string | Rejection | undefined> {
  const prefix = `${escapeKey(name)}=`;
  const [typedValue, plain] = [typed(expression), compiler.scalar(expression)];
  const isInteger = givesInteger(expression);
  return (row) => {
    const value: Value = plain(row);
    if (value === null) return undefined;
    const text = isInteger ? `${value}i` : writtenValue(name, typedValue(row) ?? value);
    return typeof text === "string" ? prefix + text : text;
  };
}
