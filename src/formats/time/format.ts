import { civilMs, DAY_MS } from "./calendar.js";
import { quote } from "../text/text.js";
import { timeOf, zoneNamed } from "./spellings.js";
import type { Zone } from "./zone.js";

const SHORTHANDS: Readonly<Record<string, string>> = { F: "%Y-%m-%d", T: "%H:%M:%S", R: "%H:%M", D: "%m/%d/%y" };
const SHORT = String.raw`\d\d?`;
const OFFSET = String.raw`(?:utc|gmt)?[-+]\d\d(?::?\d\d)?|[a-z]{1,5}`;

/** For each directive, the part of a time that it gives and what it matches. */
const DIRECTIVES: Readonly<Record<string, readonly [part: string, source: string]>> = {
  Y: ["year", String.raw`\d{4}`],
  y: ["year", String.raw`\d\d`],
  m: ["month", SHORT],
  b: ["month", "[a-z]{3,9}"],
  B: ["month", "[a-z]{3,9}"],
  d: ["day", SHORT],
  e: ["day", ` ?${SHORT}`],
  j: ["ordinal", String.raw`\d{1,3}`],
  H: ["hour", SHORT],
  I: ["hour", SHORT],
  M: ["minute", SHORT],
  S: ["second", SHORT],
  f: ["fraction", String.raw`\d{1,9}`],
  L: ["fraction", String.raw`\d{3}`],
  p: ["half", "[ap]m"],
  z: ["offset", OFFSET],
  Z: ["offset", OFFSET],
  a: ["weekday", "[a-z]{3,9}"],
  A: ["weekday", "[a-z]{3,9}"],
  "*": ["rest", ".*"],
};

const EXAMPLE = '"%d/%m/%Y %H:%M:%S"';
const TOKEN = /%-?(.?)|\s+|[^]/g;

function expand(pattern: string): string {
  return pattern.replace(/%(.)/g, (token, letter: string) => SHORTHANDS[letter] ?? token);
}

/** Says why `pattern` cannot be a TIME_FORMAT. */
export function timeFormatFault(pattern: string): string | undefined {
  if (pattern === "auto") return undefined;
  if (!pattern.includes("%")) {
    return `${quote(pattern)} is not a strftime pattern; ${adviceOnStyle(pattern)}`;
  }
  const letters = [...expand(pattern).matchAll(TOKEN)].flatMap(([, letter]) => letter ?? []);
  const parts = new Set<string>();
  for (const letter of letters.filter((each) => each !== "%")) {
    if (letter === "s") return "epoch numbers need no pattern; leave TIME_FORMAT out, and set TIME_UNIT=s";
    const part = DIRECTIVES[letter]?.[0];
    if (part === undefined) {
      const known = [...Object.keys(DIRECTIVES), ...Object.keys(SHORTHANDS)].map((each) => `%${each}`);
      return `%${letter} is not a directive; use ${known.join(" ")}, or %% for a percent sign`;
    }
    if (parts.has(part)) return `${quote(pattern)} gives the ${part} twice; %m is the month and %M the minute`;
    parts.add(part);
  }
  if (!parts.has("year") || !(parts.has("ordinal") || (parts.has("month") && parts.has("day")))) {
    return `${quote(pattern)} must give the year, the month and the day, as in ${EXAMPLE}`;
  }
  if (letters.includes("I") !== parts.has("half")) return "%I and %p go together; for a 24-hour clock, use %H alone";
  return undefined;
}

/** Java's and Moment's letters, and Go's reference time. */
const OTHER_STYLES = new Map(
  (
    "yyyy=Y YYYY=Y yy=y YY=y MMMM=B MMM=b MM=m M=m dd=d DD=d d=d D=d HH=H H=H hh=I h=I mm=M ss=S SSSSSS=f SSS=f a=p A=p " +
    "XXX=z Z=z EEE=a 2006=Y Jan=b 01=m 02=d 15=H 03=I 04=M 05=S 000=f PM=p Z07:00=z -0700=z Mon=a"
  )
    .split(" ")
    .map((pair) => pair.split("=") as [string, string]),
);

function adviceOnStyle(pattern: string): string {
  const tokens = [...OTHER_STYLES.keys()].sort((a, b) => b.length - a.length).join("|");
  const translated = pattern
    .replace(new RegExp(`'([^']*)'|${tokens}`, "g"), (token, text?: string) => text ?? `%${OTHER_STYLES.get(token)}`)
    .trim();
  if (translated.includes("%") && timeFormatFault(translated) === undefined) return `write it as "${translated}"`;
  return `write one such as ${EXAMPLE}, or leave it out for ISO 8601, RFC 2822 and epoch numbers`;
}

/** Reads text by a pattern that has no fault. NaN where the text does not fit it. */
export function patternReader(pattern: string, zone: Zone): (text: string) => number | string {
  const source = expand(pattern.trim()).replace(TOKEN, (token, letter: string | undefined, at: number, all: string) => {
    if (letter === undefined) return /\s/.test(token) ? String.raw`\s*` : token.replace(/[^\w]/, "\\$&");
    const [part, matches] = DIRECTIVES[letter] ?? [];
    if (part === undefined) return "%";
    // Numbers that touch, as in %Y%m%d, can be told apart only at their full width.
    const touches = /%[YymdHIMS]$/.test(all.slice(0, at)) || /^%[YymdHIMSfL]/.test(all.slice(at + token.length));
    return `(?<${part}>${touches && matches === SHORT ? String.raw`\d\d` : matches})`;
  });
  const expression = new RegExp(
    `^${source.replaceAll(String.raw`)\s*(?<`, String.raw`)(?:\s+|(?<!\d)|(?!\d))(?<`)}$`,
    "i",
  );

  return (text) => {
    const parts: Partial<Record<string, string>> | undefined = expression.exec(text)?.groups;
    if (parts === undefined) return NaN;
    // POSIX puts the years 69 to 99 in the twentieth century.
    if (parts.year?.length === 2) parts.year = (Number(parts.year) < 69 ? "20" : "19") + parts.year;
    if (parts.ordinal !== undefined) {
      const date = new Date(civilMs(Number(parts.year), 1, 1, 0, 0, 0) + (Number(parts.ordinal) - 1) * DAY_MS);
      if (date.getUTCFullYear() !== Number(parts.year)) return NaN;
      parts.month = String(date.getUTCMonth() + 1);
      parts.day = String(date.getUTCDate());
    }
    const { offset } = parts;
    return timeOf(parts, offset === undefined ? zone : zoneNamed(offset, zone));
  };
}
