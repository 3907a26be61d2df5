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
  const token = tokens.takeMatch(PATTERN);
  const [, pattern, flags] = /^\/(.+)\/(i?)$/s.exec(token?.text ?? "") ?? [];
  if (token === undefined || pattern === undefined) {
    throw tokens.error("a pattern is written as /^usage_/, or as /^usage_/i for any case", at);
  }
  const regex = compileRegex(pattern, flags === "i");
  if (typeof regex === "string") throw tokens.error(regex, at);
  // It is a part of its clause's text.
  tokens.taken.push(token);
  return { pattern, ignoresCase: flags === "i", except: [] };
}

/** What may follow a `*`. */
export function readExcept(tokens: Tokens): Path[] {
  const except: Path[] = [];
  if (!tokens.accept("except")) return except;
  tokens.expect("(", "a list in brackets, as in * EXCEPT (a, b)");
  do except.push(readPath(tokens, "a name, as in * EXCEPT (raw, geo.lat)"));
  while (tokens.accept(","));
  tokens.expect(")", '"," or ")"');
  return except;
}
