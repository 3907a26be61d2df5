import { hintAfter, problemOfCharacter } from "./hints.js";
import { type Dialect, ExpressionError } from "./syntax.js";

/** The longest text of one setting, in characters. */
const MAX_LENGTH = 16_384;
const TOO_LONG = `this is longer than the limit of ${MAX_LENGTH} characters`;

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
    this.#ahead = [{ kind: "word", text, at, end: at + text.length }];
    return this.take();
  }

  /** What `read` gives, and the tokens that it has taken. */
  record<Result>(read: () => Result): [Result, Token[]] {
    const start = this.taken.length;
    return [read(), this.taken.slice(start)];
  }

  /** One or more, with commas between them. */
  list<Entry>(read: () => Entry): Entry[] {
    const entries = [read()];
    while (this.accept(",")) entries.push(read());
    return entries;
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
    const before = this.taken.at(-1);
    const hint = hintAfter(before?.kind === "text" ? "''" : (before?.text ?? ""), kind === "text" ? "''" : text);
    return this.error(`expected ${wanted}, but found ${found}${hint ? `; ${hint}` : ""}`, place);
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
    const next = this.#text.slice(at, at + 2);
    end ??= at + (Array.from(next)[0] as string).length;
    return { kind: "fault", text: problemOfCharacter(next, this.dialect), at, end };
  }

  #match(pattern: RegExp, at: number): string | undefined {
    pattern.lastIndex = at;
    return pattern.exec(this.#text)?.[0];
  }
}
