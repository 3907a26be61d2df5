/** HAVING: which of a window's groups become points. */
import type { TimeOptions } from "../../formats/time/reader.js";
import { parseExpression } from "../expressions/parse.js";
import type { Expression } from "../expressions/syntax.js";
import { compileOfGroup, ClauseScope, type OfGroup, type PointParts, type TagReader } from "./clause-scope.js";
import type { Complain } from "./scopes.js";

export interface Having {
  readonly written: Expression;
  /** These two are as a `ClauseScope` gives them. */
  readonly terms: readonly Expression[];
  readonly condition: Expression;
}

export function planHaving(text: string, point: PointParts, complain: Complain): Having {
  const scope = new ClauseScope("HAVING", point, complain);
  const written = parseExpression(text);
  return { written, condition: scope.resolve(written), terms: scope.terms };
}

export type GroupTest = OfGroup<boolean>;

export function compileHaving({ condition }: Having, tagsOf: TagReader, times: TimeOptions): GroupTest {
  const truthOf = compileOfGroup((compiler) => compiler.truth(condition), tagsOf, times);
  return (values, key) => truthOf(values, key) === true;
}
