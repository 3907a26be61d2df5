/** What HAVING and ORDER BY can read of a group: its fields, its tags and any aggregate. */
import type { Row, Value } from "../../base/event.js";
import type { FieldValue } from "../../formats/line-protocol/encode.js";
import type { TimeOptions } from "../../formats/time/reader.js";
import { Compiler } from "../expressions/compiler.js";
import type { Evaluate } from "../expressions/evaluate.js";
import { format } from "../expressions/format.js";
import { type Expression, hasAggregate, type PathRead } from "../expressions/syntax.js";
import { givesMs } from "../expressions/types.js";
import { shorten } from "../expressions/values.js";
import { checkField, type Complain, type Named, readsEvent } from "./scopes.js";
import { isWildcard, wildcardIn } from "./wildcards.js";

export interface PointParts {
  readonly groupBy: readonly Named[];
  readonly fields: readonly Named[];
  readonly fixedTags: ReadonlyMap<string, string>;
}

/** Finds what the names in one clause stand for. */
export class ClauseScope {
  /** What the clause reads of the aggregates besides the fields. Each is computed like a field, and follows them. */
  readonly terms: Expression[] = [];
  readonly #clause: string;
  readonly #fields: readonly Named[];
  readonly #firstTerm: number;
  readonly #complain: Complain;
  readonly #byName: ReadonlyMap<unknown, string | number>;
  readonly #bySpelling: ReadonlyMap<string, string>;

  /** `termsBefore` are those of earlier clauses. */
  constructor(clause: string, { fields, groupBy, fixedTags }: PointParts, complain: Complain, termsBefore = 0) {
    this.#clause = clause;
    this.#fields = fields;
    this.#firstTerm = fields.length + termsBefore;
    this.#complain = complain;
    this.#byName = new Map<unknown, string | number>([
      ...fields.flatMap(({ name, expression }, at) => (isWildcard(expression) ? [] : [[name, at] as const])),
      ...[...groupBy.map(({ name }) => name), ...fixedTags.keys()].map((name) => [name, name] as const),
    ]);
    this.#bySpelling = new Map(groupBy.map(({ name, expression }) => [format(expression), name]));
  }

  /** The paths of the result are of one step: a number is the place of a field or a term, and a text is a tag's name. */
  resolve(written: Expression): Expression {
    const wildcard = wildcardIn(written);
    if (wildcard) {
      this.#complain(`${this.#clause} needs one value for a group; name the field, as in max(usage)`, wildcard.at);
    }
    return this.#resolved(written);
  }

  /** The name of the tag that it is, or the place of the field. */
  find(expression: Expression): string | number | undefined {
    const name = expression.kind === "path" && expression.path.length === 1 ? expression.path[0] : undefined;
    return this.#byName.get(name) ?? this.#bySpelling.get(format(expression));
  }

  #resolved(expression: Expression): Expression {
    if (expression.kind === "literal") return expression;
    const reading = (step: string | number): PathRead => {
      const source = typeof step === "number" ? (this.#fields[step]?.expression ?? expression) : undefined;
      return { kind: "path", path: [step], isInMs: source && givesMs(source), at: expression.at, height: 0 };
    };
    const known = this.find(expression);
    if (known !== undefined) return reading(known);
    // The largest such part is one term, so that long integers stay exact within it as they do in a field.
    if (expression.kind === "aggregate" || (hasAggregate(expression) && isLikeField(expression))) {
      checkField(expression, this.#complain);
      return reading(this.#firstTerm + this.terms.push(expression) - 1);
    }
    if (expression.kind === "call" && !readsEvent(expression)) {
      return { ...expression, args: expression.args.map((arg) => this.#resolved(arg)) };
    }
    const shown = shorten(format(expression));
    const names = shorten([...this.#byName.keys()].join(", "));
    const problem = `${shown} is none of the fields and tags (${names}); use one of them, or max(${shown})`;
    this.#complain(problem, expression.at);
    return expression;
  }
}

function isLikeField(expression: Expression): boolean {
  let fits = true;
  checkField(expression, () => (fits = false));
  return fits;
}

/** `values` are a group's fields and then the terms. */
export type OfGroup<Result> = (values: readonly (FieldValue | null)[], key: string) => Result;

/** Gives a group's tags by its key. */
export type TagReader = (key: string) => Readonly<Record<string, string>>;

/** `compile` is to compile expressions that a scope has resolved. */
export function compileOfGroup<Result>(
  compile: (compiler: Compiler) => Evaluate<Result>,
  tagsOf: TagReader,
  times: TimeOptions,
): OfGroup<Result> {
  const reads: (string | number)[] = [];
  const compiler = new Compiler((leaf) => reads.push((leaf as PathRead).path[0] as string | number) - 1, 0, times);
  const evaluate = compile(compiler);
  const readsTags = reads.some((read) => typeof read === "string");
  const row = { values: reads.map((): Value => null) } as Row;
  return (values, key) => {
    const tags = readsTags ? tagsOf(key) : {};
    reads.forEach((read, at) => {
      row.values[at] =
        (typeof read === "number" ? values[read] : Object.hasOwn(tags, read) ? tags[read] : null) ?? null;
    });
    const result = evaluate(row);
    // No event is there to refuse, so a tag that is no number where one is needed is null.
    compiler.takeRejection();
    return result;
  };
}
