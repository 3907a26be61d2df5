/** What `UNNEST` means to an expression: a path that begins with its name leads into the present element. */
import type { Path } from "../../base/event.js";
import { format, formatPath } from "./format.js";
import { descendants, type Expression, type Item } from "./syntax.js";

/** `UNNEST(expression) AS name`. */
export interface Unnest {
  readonly name: string;
  readonly expression: Expression;
}

/** The place of the `UNNEST` into whose element the path leads, or -1 for a member of the event. */
export function levelOf(path: Path, unnests: readonly Pick<Unnest, "name">[]): number {
  return unnests.findIndex(({ name }) => name === path[0]);
}

export function readsElement(expression: Expression, unnests: readonly Pick<Unnest, "name">[]): boolean {
  return descendants(expression).some((each) => each.kind === "path" && levelOf(each.path, unnests) >= 0);
}

/** Their one spelling. */
export function formatUnnests(unnests: readonly Unnest[]): string {
  return unnests.map(({ name, expression }) => `${format(expression)} as ${formatPath([name])}`).join(", ");
}

export function unnestsOf(items: readonly Item[], complain: (problem: string, at: number) => void): Unnest[] {
  const unnests = items.map(({ expression, alias }) => ({ name: alias?.name ?? "", expression }));
  items.forEach(({ expression, alias }, level) => {
    if (alias === undefined) return complain("UNNEST needs a name, as in UNNEST(readings) AS r", expression.at);
    const shown = JSON.stringify(alias.name);
    if (levelOf([alias.name], unnests) < level) complain(`two UNNESTs are both named ${shown}`, alias.at);
    else if (unnests.slice(0, level + 1).some((it) => readsElement(it.expression, [alias]))) {
      complain(`${shown} would hide the member that UNNEST reads; give it another name`, alias.at);
    }
  });
  return unnests;
}
