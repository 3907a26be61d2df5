/** The members of an outer query's rows, which are the inner query's tags and fields. */
import type { FieldType } from "../../formats/line-protocol/encode.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import { format, formatPath } from "../expressions/format.js";
import { descendants, type Expression, type PathRead } from "../expressions/syntax.js";
import { shorten } from "../expressions/values.js";
import { fieldTypeOf } from "./fields.js";
import { type Plan, type PlanFault, readsByClause } from "./plan.js";
import { numberOperandsOf } from "./scopes.js";
import { hasWildcards, isWildcard, writesField } from "./wildcards.js";

const OF_RECORD = /^(?:key|header|topic$|partition$|value$)/;

export class InnerMembers {
  readonly #plan: Plan;
  readonly #types: ReadonlyMap<unknown, FieldType | "tag">;

  constructor(inner: Plan) {
    const { groupBy, fixedTags, fields, eventMeasurement } = inner;
    const tags = [
      ...groupBy.map(({ name }) => name),
      ...fixedTags.keys(),
      ...(eventMeasurement ? ["measurement"] : []),
    ];
    this.#plan = inner;
    this.#types = new Map([
      ...tags.map((name) => [name, "tag"] as const),
      ...fields.flatMap(({ name, expression }) =>
        isWildcard(expression) ? [] : [[name, fieldTypeOf(expression)] as const],
      ),
    ]);
  }

  /** The type of a member that is known to be no number. */
  castOf(name: string): "text" | "boolean" | undefined {
    const { eventTags, fields } = this.#plan;
    const type = this.#types.get(name) ?? (eventTags && !hasWildcards(fields) ? "tag" : undefined);
    return type === "tag" || type === "string" ? "text" : type === "boolean" ? type : undefined;
  }

  /** Each has its place in the text of its setting, but not that text. */
  faultsIn(outer: Plan): PlanFault[] {
    const own = readsByClause(outer).filter(([clause]) => clause !== "TIME_FIELD" && clause !== "DEDUPLICATE_BY");
    return own.flatMap(([setting, expressions]) =>
      expressions
        .flatMap(descendants)
        .flatMap((part) => this.#faultOf(part) ?? [])
        .map(({ problem, at }) => ({ setting, problem, place: { text: "", at } })),
    );
  }

  #faultOf(part: Expression): { problem: string; at: number } | undefined {
    const { at } = part;
    if (part.kind === "call" && OF_RECORD.test(part.name)) {
      return { problem: `${shorten(format(part))} belongs to an event; read it in the inner query`, at };
    }
    if (part.kind === "path") return this.#has(part) ? undefined : { problem: this.#lacks(part), at };
    const text = numbersIn(part).find((it) => it.kind === "path" && this.#types.get(it.path[0]) === "string");
    if (text === undefined) return undefined;
    const problem = `the inner query gives ${shorten(format(text))} as text, where a number is needed`;
    return { problem: `${problem}; write cast(… as float)`, at: text.at };
  }

  /** The empty path is a wildcard's. */
  #has({ path: [name, ...steps] }: PathRead): boolean {
    const { eventTags, fields } = this.#plan;
    if (name === undefined) return true;
    if (steps.length > 0 || typeof name !== "string") return false;
    return this.#types.has(name) || eventTags !== undefined || writesField(fields, name);
  }

  #lacks(member: PathRead): string {
    const names = [...this.#types.keys()].map((name) => formatPath([name as string])).join(", ");
    const known = hasWildcards(this.#plan.fields) ? "" : ` (${shorten(names)})`;
    const problem = `${shorten(format(member))} is none of the inner query's tags and fields${known}`;
    return `${problem}; use one of their names, or add it to that query's GROUP BY or SELECT`;
  }
}

/** The operands that must be numbers. */
function numbersIn(part: Expression): readonly Expression[] {
  if (part.kind === "call") return numberOperandsOf(part);
  return part.kind === "aggregate" && part.input && AGGREGATE_KINDS[part.column].takes === "number" ? [part.input] : [];
}
