import type { Value } from "../../base/event.js";
import { truncate } from "../../base/format.js";
import type { Scalar } from "./syntax.js";
import { parseNumber } from "../../formats/text/number.js";

export type Numeric = number | bigint;

const QUOTED_CHARACTERS = 40;

export function isNothing(value: Value): value is null | "" {
  return value === null || value === "";
}

/** Null for nothing, and undefined for what is no number. */
export function toNumeric(value: Value): Numeric | null | undefined {
  if (typeof value === "number" || typeof value === "bigint") return value;
  if (typeof value === "boolean") return value ? 1 : 0;
  if (isNothing(value)) return null;
  return typeof value === "string" ? parseNumber(value) : undefined;
}

/** Null for nothing, and undefined for what is neither true nor false. */
export function toTruth(value: Value): boolean | null | undefined {
  if (typeof value === "boolean") return value;
  if (value === "true" || value === "false") return value === "true";
  const numeric = toNumeric(value);
  return numeric === null || numeric === undefined ? numeric : numeric !== 0;
}

/**
 * Two texts are compared as text. Otherwise text stands for the number or truth that it spells, or equals nothing. A
 * truth may be in any letter case, since a spreadsheet's TRUE has been read as true.
 */
export function equals(a: Scalar, b: Scalar): boolean | null {
  if (typeof a === typeof b) return a === b;
  const left = toNumeric(a);
  const right = toNumeric(b);
  if (left === null || right === null) return null;
  if (left === undefined || right === undefined) return String(a).toLowerCase() === String(b).toLowerCase();
  return left <= right && left >= right;
}

export function shorten(text: string): string {
  return truncate(text, QUOTED_CHARACTERS);
}

/** A short mention of a value, for a message. */
export function describe(value: Value): string {
  if (typeof value === "string") return JSON.stringify(shorten(value));
  if (typeof value !== "object" || value === null) return shorten(String(value));
  return Array.isArray(value) ? "an array" : "an object";
}
