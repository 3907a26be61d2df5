/** Reads and writes the names in `INTO` and `FROM`, which may hold what an expression takes for operators. */
import { TOPIC, TOPIC_RULE } from "../../base/topic.js";
import { EVENT_MEASUREMENT, measurementFor } from "../plan/definition.js";
import { quote } from "../expressions/format.js";
import { CLAUSE_WORDS } from "../expressions/syntax.js";
import type { Tokens } from "../expressions/tokens.js";
import { readPattern } from "../expressions/wildcard.js";
import type { FromClause, Into, NameTemplate } from "./statement.js";

const WINDOW = /\{window\}/i;
const BARE_NAME = /(?:[\p{L}\p{M}\p{N}_@$]|-(?!-)|\{\w*\}|:measurement)+/iuy;
/** Two hyphens may be part of a topic's name. Before a space they begin a comment. */
const BARE_TOPIC = /(?:[\p{L}\p{M}\p{N}_.]|-(?!-(?:\s|$)))+/uy;
/** As a token, the dot in `year.5m` would begin a number. */
const DOT = /\./y;
const MAX_PATTERN_LENGTH = 1024;

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** One part of an `INTO`, which is read back as just this name. */
export function formatName(name: string): string {
  if (WINDOW.test(name)) return `[${quote(name)}]`;
  const isBare = /^\w+(?:-\w+)*$/.test(measurementFor(name, "m"));
  return isBare && !CLAUSE_WORDS.has(name.toLowerCase()) ? name : quoteName(name);
}

export function formatFrom(from: string): string {
  const needsQuotes = !from.startsWith("/") && (from.includes("--") || CLAUSE_WORDS.has(from.toLowerCase()));
  return needsQuotes ? quoteName(from) : from;
}

export function readInto(tokens: Tokens): Into {
  const { at } = tokens.peek();
  const first = readName(tokens);
  if (!tokens.takeMatch(DOT)) return { destination: undefined, measurement: first, at };
  const measurement = tokens.takeMatch(DOT) ? undefined : readName(tokens);
  if (measurement !== undefined && !tokens.takeMatch(DOT)) return { destination: first, measurement, at };
  throw tokens.error(
    "the database is a setting of the job; write INTO measurement, or INTO destination.measurement for another " +
      'retention policy, bucket or database. A name with a dot is written as "a.b"',
    at,
  );
}

function readName(tokens: Tokens): NameTemplate {
  const { kind, at } = tokens.peek();
  if (kind === "name") return tokens.take().text.split(WINDOW);
  if (tokens.accept("[")) {
    const { text } = tokens.expectKind("text", "a name such as ['a name']");
    tokens.expect("]");
    return [text];
  }
  const written = readBare(tokens, BARE_NAME, 'a name, such as viewers or "power use"');
  const pieces = written.replace(/:measurement/gi, EVENT_MEASUREMENT).split(WINDOW);
  if (pieces.some((piece) => piece.includes("{"))) throw tokens.error("only {window} is replaced in a name", at);
  return pieces;
}

function readBare(tokens: Tokens, pattern: RegExp, wanted: string): string {
  const token = tokens.takeMatch(pattern);
  if (token === undefined) throw tokens.unexpected(wanted);
  if (!CLAUSE_WORDS.has(token.text.toLowerCase())) return token.text;
  const problem = `expected ${wanted}, but found the keyword ${token.text}; as a name it is written in double quotes`;
  throw tokens.error(problem, token.at);
}

export function readFrom(tokens: Tokens): FromClause {
  const { kind, at } = tokens.peek();
  if (tokens.sees("/")) return { text: readTopicPattern(tokens), at };
  const text = kind === "name" ? tokens.take().text : readBare(tokens, BARE_TOPIC, "a topic or a /regex/");
  if (tokens.sees(".") || (text.endsWith(".") && tokens.peek().kind === "name")) {
    throw tokens.error("FROM names a Kafka topic, with no database or retention policy, as in FROM playback", at);
  }
  if (!TOPIC.test(text)) throw tokens.error(`this is not a topic's name: ${TOPIC_RULE}`, at);
  return { text, at };
}

function readTopicPattern(tokens: Tokens): string {
  const { at } = tokens.peek();
  const { pattern, ignoresCase } = readPattern(tokens, "/^play/");
  if (pattern.length > MAX_PATTERN_LENGTH) {
    throw tokens.error(`this pattern is longer than the limit of ${MAX_PATTERN_LENGTH} characters`, at);
  }
  try {
    return String(new RegExp(pattern, ignoresCase ? "i" : ""));
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    throw tokens.error(`this /regex/ is broken: ${error.message.split(": ").at(-1)}`, at);
  }
}
