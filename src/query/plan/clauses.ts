/** Parses the texts of a definition, each with the checks that need no other. */
import { type Unnest, unnestsOf } from "../expressions/elements.js";
import { format } from "../expressions/format.js";
import { parseExpression, parseItems } from "../expressions/parse.js";
import { descendants, type Expression, hasAggregate } from "../expressions/syntax.js";
import { Tokens } from "../expressions/tokens.js";
import { functionNamed } from "../functions/table.js";
import { hasNoTags } from "./definition.js";
import type { PassThrough } from "./pass-through.js";
import type { NameClaims } from "./point-names.js";
import { checkField, type Complain, type Named, readsEvent, refuseAggregates } from "./scopes.js";
import { readList } from "./stars.js";
import { checkWildcard, hasWildcards } from "./wildcards.js";

const CONSTANT = "this is the same for every event; name a member, without quotes";

export function readTime(text: string, complain: Complain): Expression {
  const expression = parseExpression(text);
  if (!descendants(expression).some(readsEvent)) complain(`${CONSTANT}, or use timestamp()`, expression.at);
  for (const part of descendants(expression)) {
    if (part.kind !== "call" || part.args.length > 0 || functionNamed(part.name)?.takes[0] !== "time") continue;
    complain(`${part.name}() is of the event's time, so here it needs an argument`, part.at);
  }
  return expression;
}

export function readId(text: string, complain: Complain): Expression[] {
  return parseItems(text).map(({ expression, alias }) => {
    if (alias !== undefined) complain("a part of an id has no name; leave this out", alias.at);
    if (!descendants(expression).some(readsEvent)) complain(CONSTANT, expression.at);
    return expression;
  });
}

export function readUnnests(text: string, fields: readonly Named[], complain: Complain): Unnest[] {
  const items = parseItems(text);
  if (hasWildcards(fields)) {
    complain("an aggregate of * or a /regex/ would take the event's fields once for each row; name the fields", 0);
  }
  for (const { alias } of items) {
    if (alias?.name === "measurement" || alias?.name === "tags") {
      complain("line protocol has a member of this name; give the element another", alias.at);
    }
  }
  return unnestsOf(items, complain);
}

export function readGroupBy(
  text: string,
  names: NameClaims,
  complain: Complain,
): { groupBy: Named[]; hasStar: boolean } {
  if (hasNoTags(text)) return { groupBy: [], hasStar: false };
  const { items, star } = readList(new Tokens(text));
  if (star?.except.length) complain("GROUP BY * takes no EXCEPT; name the tags to keep, as in tags.host", star.at);
  const groupBy = items.map((item) => names.name("tag", item, complain));
  return { groupBy, hasStar: star !== undefined };
}

export function readFields(text: string, names: NameClaims, complain: Complain): Named[] {
  return parseItems(text).map((item) => {
    const { expression } = item;
    if (!hasAggregate(expression)) {
      const example = expression.kind === "path" ? `sum(${format(expression)})` : "sum(bytes)";
      complain(`a field needs an aggregate, such as count() or ${example}`, expression.at);
      return { name: "", expression };
    }
    checkField(expression, complain);
    checkWildcard(item, complain);
    return names.name("field", item, complain);
  });
}

export function readPassThrough(text: string, names: NameClaims, complain: Complain): Omit<PassThrough, "whole"> {
  const { items, star } = readList(new Tokens(text));
  const fields = items.map((item) => {
    refuseAggregates(item.expression, "an aggregate needs a window; add one, as in GROUP BY time(1m)", complain);
    return names.name("field", item, complain);
  });
  return { fields, star };
}

export function readFixedTags(text: string, names: NameClaims, complain: Complain): Map<string, string> {
  const tags = new Map<string, string>();
  for (const { 0: pair, index } of text.matchAll(/[^,\s][^,]*/g)) {
    const split = pair.indexOf("=");
    const name = pair.slice(0, Math.max(0, split)).trim();
    const value = pair.slice(split + 1).trim();
    if (name === "" || value === "") {
      complain("expected a name and a value, as in env=prod,dc=ams", index);
      continue;
    }
    const fault = names.claim("tag", name);
    if (fault !== undefined) complain(`${fault}; give this one another name`, index);
    tags.set(name, value);
  }
  return tags;
}
