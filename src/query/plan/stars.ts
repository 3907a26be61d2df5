/** The `*` in a list of fields or of tags. */
import type { Path } from "../../base/event.js";
import { readExpression } from "../expressions/parse.js";
import { readAlias } from "../expressions/paths.js";
import type { Item } from "../expressions/syntax.js";
import type { Tokens } from "../expressions/tokens.js";
import { readExcept } from "../expressions/wildcard.js";

export interface Star {
  readonly at: number;
  /** What its `EXCEPT` names. */
  readonly except: readonly Path[];
}

/** Gives nothing where anything else comes next. */
export function readStar(tokens: Tokens): Star | undefined {
  const { at } = tokens.peek();
  return tokens.accept("*") ? { at, except: readExcept(tokens) } : undefined;
}

/** A setting's comma list, in which one entry may be `*`. */
export function readList(tokens: Tokens): { items: Item[]; star: Star | undefined } {
  const items: Item[] = [];
  let star: Star | undefined;
  do {
    const found = readStar(tokens);
    if (found !== undefined && star !== undefined) throw tokens.error("a list has one * at most", found.at);
    if (found !== undefined) star = found;
    else items.push({ expression: readExpression(tokens), alias: tokens.accept("as") ? readAlias(tokens) : undefined });
  } while (tokens.accept(","));
  tokens.expectKind("end", items.at(-1)?.alias ? `"," (an unusual name is written as ['a name'])` : '"as" or ","');
  return { items, star };
}
