import { quote } from "../formats/text/text.js";
import { ConfigError } from "../base/errors.js";
import { type Path, Rejection, type Value } from "../base/event.js";
import { parsePath } from "../query/expressions/parse.js";
import { ExpressionError } from "../query/expressions/syntax.js";

export interface UrlTemplate {
  /** One for each placeholder, in order. */
  readonly paths: Path[];
  /** Takes a value for each path. Gives `null` if one is missing: there is nothing to look up. */
  fill(values: readonly Value[]): string | null | Rejection;
}

/** What common servers take. */
const URL_CHARS_MAX = 8000;
const PLACEHOLDER = /\{((?:'[^']*'|[^{}'])*)\}/;
const DOT_SEGMENT = /(?:\/|%2f|%5c)(?:\.|%2e){1,2}(?:$|\/|%2f|%5c|;|%3b)/i;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** Reads ENRICH_URL. A value fills one path segment or query value, or a part of one, and can reach nothing else. */
export function urlTemplate(text: string): UrlTemplate {
  const pieces = text.split(PLACEHOLDER);
  const literals = pieces.filter((_, at) => at % 2 === 0);
  const names = pieces.filter((_, at) => at % 2 === 1);
  const problem = problemOf(literals);
  // The URL is not quoted, since its query may hold a secret.
  if (problem) throw new ConfigError([{ setting: "ENRICH_URL", message: problem }]);

  return {
    paths: names.map(pathOf),
    fill(values) {
      if (values.some((value) => value === null || value === "")) return null;
      let url = literals[0] as string;
      for (const [at, name] of names.entries()) {
        const piece = encode(values[at] as Value, name);
        if (piece instanceof Rejection) return piece;
        url += piece + literals[at + 1];
      }
      if (url.length > URL_CHARS_MAX) return unfit(`the URL would be over ${URL_CHARS_MAX} characters long`);
      // Some servers decode a slash before they resolve dots, so `..%2F` is as bad as `../`.
      return DOT_SEGMENT.test(withoutQuery(url)) ? unfit("a value would put . or .. into the URL's path") : url;
    },
  };
}

function pathOf(name: string): Path {
  try {
    return parsePath(name);
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error;
    throw new ConfigError([{ setting: "ENRICH_URL", message: `has a placeholder that is no path: ${error.message}` }]);
  }
}

function problemOf(literals: readonly string[]): string | undefined {
  const outline = literals.join("\0");
  if (literals.some((literal) => /[{}]/.test(literal))) return "has a brace without its pair; write it as %7B or %7D";
  if (literals.some((literal) => /[\s\\\p{Cc}]/u.test(literal))) {
    return "holds a space, a backslash or a control character; percent-encode it";
  }
  const origin = /^[^/?#]*(?:\/+[^/?#]*)?/.exec(outline)?.[0] ?? "";
  if (origin.includes("\0")) {
    return "has a placeholder in its scheme, host or port; use the path or the query, as in http://users/{user_id}";
  }
  if (!/^https?:\/\/[^/]/i.test(origin) || !URL.canParse(origin)) {
    return "is not an http or https URL such as http://users/{user_id}";
  }
  if (outline.includes("#")) return "has a #, and what follows it is never sent; remove it, or write %23";
  if (/%(?![\da-f]{2})/i.test(outline)) return "has a % that begins no escape; write it as %25";
  if (DOT_SEGMENT.test(withoutQuery(outline))) return "has . or .. in its path; write the path in full";
  const parameters = outline.slice(withoutQuery(outline).length).split("&");
  if (parameters.some((parameter) => parameter.split("=", 1)[0]?.includes("\0"))) {
    return "has a placeholder in the name of a parameter; use it as a value, as in ?id={user_id}";
  }
  return undefined;
}

function withoutQuery(url: string): string {
  return url.split("?", 1)[0] as string;
}

function encode(value: Value, name: string): string | Rejection {
  if (typeof value === "object") return unfit(`{${name}} is an object or an array, not text or a number`);
  if (typeof value === "number" && !Number.isFinite(value)) return unfit(`{${name}} is not a finite number`);
  const text = String(value);
  if (LONE_SURROGATE.test(text)) return unfit(`{${name}} is ${quote(text)}, which is not well-formed Unicode`);
  // These five pass `encodeURIComponent`, and are syntax in OData and the like.
  return encodeURIComponent(text).replace(/[!'()*]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);
}

function unfit(why: string): Rejection {
  return new Rejection("enrich", `the event cannot be looked up: ${why}; correct the event, or ENRICH_URL`);
}
