/** What an event gives a column that keeps values of any type. */
import type { Input } from "../aggregates/column.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import { ValueWriter } from "../aggregates/value-bytes.js";
import { Rejection } from "../../base/event.js";
import type { TextSpan } from "../../base/text-span.js";
import { type FieldValue, MAX_STRING_FIELD_BYTES } from "../../formats/line-protocol/encode.js";
import type { Compiler } from "../expressions/compiler.js";
import { type Evaluate, NUMBER_NEEDED } from "../expressions/evaluate.js";
import { format } from "../expressions/format.js";
import type { Call, Expression } from "../expressions/syntax.js";
import { castTypeOf, givesBoolean, givesText } from "../expressions/types.js";
import { shorten } from "../expressions/values.js";
import type { ColumnSource } from "../plan/fields.js";

type Read = Evaluate<FieldValue | TextSpan | null>;

/** Fills `input` with the value, after its rank where it has one. An event that lacks either gives nothing. */
export function valueInput(source: ColumnSource, compiler: Compiler, input: Input): Evaluate<Input | Rejection> {
  const [expression, by] = [source.input as Expression, source.by];
  const valueOf = by ? ofKnownType(expression, compiler) : asItIs(expression, compiler);
  const rankOf = by && ofKnownType(by, compiler);
  const writer = new ValueWriter();
  const subject = shorten(format(expression)) + (by && givesText(by) ? ` with ${shorten(format(by))}` : "");
  const problem = `${subject} is longer than the ${MAX_STRING_FIELD_BYTES} bytes of a text field`;
  const tooLong = new Rejection("limit", `${problem}; mend the event, or cut it with substring(…)`);
  return (row) => {
    const value = valueOf(row);
    const rank = rankOf?.(row);
    input.present = value !== null && rank !== null;
    if (value === null || rank === null) return input;
    if (rank !== undefined) writer.write(rank);
    writer.write(value);
    return writer.finish(input.key) ? input : tooLong;
  };
}

function ofKnownType(expression: Expression, compiler: Compiler): Read {
  return givesText(expression) || givesBoolean(expression) ? asItIs(expression, compiler) : compiler.finite(expression);
}

function asItIs(expression: Expression, compiler: Compiler): Read {
  const isCast = castTypeOf(expression) === "text";
  const spanOf = compiler.span(isCast ? ((expression as Call).args[0] as Expression) : expression);
  const evaluate = compiler.scalar(expression);
  return (row) => {
    const span = spanOf(row);
    if (span !== undefined) return span;
    const value = evaluate(row);
    return value === "" ? null : value;
  };
}

/** Where text was refused only because it is not known to be text, the message shows the cast that would keep it. */
export function castAdviser(sources: readonly ColumnSource[]): (rejection: Rejection) => Rejection {
  const casts = new Map<string | undefined, string | undefined>();
  for (const { kind, input } of sources) {
    const { takes, keepsType, ofAnyType } = AGGREGATE_KINDS[kind];
    if (input === undefined || takes === "presence" || takes === "key") continue;
    const subject = shorten(format(input));
    const helps = (keepsType === true || ofAnyType !== undefined) && (!casts.has(subject) || casts.get(subject));
    casts.set(subject, helps ? `; for a text field, write cast(${subject} as text)` : undefined);
  }
  return (rejection) => {
    const { message, path } = rejection;
    const cast = casts.get(path);
    const isOfText = cast !== undefined && message.startsWith(`${path} is "`) && message.endsWith(NUMBER_NEEDED);
    return isOfText ? rejection.with({ message: message + cast }) : rejection;
  };
}
