/** Reads and writes the text of a `.env` file. Nothing in it is expanded: `$` and `\n` stay as they are. */
import { SCHEMA, type SettingName } from "./schema.js";

export interface EnvFile {
  readonly values: ReadonlyMap<string, string>;
  /** They name lines and never quote them, since a broken line may hold a secret. */
  readonly faults: readonly string[];
}

const ASSIGNMENT = /^\s*(?:export\s+)?([a-z_][\w.-]*)\s*=(.*)$/is;
/** A name alone is how `docker --env-file` passes a variable through. */
const SAYS_NOTHING = /^\s*(?:#.*|(?:export\s+)?[A-Z_][A-Z\d_]*\s*)?$/s;
const DOUBLE_QUOTED = /^"((?:[^\\]|\\.)*?)"\s*(?:#[^\n]*)?$/s;
const SINGLE_QUOTED = /^'((?:[^']|'\\'')*)'\s*(?:#[^\n]*)?$/;

/** A line that a quote left open must not swallow. The last line of a PEM block can look like `AB=`. */
function startsEntry(line: string): boolean {
  const name = ASSIGNMENT.exec(line)?.[1] ?? "";
  return SCHEMA.has(name as SettingName) || /^[A-Z\d]+_[A-Z\d_]+$/.test(name);
}

function unquote(text: string): string | undefined {
  const double = DOUBLE_QUOTED.exec(text)?.[1]?.replace(/\\(["\\$])/g, "$1");
  return double ?? SINGLE_QUOTED.exec(text)?.[1]?.replaceAll("'\\''", "'");
}

/** A `#` starts a comment only after a space, and not inside an expression's 'text'. */
function withoutComment(text: string): string {
  return text.replace(/('[^']*')|\s#.*$/gs, "$1");
}

/** Takes the lines that continue the value off `rest`, which is reversed. Undefined means a quote is never closed. */
function takeValue(first: string, rest: string[]): string | undefined {
  let text = first.trimStart();
  const goesOn = (): boolean => rest.length > 0 && !startsEntry(rest.at(-1) ?? "");
  if (text.startsWith("-----BEGIN")) {
    const isWhole = (): boolean => /-----END [A-Z\d ]+-----\s*$/.test(text.slice(-100));
    while (goesOn() && (!isWhole() || rest.at(-1)?.startsWith("-----BEGIN"))) text += `\n${rest.pop()}`;
    return text;
  }
  const [quote] = text;
  if (quote !== '"' && quote !== "'") return withoutComment(first).trim();
  // As in WHERE='a' = kind, the quotes may belong to the value.
  if (text.replaceAll('\\"', "").includes(quote, 1)) return unquote(text) ?? withoutComment(first).trim();
  while (goesOn()) {
    const line = rest.pop() ?? "";
    text += `\n${line}`;
    const value = line.includes(quote) ? unquote(text) : undefined;
    if (value !== undefined) return value;
  }
  return undefined;
}

/** A shell reads it the same. Double quotes are preferred, since those are dropped after `docker --env-file` too. */
export function formatEnvEntry(name: string, value: string): string {
  if (/^[\w.,:@/=+%-]*$/.test(value)) return `${name}=${value}`;
  return /["\\$`]/.test(value) ? `${name}='${value.replaceAll("'", "'\\''")}'` : `${name}="${value}"`;
}

export function parseEnvFile(text: string): EnvFile {
  const values = new Map<string, string>();
  const faults: string[] = [];
  const rest = text.split("\n").reverse();
  const lineCount = rest.length;
  for (let line = rest.pop(); line !== undefined; line = rest.pop()) {
    if (SAYS_NOTHING.test(line)) continue;
    const place = `line ${lineCount - rest.length}`;
    const [, name, first = ""] = ASSIGNMENT.exec(line) ?? [];
    if (name === undefined) {
      faults.push(`${place} is not NAME=value; put # before a comment, and quotes around a value of several lines`);
      continue;
    }
    const value = takeValue(first, rest);
    if (value === undefined) faults.push(`${place} opens a quote for ${name} that is never closed`);
    else values.set(name, value);
  }
  return { values, faults };
}
