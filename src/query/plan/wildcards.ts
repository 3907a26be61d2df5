/**
 * A field such as `mean(*)` stands for one field for each of an event's. Each of those is a group of its own in the
 * tables, with its name as a hidden tag, and the groups of one series are put together as one point.
 */
import { compileRegex, type Regex } from "../../formats/text/regex.js";
import { AGGREGATE_KINDS } from "../aggregates/kinds.js";
import { type Aggregate, descendants, type Expression, type Item, type Wildcard } from "../expressions/syntax.js";
import type { Complain, Named } from "./scopes.js";

/** In a wildcard's name, it stands for that of the event's field. */
export const FIELD = "{field}";

/** A pattern remembers its verdict on so many names, of up to this length. */
const [VERDICTS_MAX, KNOWN_CHARS_MAX] = [10_000, 200];

export type WildcardAggregate = Aggregate & { readonly wildcard: Wildcard };

export function isWildcard(expression: Expression): expression is WildcardAggregate {
  return expression.kind === "aggregate" && expression.wildcard !== undefined;
}

export function wildcardIn(expression: Expression): WildcardAggregate | undefined {
  return descendants(expression).find(isWildcard);
}

export function hasWildcards(fields: readonly Named[]): boolean {
  return fields.some(({ expression }) => isWildcard(expression));
}

export function checkWildcard({ expression, alias }: Item, complain: Complain): void {
  const found = wildcardIn(expression);
  if (found === undefined) return;
  const { takes, second } = AGGREGATE_KINDS[found.column];
  if (found !== expression) {
    complain("an aggregate of * or a /regex/ must be a whole field; to compute with it, name the field", found.at);
  } else if (takes === "key" || second === "by") {
    complain(`${found.name}() takes no * and no /regex/; name each field`, found.at);
  } else if (alias !== undefined && alias.name.split(FIELD).length !== 2) {
    complain(`this makes many fields, so their name needs ${FIELD} once, as in "${FIELD}_${found.name}"`, alias.at);
  }
}

/** What comes before and after the name of the event's field. */
export function templateOf({ name }: Named): readonly [before: string, after: string] {
  return name.split(FIELD) as [string, string];
}

/** Whether a query with these fields may write one of this name. */
export function writesField(fields: readonly Named[], name: string): boolean {
  return fields.some((field) => {
    if (!isWildcard(field.expression)) return field.name === name;
    const [before, after] = templateOf(field);
    return name.startsWith(before) && [name, name.replace(/_\d+$/, "")].some((it) => it.endsWith(after));
  });
}

/** Tells the names of the fields that it takes. */
export function matcherOf({ pattern, ignoresCase }: Wildcard): (name: string) => boolean {
  if (pattern === undefined) return () => true;
  const regex = compileRegex(pattern, ignoresCase) as Regex;
  const verdicts = new Map<string, boolean>();
  return (name) => {
    let verdict = verdicts.get(name);
    if (verdict !== undefined) return verdict;
    verdict = regex.test(name);
    // A copy, or the name would keep the whole event's text alive.
    if (verdicts.size < VERDICTS_MAX && name.length <= KNOWN_CHARS_MAX)
      verdicts.set(Buffer.from(name).toString(), verdict);
    return verdict;
  };
}
