import { isUtf8 } from "node:buffer";
import { Rejection } from "../../base/event.js";
import { truncate } from "../../base/format.js";
import { notText, UTF8 } from "./encoding.js";

const TAB = 0x09;
export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;
export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const COLON = 0x3a;
export const OPEN_BRACKET = 0x5b;
export const BACKSLASH = 0x5c;
export const CLOSE_BRACKET = 0x5d;
export const OPEN_BRACE = 0x7b;
export const CLOSE_BRACE = 0x7d;

const QUOTED_CHARS_MAX = 60;

const NOT_UTF8 = new Rejection("decode", `the event ${notText(UTF8)}, or INPUT_FORMAT to avro or protobuf`);

export function isSpace(byte: number | undefined): boolean {
  return byte === SPACE || byte === LF || byte === CR || byte === TAB;
}

export function skipSpace(bytes: Buffer, start: number, end: number): number {
  while (start < end && isSpace(bytes[start])) start++;
  return start;
}

export function trimSpace(bytes: Buffer, start: number, end: number): number {
  while (end > start && isSpace(bytes[end - 1])) end--;
  return end;
}

export function skipBom(bytes: Buffer, start: number, end: number): number {
  const marked = bytes[start] === 0xef && end - start >= 3 && bytes[start + 1] === 0xbb && bytes[start + 2] === 0xbf;
  return marked ? start + 3 : start;
}

/** The place of the next line feed, or `end`. Unlike `indexOf`, it never looks into the records that follow. */
export function lineEnd(bytes: Buffer, start: number, end: number): number {
  while (start < end && bytes[start] !== LF) start++;
  return start;
}

/** Refuses bytes that are not UTF-8: as replacement characters they would merge keys that differ. */
export function readText(bytes: Buffer, start: number, end: number): string | Rejection {
  const text = bytes.toString("utf8", start, end);
  return text.includes("\ufffd") && !isUtf8(bytes.subarray(start, end)) ? NOT_UTF8 : text;
}

/** A short piece of the input, for a message. */
export function quote(text: string): string {
  return JSON.stringify(truncate(text, QUOTED_CHARS_MAX));
}

/** A number where that is exact, as `Value` demands. */
export function exactInteger(value: bigint): number | bigint {
  const near = Number(value);
  return Number.isSafeInteger(near) ? near : value;
}
