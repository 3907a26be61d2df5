/** HAVING: which of a window's groups become points. */
import type { Row, Value } from "../base/event.js";
import type { FieldValue } from "../formats/line-protocol/encode.js";
import type { TimeOptions } from "../formats/time/reader.js";
import { Compiler } from "./expressions/compiler.js";
import { format } from "./expressions/format.js";
import { parseExpression } from "./expressions/parse.js";
import { type Expression, hasAggregate, type PathRead } from "./expressions/syntax.js";
import { givesMs } from "./expressions/types.js";
import { shorten } from "./expressions/values.js";
import { checkField, type Complain, type Named, readsEvent } from "./scopes.js";
import { isWildcard, wildcardIn } from "./wildcards.js";

export interface Having {
  readonly written: Expression;
  /** What it reads of the aggregates besides the fields. Each is computed like a field, and follows them. */
  readonly terms: readonly Expression[];
  /** Its paths are of one step: a number is the place of a field or a term, and a text is a tag's name. */
  readonly condition: Expression;
}

export interface PointParts {
  readonly groupBy: readonly Named[];
  readonly fields: readonly Named[];
  readonly fixedTags: ReadonlyMap<string, string>;
}

export function planHaving(text: string, { fields, groupBy, fixedTags }: PointParts, complain: Complain): Having {
  const byName = new Map<unknown, string | number>([
    ...fields.flatMap(({ name, expression }, at) => (isWildcard(expression) ? [] : [[name, at] as const])),
    ...[...groupBy.map(({ name }) => name), ...fixedTags.keys()].map((name) => [name, name] as const),
  ]);
  const bySpelling = new Map(groupBy.map(({ name, expression }) => [format(expression), name]));
  const terms: Expression[] = [];

  function resolve(expression: Expression): Expression {
    if (expression.kind === "literal") return expression;
    const reading = (step: string | number): PathRead => {
      const source = typeof step === "number" ? (fields[step]?.expression ?? expression) : undefined;
      return { kind: "path", path: [step], isInMs: source && givesMs(source), at: expression.at, height: 0 };
    };
    const name = expression.kind === "path" && expression.path.length === 1 ? expression.path[0] : undefined;
    const known = byName.get(name) ?? bySpelling.get(format(expression));
    if (known !== undefined) return reading(known);
    // The largest such part is one term, so that long integers stay exact within it as they do in a field.
    if (expression.kind === "aggregate" || (hasAggregate(expression) && isLikeField(expression))) {
      checkField(expression, complain);
      return reading(fields.length + terms.push(expression) - 1);
    }
    if (expression.kind === "call" && !readsEvent(expression)) {
      return { ...expression, args: expression.args.map(resolve) };
    }
    const shown = shorten(format(expression));
    const names = shorten([...byName.keys()].join(", "));
    complain(`${shown} is none of the fields and tags (${names}); use one of them, or max(${shown})`, expression.at);
    return expression;
  }

  const written = parseExpression(text);
  const wildcard = wildcardIn(written);
  if (wildcard) complain("HAVING needs one value for a group; name the field, as in max(usage)", wildcard.at);
  return { written, terms, condition: resolve(written) };
}

function isLikeField(expression: Expression): boolean {
  let fits = true;
  checkField(expression, () => (fits = false));
  return fits;
}

/** `values` are a group's fields and then the terms. */
export type GroupTest = (values: readonly (FieldValue | null)[], key: string) => boolean;

/** `tagsOf` gives a group's tags by its key. */
export function compileHaving(
  { condition }: Having,
  tagsOf: (key: string) => Readonly<Record<string, string>>,
  times: TimeOptions,
): GroupTest {
  const reads: (string | number)[] = [];
  const compiler = new Compiler((leaf) => reads.push((leaf as PathRead).path[0] as string | number) - 1, 0, times);
  const holds = compiler.truth(condition);
  const readsTags = reads.some((read) => typeof read === "string");
  const row = { values: reads.map((): Value => null) } as Row;
  return (values, key) => {
    const tags = readsTags ? tagsOf(key) : {};
    reads.forEach((read, at) => {
      row.values[at] =
        (typeof read === "number" ? values[read] : Object.hasOwn(tags, read) ? tags[read] : null) ?? null;
    });
    const truth = holds(row);
    // No event is there to refuse, so a tag that is no number where one is needed is null.
    compiler.takeRejection();
    return truth === true;
  };
}
