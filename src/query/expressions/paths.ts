/** Reads names: those after `as`, and the steps of a path. */
import type { Path } from "../../base/event.js";
import type { Item } from "./syntax.js";
import type { Tokens } from "./tokens.js";

const STAR_ALONE = "* stands alone, and takes every member; name the members, or leave some out with * EXCEPT (…)";

export function readAlias(tokens: Tokens): Item["alias"] {
  const { at, kind } = tokens.peek();
  const isBracketed = tokens.accept("[");
  const name = isBracketed || kind === "text" ? tokens.expectKind("text", "a name").text : readName(tokens);
  if (isBracketed) tokens.expect("]");
  return { name, at };
}

export function readPath(tokens: Tokens, wanted: string): Path {
  if (tokens.sees("[")) return readSteps(tokens, []);
  const isName = ["name", "word"].includes(tokens.peek().kind) && !tokens.sees("(", 1);
  if (!isName) throw tokens.unexpected(wanted);
  return readSteps(tokens, [tokens.take().text]);
}

function readName(tokens: Tokens): string {
  return tokens.expectKind(tokens.peek().kind === "name" ? "name" : "word", "a name").text;
}

export function readSteps(tokens: Tokens, path: (string | number)[]): Path {
  for (;;) {
    if (tokens.accept("[")) {
      const { kind, text } = tokens.peek();
      const isIndex = kind === "number" && /^\d{1,9}$/.test(text);
      if (kind !== "text" && !isIndex) throw tokens.unexpected("an index such as [0] or a name such as ['a name']");
      path.push(isIndex ? Number(text) : text);
      tokens.take();
      tokens.expect("]");
    } else if (!tokens.accept(".")) return path;
    else if (tokens.sees("*")) throw tokens.error(STAR_ALONE, tokens.peek().at);
    else path.push(readName(tokens));
  }
}
