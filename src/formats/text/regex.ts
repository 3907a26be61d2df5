/** Regular expressions that match in linear time. Their library is loaded with the first of them. */
import { createRequire } from "node:module";
import { truncate } from "../../base/format.js";

export interface Regex {
  test(text: string): boolean;
  /** The first match, and then its groups. */
  exec(text: string): readonly (string | null | undefined)[] | null;
  groupCount(): number;
  programSize(): number;
}

interface Library {
  readonly RE2JS: { readonly CASE_INSENSITIVE: number; compile(pattern: string, flags: number): Regex };
  readonly RE2JSException: new () => Error;
}

/** The work for each character of a text grows with this at worst. */
const REGEX_STEPS_MAX = 10_000;

let library: Library | undefined;

/** A string says what is wrong with the pattern. */
export function compileRegex(pattern: string, ignoresCase = false): Regex | string {
  library ??= createRequire(import.meta.url)("re2js") as Library;
  const { RE2JS, RE2JSException } = library;
  try {
    const regex = RE2JS.compile(pattern, ignoresCase ? RE2JS.CASE_INSENSITIVE : 0);
    if (regex.programSize() <= REGEX_STEPS_MAX) return regex;
    return `this pattern has more than ${REGEX_STEPS_MAX} steps; write + or * in place of a large {count}`;
  } catch (error) {
    if (!(error instanceof RE2JSException)) throw error;
    const lacks = /\(\?<?[=!]|\\[1-9k]/.test(pattern) ? "; patterns have no look-around and no back references" : "";
    return `this pattern is broken: ${truncate(error.message.replace("error parsing regexp: ", ""), 100)}${lacks}`;
  }
}
