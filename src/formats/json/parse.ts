import { randomUUID } from "node:crypto";
import { Rejection, type Value } from "../../base/event.js";
import { DEPTH_MAX, INTEGER_DIGITS_MAX, TOO_DEEP, TOO_MANY_DIGITS } from "../decoder/limits.js";
import { BACKSLASH, CLOSE_BRACE, CLOSE_BRACKET, OPEN_BRACE, OPEN_BRACKET, QUOTE } from "../text/text.js";

/**
 * `JSON.parse` rounds long integers and refuses NaN, so they pass through it as strings behind a mark that no input
 * can know.
 */
const MARK = randomUUID();
const SIXTEEN_DIGITS = /\d{16}/;
const NUMBER = /[-+.\deE]+/y;
const LONG_INTEGER = /^-?\d{16,}$/;

/** NaN and the infinities, as Python, C's printf and others write them. */
export const NON_FINITE = /[-+]?\b(?:nan|inf|infinity)\b/i;
const NON_FINITE_HERE = new RegExp(NON_FINITE, "iy");

/** Two spellings of a text that `JSON.parse` can read. */
interface Spellings {
  /** With null for what is not finite. It is valid just where the text is; `marked` could hide a number as a key. */
  readonly standard: string;
  readonly marked: string;
}

/** Parses one JSON value within the limits. Integers beyond 2^53 come out as exact bigints, and NaN is a number. */
export function parseJson(text: string): Value | Rejection {
  const isUnusual = text.length > DEPTH_MAX || SIXTEEN_DIGITS.test(text) || NON_FINITE.test(text);
  const spellings = isUnusual ? markNumbers(text) : { standard: text, marked: text };
  if (spellings instanceof Rejection) return spellings;
  // The frames would be the same for every bad event, and taking them costs more than all else in its dead letter.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    const value = JSON.parse(spellings.standard) as Value;
    return spellings.marked === text ? value : (JSON.parse(spellings.marked, reviveNumber) as Value);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return new Rejection("decode", `not JSON: ${error.message}`, error);
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

/** The value of what NON_FINITE has matched. */
export function nonFiniteValue(word: string): number {
  if (/nan/i.test(word)) return NaN;
  return word.startsWith("-") ? -Infinity : Infinity;
}

function reviveNumber(_name: string, value: unknown): unknown {
  if (typeof value !== "string" || !value.startsWith(MARK)) return value;
  const number = value.slice(MARK.length);
  return LONG_INTEGER.test(number) ? BigInt(number) : nonFiniteValue(number);
}

function nonFiniteAt(text: string, at: number): string | undefined {
  if (!"+-nNiI".includes(text.charAt(at))) return undefined;
  NON_FINITE_HERE.lastIndex = at;
  return NON_FINITE_HERE.exec(text)?.[0];
}

/** Also checks the depth, before any memory is spent on it. */
function markNumbers(text: string): Spellings | Rejection {
  let standard = "";
  let marked = "";
  let copied = 0;
  const mark = (at: number, number: string, standIn: string): void => {
    standard += text.slice(copied, at) + standIn;
    marked += `${text.slice(copied, at)}"${MARK}${number}"`;
    copied = at + number.length;
  };
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    const word = nonFiniteAt(text, at);
    if (word !== undefined) {
      mark(at, word, "null");
      at += word.length - 1;
    } else if (code === QUOTE) {
      for (at++; at < text.length && text.charCodeAt(at) !== QUOTE; at++) if (text.charCodeAt(at) === BACKSLASH) at++;
    } else if (code === OPEN_BRACE || code === OPEN_BRACKET) {
      if (++depth > DEPTH_MAX) return TOO_DEEP;
    } else if (code === CLOSE_BRACE || code === CLOSE_BRACKET) {
      depth--;
    } else if (code === 0x2d || (code >= 0x30 && code <= 0x39)) {
      NUMBER.lastIndex = at;
      NUMBER.test(text);
      const number = text.slice(at, NUMBER.lastIndex);
      if (LONG_INTEGER.test(number) && !Number.isSafeInteger(Number(number))) {
        if (number.length > INTEGER_DIGITS_MAX) return TOO_MANY_DIGITS;
        mark(at, number, number);
      }
      at += number.length - 1;
    }
  }
  return { standard: standard + text.slice(copied), marked: marked + text.slice(copied) };
}
