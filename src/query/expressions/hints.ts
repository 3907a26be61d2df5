/** The way out for what other query languages take and Weir does not. */
import type { Dialect } from "./syntax.js";

type Hints = readonly (readonly [begins: RegExp, problem: string])[];

const COMMON_HINTS: Hints = [
  [/^'/, "this text has no closing quote; a quote inside text is written twice, as in 'it''s'"],
  [/^=~/, "write host ~ '^web' for a regular expression, or host like 'web%'"],
  [/^=/, 'write "=" in place of "=="'],
  [/^&&/, 'write "and" in place of "&&"'],
  [/^\^/, "write power(x, y) for x to the power of y"],
  [/^\|/, 'write "or" between conditions, or "||" to join texts'],
  [/^!/, 'write "not" in place of "!"'],
];
const HINTS: Readonly<Record<Dialect, Hints>> = {
  settings: [
    [/^"/, `double quotes have no meaning here; write text as 'text', and an unusual name as ['a name']`],
    [/^`/, "backticks have no meaning here; write an unusual name as ['a name']"],
    ...COMMON_HINTS,
  ],
  sql: [
    [/^"/, `this name has no closing quote on its line; a quote inside a name is written twice, as in "a""b"`],
    [/^`/, 'backticks have no meaning here; write an unusual name as "a name"'],
    [/^[‘’‚“”„«»]/, `this is a curly quote; write text as 'text' and a name as "a name", with straight ones`],
    [/^\/\*/, "this comment is never closed; end it with */"],
    [/^[#–—]/, "a comment begins with two hyphens: --"],
    [
      /^::/,
      "leave out ::tag and ::field: a name is a member of the event, and GROUP BY makes it a tag; for a type, write cast(x as integer)",
    ],
    ...COMMON_HINTS,
  ],
};

/** For a place where no token can be read. `next` is the two characters from there on. */
export function problemOfCharacter(next: string, dialect: Dialect): string {
  const hint = HINTS[dialect].find(([begins]) => begins.test(next))?.[1];
  const name = dialect === "sql" ? '"a name"' : "['a name']";
  return hint ?? `unexpected ${JSON.stringify(Array.from(next)[0])}; a name that has it is written as ${name}`;
}

/** Each is tried on the token that was not expected, after the one before it. A text is spelled as `''`. */
const WORD_HINTS: Hints = [
  [/ ilike$/, "to ignore case, write lower(x) like 'a%'"],
  [/ (?:rlike|regexp|similar)$/, "a regular expression is matched with ~, as in host ~ '^web'"],
  [/^(?:is|not) (?:true|false)$/, "write x = true, or coalesce(x, false) where x may be null"],
  [/^(?:is|not) distinct$/, "write a != b, and test for null with a is null"],
  [/ distinct$/, "only count() takes distinct; GROUP BY gives each value of a tag once"],
  [/^case /, "each choice has a whole condition, as in case when k = 'a' then 1 end"],
  [/^interval (?:''|\d+)$/, "times are numbers of ms, so an hour before is epoch_ms(x) - 3600000"],
  [/^date ''$/, "write TIMESTAMP '2026-03-10'"],
  [/^\) over$/, "for a running total group by cumulate(5m, 1d), and for a moving one by hop(1m, 1h)"],
  [/ \.\d+$/, "an element of a list is written as items[0]"],
];

export function hintAfter(before: string, unexpected: string): string | undefined {
  const pair = `${before} ${unexpected}`.toLowerCase();
  return WORD_HINTS.find(([fits]) => fits.test(pair))?.[1];
}
