/** Which values a query expects its events to have. */
import type { Path } from "../../base/event.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import type { Definition } from "./definition.js";
import { levelOf } from "../expressions/elements.js";
import { formatKeyPath, formatPath } from "../expressions/format.js";
import { childrenOf, descendants, type Expression, memberPathOf } from "../expressions/syntax.js";
import { type Clause, type Plan, planOf, readsByClause } from "./plan.js";

export interface PathMember {
  /** What the path leads into: the event, the record's key, or an element of `UNNEST`. */
  readonly of: "event" | "key" | "element";
  readonly path: Path;
}

export interface PathUse {
  readonly part: Clause | "ENRICH_URL";
  /** One of them is enough. There are several in a `coalesce`. */
  readonly members: readonly PathMember[];
  /** `optional`: the query provides for events without it. `rare`: it says so outright, with `coalesce(x, null)`. */
  readonly need: "expected" | "optional" | "rare";
}

export function spellMember({ of, path }: PathMember): string {
  return of === "key" ? formatKeyPath(path) : formatPath(path);
}

export function pathUsesOf(definition: Definition): PathUse[] {
  const plan = planOf(definition);
  return readsByClause(plan).flatMap(([part, all]) =>
    all.flatMap((it) => usesIn(it, "expected", plan)).map((it) => ({ part, ...it })),
  );
}

function usesIn(expression: Expression, need: PathUse["need"], plan: Plan): Omit<PathUse, "part">[] {
  const member = memberOf(expression, plan);
  if (member !== undefined) return [{ members: [member], need }];
  if (expression.kind === "call" && expression.name === "coalesce") {
    const members = descendants(expression).flatMap((it) => memberOf(it, plan) ?? []);
    const constant = expression.args.find((it) => it.kind === "literal");
    const own = constant === undefined ? need : constant.value === null ? "rare" : "optional";
    return members.length > 0 ? [{ members, need: own }] : [];
  }
  return childrenOf(expression).flatMap((it) => usesIn(it, providesFor(expression, it) ? "optional" : need, plan));
}

/** Whether the expression is written for events of which only some have a value for this part of it. */
function providesFor(expression: Expression, part: Expression): boolean {
  if (expression.kind === "call") return ["is null", "or", "case"].includes(expression.name);
  if (expression.kind !== "aggregate" || part === expression.filter) return false;
  return expression.filter !== undefined || AGGREGATE_KINDS[expression.column].takes === "presence";
}

function memberOf(expression: Expression, { unnests }: Plan): PathMember | undefined {
  if (expression.kind === "path" && expression.path.length > 0) {
    return { of: levelOf(expression.path, unnests) < 0 ? "event" : "element", path: expression.path };
  }
  const path = expression.kind === "call" && expression.name === "key" ? memberPathOf(expression) : [];
  return path.length > 0 ? { of: "key", path } : undefined;
}
