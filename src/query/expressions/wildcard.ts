/** Reads the `*` or `/regex/` in an aggregate, as in `mean(*)`. */
import type { Path } from "../../base/event.js";
import { compileRegex } from "../../formats/text/regex.js";
import { readPath } from "./paths.js";
import type { Wildcard } from "./syntax.js";
import type { Tokens } from "./tokens.js";

const PATTERN = /\/(?:[^/\\\r\n]|\\.)+\/\w*/y;

/** Gives nothing where anything else comes next. */
export function readWildcard(tokens: Tokens): Wildcard | undefined {
  if (tokens.accept("*")) return { pattern: undefined, ignoresCase: false, except: readExcept(tokens) };
  if (!tokens.sees("/")) return undefined;
  const { at } = tokens.peek();
  const { pattern, ignoresCase } = readPattern(tokens, "/^usage_/");
  const regex = compileRegex(pattern, ignoresCase);
  if (typeof regex === "string") throw tokens.error(regex, at);
  return { pattern, ignoresCase, except: [] };
}

/** A regular expression between slashes, which is not yet compiled. */
export function readPattern(tokens: Tokens, example: string): { pattern: string; ignoresCase: boolean } {
  const { at } = tokens.peek();
  const [, pattern, flags] = /^\/(.+)\/(i?)$/s.exec(tokens.takeMatch(PATTERN)?.text ?? "") ?? [];
  if (pattern !== undefined) return { pattern, ignoresCase: flags === "i" };
  throw tokens.error(`a pattern is written as ${example}, or as ${example}i for any case`, at);
}

/** What may follow a `*`. */
export function readExcept(tokens: Tokens): Path[] {
  if (!tokens.accept("except")) return [];
  tokens.expect("(", "a list in brackets, as in * EXCEPT (a, b)");
  const except = tokens.list(() => readPath(tokens, "a name, as in * EXCEPT (raw, geo.lat)"));
  tokens.expect(")", '"," or ")"');
  return except;
}
