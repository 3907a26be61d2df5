import { randomUUID } from "node:crypto";
import { Rejection, type Value } from "../event.js";
import { DEPTH_MAX, INTEGER_DIGITS_MAX, TOO_DEEP, TOO_MANY_DIGITS } from "./limits.js";
import { BACKSLASH, CLOSE_BRACE, CLOSE_BRACKET, OPEN_BRACE, OPEN_BRACKET, QUOTE } from "./text.js";

/** `JSON.parse` rounds long integers, so they pass through it as strings behind a mark that no input can know. */
const MARK = randomUUID();
const SIXTEEN_DIGITS = /\d{16}/;
const NUMBER = /[-+.\deE]+/y;
const LONG_INTEGER = /^-?\d{16,}$/;

/** Parses one JSON value within the limits. Integers beyond 2^53 come out as exact bigints. */
export function parseJson(text: string): Value | Rejection {
  const marked = text.length > DEPTH_MAX || SIXTEEN_DIGITS.test(text) ? markIntegers(text) : text;
  if (marked instanceof Rejection) return marked;
  try {
    const value = JSON.parse(text) as Value;
    return marked === text ? value : (JSON.parse(marked, reviveInteger) as Value);
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return new Rejection("decode", `not JSON: ${error.message}`, error);
  }
}

function reviveInteger(_name: string, value: unknown): unknown {
  return typeof value === "string" && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value;
}

/** Also checks the depth, before any memory is spent on it. */
function markIntegers(text: string): string | Rejection {
  let marked = "";
  let copied = 0;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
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
        marked += `${text.slice(copied, at)}"${MARK}${number}"`;
        copied = at + number.length;
      }
      at += number.length - 1;
    }
  }
  return copied === 0 ? text : marked + text.slice(copied);
}
