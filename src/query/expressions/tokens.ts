import { ExpressionError } from "./syntax.js";

/** The longest text of one setting, in characters. */
const MAX_LENGTH = 16_384;
const TOO_LONG = `this is longer than the limit of ${MAX_LENGTH} characters`;

/** SQL adds comments, `"names"` and `;` to the settings' expressions. */
export type Dialect = "settings" | "sql";

export interface Token {
  readonly kind: "word" | "name" | "number" | "text" | "symbol" | "fault" | "end";
  /** As written. Of a text or a name, what is between the quotes; of a fault, what is wrong. */
  readonly text: string;
  readonly at: number;
  readonly end: number;
}

const WORD = String.raw`[\p{L}_@$][\p{L}\p{M}\p{N}_@$]*`;
const WHOLE_WORD = new RegExp(`^${WORD}$`, "u");

type Patterns = readonly (readonly [Token["kind"], RegExp])[];

const COMMON: Patterns = [
  ["word", /p\d+\.\d+(?=\s*\()/iy],
  ["word", new RegExp(WORD, "uy")],
  ["number", /(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?/iy],
  ["text", /'[^']*(?:''[^']*)*'(?!')/y],
  // A percent sign with nothing to its right is more likely the end of a name.
  ["symbol", /<=|>=|<>|!=|=(?![=~])|\|\||!?~\*?|%(?!\s*(?:[),]|$))|[-+*/<>(),.[\]]/y],
];
const PATTERNS: Readonly<Record<Dialect, Patterns>> = {
  settings: COMMON,
  sql: [["fault", /\/\*[^]*/y], ...COMMON, ["name", /"[^"\r\n]*(?:""[^"\r\n]*)*"(?!")/y], ["symbol", /;/y]],
};
const SPACE: Readonly<Record<Dialect, RegExp>> = { settings: /\s+/y, sql: /\s+|--[^\r\n]*|\/\*[^]*?\*\//y };

type Hints = readonly (readonly [begins: RegExp, problem: string])[];

const COMMON_HINTS: Hints = [
  [/^'/, "this text has no closing quote; a quote inside text is written twice, as in 'it''s'"],
  [/^=~/, "write host ~ '^web' for a regular expression, or host like 'web%'"],
  [/^=/, 'write "=" in place of "=="'],
  [/^&/, 'write "and" in place of "&&"'],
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

export function isWord(text: string): boolean {
  return WHOLE_WORD.test(text);
}

/** The tokens of one text, read from left to right. A token that cannot be read is an error where it is reached. */
export class Tokens {
  readonly dialect: Dialect;
  /** All that `take` and its like have given. */
  readonly taken: Token[] = [];
  readonly #text: string;
  #ahead: Token[] = [];
  /** The end of what has been read. */
  #at = 0;

  constructor(text: string, dialect: Dialect = "settings") {
    this.#text = text;
    this.dialect = dialect;
    if (dialect === "settings" && text.length > MAX_LENGTH) throw this.error(TOO_LONG, MAX_LENGTH);
  }

  peek(ahead = 0): Token {
    while (this.#ahead.length <= ahead) this.#ahead.push(this.#tokenFrom(this.#ahead.at(-1)?.end ?? this.#at));
    return this.#ahead[ahead] as Token;
  }

  take(): Token {
    const token = this.peek();
    this.#ahead.shift();
    this.#at = token.end;
    this.taken.push(token);
    return token;
  }

  /** Reads what is not made of tokens, such as a topic's name, if this sticky pattern matches next. */
  takeMatch(pattern: RegExp): Token | undefined {
    const { at } = this.peek();
    const text = this.#match(pattern, at);
    if (text === undefined) return undefined;
    this.#ahead = [];
    this.#at = at + text.length;
    return { kind: "word", text, at, end: this.#at };
  }

  /** Whether this symbol, or this keyword in any letter case, comes next. */
  sees(spelling: string, ahead = 0): boolean {
    const { kind, text } = this.peek(ahead);
    return (kind === "word" || kind === "symbol") && text.length === spelling.length && text.toLowerCase() === spelling;
  }

  accept(spelling: string): boolean {
    const seen = this.sees(spelling);
    if (seen) this.take();
    return seen;
  }

  expect(spelling: string, wanted = `"${spelling}"`): void {
    if (!this.accept(spelling)) throw this.unexpected(wanted);
  }

  expectKind(kind: Token["kind"], wanted: string): Token {
    if (this.peek().kind !== kind) throw this.unexpected(wanted);
    return this.take();
  }

  unexpected(wanted: string): ExpressionError {
    const { kind, text, at } = this.peek();
    if (kind === "fault") return this.error(text, at);
    const found = kind === "end" ? "the end" : kind === "text" ? "quoted text" : JSON.stringify(text.slice(0, 40));
    // The end of a file lies below its last words, where there is nothing to show.
    const place = kind === "end" && this.dialect === "sql" ? this.#at : at;
    return this.error(`expected ${wanted}, but found ${found}`, place);
  }

  error(problem: string, at: number): ExpressionError {
    return new ExpressionError(problem, this.#text, at);
  }

  #tokenFrom(from: number): Token {
    let at = from;
    for (let space; (space = this.#match(SPACE[this.dialect], at)) !== undefined;) at += space.length;
    if (at === this.#text.length) return { kind: "end", text: "", at, end: at };
    for (const [kind, pattern] of PATTERNS[this.dialect]) {
      const written = this.#match(pattern, at);
      if (written === undefined) continue;
      const end = at + written.length;
      if (kind === "fault") return this.#fault(at, end);
      if (written.length > MAX_LENGTH) return { kind: "fault", text: TOO_LONG, at, end };
      const quote = kind === "text" || kind === "name" ? written.charAt(0) : undefined;
      return { kind, at, end, text: quote ? written.slice(1, -1).replaceAll(quote + quote, quote) : written };
    }
    return this.#fault(at);
  }

  #fault(at: number, end?: number): Token {
    const character = String.fromCodePoint(this.#text.codePointAt(at) as number);
    const next = this.#text.slice(at, at + 2);
    const name = this.dialect === "sql" ? '"a name"' : "['a name']";
    const text =
      HINTS[this.dialect].find(([begins]) => begins.test(next))?.[1] ??
      `unexpected ${JSON.stringify(character)}; a name that has it is written as ${name}`;
    return { kind: "fault", text, at, end: end ?? at + character.length };
  }

  #match(pattern: RegExp, at: number): string | undefined {
    pattern.lastIndex = at;
    return pattern.exec(this.#text)?.[0];
  }
}
