/** `UNNEST`: an event as several rows, one for each element. */
import { pick, Rejection, type Row, type Value } from "../../base/event.js";
import { formatNumber } from "../../base/format.js";
import type { Compiler } from "../expressions/compiler.js";
import { levelOf, type Unnest } from "../expressions/elements.js";
import type { Evaluate } from "../expressions/evaluate.js";
import { format } from "../expressions/format.js";
import type { PathRead } from "../expressions/syntax.js";
import { isNothing, shorten } from "../expressions/values.js";
import type { TypedRead } from "../lines/line-writer.js";

/** Of one event, at each `UNNEST`. */
const MAX_ROWS = 10_000;

/** Sees the present row. A rejection ends the walk. */
export type RowVisitor = (row: Row) => Rejection | undefined;

/** Calls `visit` for each row of an event, in the order of the elements, and gives the first rejection. */
export type EachRow = (row: Row, visit: RowVisitor) => Rejection | undefined;

/** Holds the present row's elements. The event itself is never copied. */
export class RowCursor {
  readonly #unnests: readonly Unnest[];
  readonly #elements: Value[];
  /** Where each lies in its list. */
  readonly #places: number[];

  constructor(unnests: readonly Unnest[]) {
    this.#unnests = unnests;
    this.#elements = unnests.map(() => null);
    this.#places = unnests.map(() => 0);
  }

  /** For a compiler. Gives nothing for a member of the event. */
  readonly elementAt = ({ path }: PathRead): (() => Value) | undefined => {
    const level = levelOf(path, this.#unnests);
    return level < 0 ? undefined : () => pick(this.#elements[level], path, 1);
  };

  /**
   * Reads the elements of lists as `ofEvent` reads the event. The values of an object get no types, since they differ
   * in theirs and share one name.
   */
  typedRead(ofEvent: TypedRead): TypedRead {
    return (expression) => {
      const level = expression.kind === "path" ? levelOf(expression.path, this.#unnests) : -1;
      if (expression.kind !== "path" || level < 0) return ofEvent(expression);
      const listOf = this.typedRead(ofEvent)((this.#unnests[level] as Unnest).expression);
      return (row) => {
        const list = listOf(row);
        return Array.isArray(list) ? pick(list[this.#places[level] as number], expression.path, 1) : undefined;
      };
    };
  }

  /** The present elements, by their names. */
  get named(): Value {
    return Object.fromEntries(this.#unnests.map(({ name }, at) => [name, this.#elements[at] ?? null]));
  }

  /** `compiler` must have been given `elementAt`. */
  walker(compiler: Compiler): EachRow {
    const levels = this.#unnests.map(({ expression }) => ({
      read: compiler.value(expression),
      reject: compiler.rejecter(expression, "UNNEST needs a list or an object; for JSON in a text, write json(…)"),
      tooMany: tooManyRows(shorten(format(expression))),
      rows: 0,
    }));
    const walk = (row: Row, visit: RowVisitor, at: number): Rejection | undefined => {
      const level = levels[at];
      if (level === undefined) return visit(row);
      const elements = elementsOf(level.read(row), level.reject);
      let rejection =
        compiler.takeRejection() ?? ((level.rows += elements.length) > MAX_ROWS ? level.tooMany : undefined);
      for (let next = 0; rejection === undefined && next < elements.length; next++) {
        this.#elements[at] = elements[next] ?? null;
        this.#places[at] = next;
        rejection = walk(row, visit, at + 1);
      }
      return rejection;
    };
    return (row, visit) => {
      for (const level of levels) level.rows = 0;
      return walk(row, visit, 0);
    };
  }
}

/** The walk over the rows that `where` keeps. */
export function keptRows(each: EachRow, where: Evaluate<boolean | null> | undefined, compiler: Compiler): EachRow {
  if (where === undefined) return each;
  return (event, visit) =>
    each(event, (row) => {
      const truth = where(row);
      return compiler.takeRejection() ?? (truth === true ? visit(row) : undefined);
    });
}

function elementsOf(value: Value, reject: (value: Value) => null): readonly Value[] {
  if (Array.isArray(value)) return value as readonly Value[];
  if (isNothing(value)) return [];
  if (typeof value !== "object") return reject(value) ?? [];
  return Object.entries(value).map(([key, member]) => ({ key, value: member }));
}

function tooManyRows(subject: string): Rejection {
  const problem = `UNNEST(${subject}) makes more than ${formatNumber(MAX_ROWS)} rows of the event`;
  return new Rejection("limit", `${problem}; send it as several`).at(subject);
}
