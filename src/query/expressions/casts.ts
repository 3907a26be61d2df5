import type { Value } from "../../base/event.js";
import { exactInteger } from "../../formats/text/text.js";
import type { Scalar } from "./syntax.js";
import { type Numeric, toNumeric, toTruth } from "./values.js";

export type CastType = "integer" | "float" | "text" | "boolean";

const SPELLINGS: Readonly<Record<CastType, readonly string[]>> = {
  integer: ["integer", "int", "bigint"],
  float: ["float", "double", "real"],
  text: ["text", "varchar", "string"],
  boolean: ["boolean", "bool"],
};

export function castTypeNamed(name: string): CastType | undefined {
  return (Object.keys(SPELLINGS) as CastType[]).find((type) => SPELLINGS[type].includes(name.toLowerCase()));
}

export function isInt64(whole: Numeric): boolean {
  return whole >= -(2 ** 63) && whole < 2 ** 63;
}

const LONG_DECIMAL = /^\s*([+-]?\d+)\.\d*\s*$/;

const TRUTHS = new Map([
  ...["true", "t", "yes", "y", "on"].map((word) => [word, true] as const),
  ...["false", "f", "no", "n", "off"].map((word) => [word, false] as const),
]);

interface Cast {
  /** What the value should have been, for a message. */
  readonly needs: string;
  /** Undefined where it cannot be cast. */
  readonly convert: (value: Scalar) => Value | undefined;
}

export const CASTS: Readonly<Record<CastType, Cast>> = {
  integer: {
    needs: "a number that fits a 64-bit integer",
    convert(value) {
      const numeric = toNumeric(value);
      if (numeric === null || numeric === undefined) return numeric;
      const whole = typeof numeric === "number" ? Math.trunc(numeric) + 0 : numeric;
      if (Number.isSafeInteger(whole)) return whole;
      // A float has no room for the digits of a long decimal.
      const exact = BigInt((typeof value === "string" && LONG_DECIMAL.exec(value)?.[1]) || whole);
      return isInt64(exact) ? exactInteger(exact) : undefined;
    },
  },
  float: {
    needs: "a number",
    convert(value) {
      const numeric = toNumeric(value);
      if (numeric === null || numeric === undefined) return numeric;
      return Number.isFinite(Number(numeric)) ? Number(numeric) : undefined;
    },
  },
  text: { needs: "a single value", convert: String },
  boolean: {
    needs: "true or false",
    convert: (value) =>
      (typeof value === "string" ? TRUTHS.get(value.trim().toLowerCase()) : undefined) ?? toTruth(value),
  },
};
