/** The `*` in a list of fields or of tags. */
import type { Path } from "../../base/event.js";
import { expectEndOfItems, readItem } from "../expressions/parse.js";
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
  const entries = tokens.list(() => readStar(tokens) ?? readItem(tokens));
  const items = entries.filter((entry) => "expression" in entry);
  const [star, second] = entries.filter((entry) => "except" in entry);
  if (second !== undefined) throw tokens.error("a list has one * at most", second.at);
  expectEndOfItems(tokens, items);
  return { items, star };
}
