/** Functions of text. They count characters as code points, from 1. */
import { Rejection } from "../../base/event.js";
import { compileRegex, type Regex } from "../../formats/text/regex.js";
import type { Constants, FunctionTable } from "./function.js";

/** In UTF-16 units: what `||` and `replace` may let a text grow to. */
const TEXT_LENGTH_MAX = 2 ** 20;

const TOO_LONG = new Rejection(
  "limit",
  `it is longer than the limit of ${TEXT_LENGTH_MAX} characters; cut the text with substring(…)`,
);
const NEGATIVE_COUNT = new Rejection("type", "the count of characters is negative");
const NO_PART = new Rejection("type", "there is no part 0; the first is 1, and the last is -1");

export function concatenate(a: string, b: string): string | Rejection {
  return a.length + b.length > TEXT_LENGTH_MAX ? TOO_LONG : a + b;
}

const widthAt = (text: string, at: number): number => ((text.codePointAt(at) as number) > 0xffff ? 2 : 1);

/** The place that lies `count` characters after `at`, or the end. */
function advance(text: string, at: number, count: number): number {
  for (let left = count; left > 0 && at < text.length; left--) at += widthAt(text, at);
  return at;
}

function length(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; at += widthAt(text, at)) count++;
  return count;
}

function substring(text: string, from: number, count = Infinity): string | Rejection {
  if (count < 0) return NEGATIVE_COUNT;
  const start = advance(text, 0, from - 1);
  return text.slice(start, count === Infinity ? undefined : advance(text, start, count + Math.min(0, from - 1)));
}

function occurrences(text: string, piece: string): number {
  let count = 0;
  for (let at = text.indexOf(piece); at >= 0; at = text.indexOf(piece, at + piece.length)) count++;
  return count;
}

function splitPart(text: string, separator: string, number: number): string | Rejection {
  if (number === 0) return NO_PART;
  if (separator === "") return Math.abs(number) === 1 ? text : "";
  const before = number > 0 ? number - 1 : occurrences(text, separator) + 1 + number;
  if (before < 0) return "";
  let start = 0;
  for (let skipped = 0; skipped < before; skipped++) {
    const at = text.indexOf(separator, start);
    if (at < 0) return "";
    start = at + separator.length;
  }
  const end = text.indexOf(separator, start);
  return text.slice(start, end < 0 ? undefined : end);
}

function replace(text: string, from: string, to: string): string | Rejection {
  if (from === "") return text;
  const growth = to.length > from.length ? occurrences(text, from) * (to.length - from.length) : 0;
  // Given as a text, the replacement would have its `$` signs expanded.
  return growth > 0 && text.length + growth > TEXT_LENGTH_MAX ? TOO_LONG : text.replaceAll(from, () => to);
}

function trimmer(): (text: string, characters?: string) => string {
  let listed = " ";
  let unwanted = new Set(listed);
  return (text, characters = " ") => {
    if (characters !== listed) unwanted = new Set((listed = characters));
    let [start, end] = [0, text.length];
    while (start < end && unwanted.has(text.slice(start, start + widthAt(text, start)))) start += widthAt(text, start);
    while (end > start) {
      const last = end - (end - start > 1 ? widthAt(text, end - 2) : 1);
      if (!unwanted.has(text.slice(last, end))) break;
      end = last;
    }
    return text.slice(start, end);
  };
}

function extractionFault(constants: Constants): string | undefined {
  const regex = compileRegex(constants[1] as string);
  if (typeof regex === "string") return regex;
  const group = constants.length > 2 ? constants[2] : 0;
  if (typeof group === "number" && group >= 0 && group <= regex.groupCount()) return undefined;
  return `the group must be a constant from 0, for the whole match, to ${regex.groupCount()}, the number of (…) in the pattern`;
}

export const TEXT_FUNCTIONS = {
  lower: { written: "(x)", doc: "`x` in lower case", takes: ["text"], gives: "text" },
  upper: { written: "(x)", doc: "`x` in upper case", takes: ["text"], gives: "text" },
  length: { written: "(x)", doc: "the number of characters", takes: ["text"], create: () => length },
  substring: {
    written: "(x, from[, count])",
    doc: "the characters from number `from` on; the first is 1",
    takes: ["text", "integer", "integer"],
    optional: 1,
    gives: "text",
    fault: ([, , count]) => (Number(count) < 0 ? NEGATIVE_COUNT.message : undefined),
    create: () => substring,
  },
  split_part: {
    written: "(x, separator, n)",
    doc: 'part `n`, where 1 is the first and -1 the last, or `""`',
    takes: ["text", "text", "integer"],
    gives: "text",
    fault: ([, , number]) => (number === 0 ? NO_PART.message : undefined),
    create: () => splitPart,
  },
  replace: {
    written: "(x, from, to)",
    doc: "`x` with `to` in place of every `from`",
    takes: ["text", "text", "text"],
    gives: "text",
    create: () => replace,
  },
  trim: {
    written: "(x[, characters])",
    doc: "`x` without spaces, or those characters, at its ends",
    takes: ["text", "text"],
    optional: 1,
    gives: "text",
    create: trimmer,
  },
  starts_with: {
    written: "(x, prefix)",
    doc: "whether `x` begins with `prefix`",
    takes: ["text", "text"],
    create: () => (text: string, prefix: string) => text.startsWith(prefix),
  },
  regexp_extract: {
    written: "(x, 'pattern'[, n])",
    doc: 'the first match, or its group `n`, or `""`',
    takes: ["text", "constant", "integer"],
    optional: 1,
    gives: "text",
    fault: extractionFault,
    create([, pattern, group = 0]) {
      const regex = compileRegex(pattern as string) as Regex;
      return (text: string) => regex.exec(text)?.[group as number] ?? "";
    },
  },
} as const satisfies FunctionTable;
