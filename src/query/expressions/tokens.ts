import { ExpressionError } from "./syntax.js";

/** The longest text of one setting, in characters. */
const MAX_LENGTH = 16_384;

export interface Token {
  readonly kind: "word" | "number" | "text" | "symbol" | "end";
  /** As written; of a text, what is between the quotes. */
  readonly text: string;
  readonly at: number;
}

const WORD = String.raw`[\p{L}_@$][\p{L}\p{M}\p{N}_@$]*`;
const WHOLE_WORD = new RegExp(`^${WORD}$`, "u");

const PATTERNS: readonly (readonly [Token["kind"], RegExp])[] = [
  ["word", /p\d+\.\d+(?=\s*\()/iy],
  ["word", new RegExp(WORD, "uy")],
  ["number", /(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?/iy],
  ["text", /'(?:[^']|'')*'(?!')/y],
  ["symbol", /<=|>=|<>|!=|=(?!=)|[-+*/<>(),.[\]]/y],
];

const HINTS: Readonly<Record<string, string>> = {
  '"': `double quotes have no meaning here; write text as 'text', and an unusual name as ['a name']`,
  "`": "backticks have no meaning here; write an unusual name as ['a name']",
  "'": "this text has no closing quote; a quote inside text is written twice, as in 'it''s'",
  "=": 'write "=" in place of "=="',
  "&": 'write "and" in place of "&&"',
  "|": 'write "or" in place of "||"',
  "!": 'write "not" in place of "!"',
};

export function isWord(text: string): boolean {
  return WHOLE_WORD.test(text);
}

function tokenize(text: string): Token[] {
  if (text.length > MAX_LENGTH) {
    throw new ExpressionError(`this is longer than the limit of ${MAX_LENGTH} characters`, text, MAX_LENGTH);
  }
  const tokens: Token[] = [];
  for (let at = 0; at < text.length;) {
    if (/\s/.test(text.charAt(at))) {
      at++;
      continue;
    }
    const [kind, written] = match(text, at);
    tokens.push({ kind, at, text: kind === "text" ? written.slice(1, -1).replaceAll("''", "'") : written });
    at += written.length;
  }
  return [...tokens, { kind: "end", text: "", at: text.length }];
}

function match(text: string, at: number): [Token["kind"], string] {
  for (const [kind, pattern] of PATTERNS) {
    pattern.lastIndex = at;
    const found = pattern.exec(text);
    if (found !== null) return [kind, found[0]];
  }
  const character = String.fromCodePoint(text.codePointAt(at) as number);
  const problem = `unexpected ${JSON.stringify(character)}; a name that has it is written as ['a name']`;
  throw new ExpressionError(HINTS[character] ?? problem, text, at);
}

/** The tokens of one text, read from left to right. */
export class Tokens {
  readonly #text: string;
  readonly #tokens: readonly Token[];
  #next = 0;

  constructor(text: string) {
    this.#text = text;
    this.#tokens = tokenize(text);
  }

  peek(ahead = 0): Token {
    return this.#tokens[Math.min(this.#next + ahead, this.#tokens.length - 1)] as Token;
  }

  take(): Token {
    const token = this.peek();
    this.#next++;
    return token;
  }

  /** Whether this symbol, or this keyword in any letter case, comes next. */
  sees(spelling: string, ahead = 0): boolean {
    const { kind, text } = this.peek(ahead);
    return (kind === "word" || kind === "symbol") && text.toLowerCase() === spelling;
  }

  accept(spelling: string): boolean {
    const seen = this.sees(spelling);
    if (seen) this.#next++;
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
    const found = kind === "end" ? "the end" : kind === "text" ? "quoted text" : JSON.stringify(text.slice(0, 40));
    return this.error(`expected ${wanted}, but found ${found}`, at);
  }

  error(problem: string, at: number): ExpressionError {
    return new ExpressionError(problem, this.#text, at);
  }
}
