/** Functions of numbers. Inside `number(…)` they can be given NaN or an infinity. */
import { exactInteger } from "../../formats/text/text.js";
import type { FunctionTable } from "./function.js";

type Numeric = number | bigint;

const POWERS_OF_TEN = Array.from({ length: 16 }, (_, at) => Number(`1e${at}`));

/** Half away from zero, by the digits with which the number is written: 1.005 is 1.01, though its float lies below. */
function round(value: Numeric, decimals = 0): Numeric {
  if (typeof value === "number") {
    if (!Number.isFinite(value) || (decimals >= 0 && Number.isInteger(value))) return value;
    const factor = POWERS_OF_TEN[decimals] ?? NaN;
    const scaled = Math.abs(value) * factor;
    // Away from a half, the error of the product cannot change the result.
    if (scaled < 1e12 && Math.abs((scaled % 1) - 0.5) > 0.001)
      return (Math.sign(value) * Math.round(scaled)) / factor + 0;
  }
  const sign = value < 0 ? "-" : "";
  const written = typeof value === "number" ? value.toExponential() : String(value);
  const [mantissa = "", exponent = "0"] = written.slice(sign.length).split("e");
  const [whole = "", fraction = ""] = mantissa.split(".");
  const digits = whole + fraction;
  const kept = whole.length + Number(exponent) + decimals;
  if (kept >= digits.length) return value;
  if (kept < 0) return 0;
  const rounded = BigInt(`${sign}1`) * (BigInt(digits.slice(0, kept)) + (digits.charAt(kept) >= "5" ? 1n : 0n));
  return typeof value === "number"
    ? Number(`${rounded}e${-decimals}`)
    : exactInteger(rounded * 10n ** BigInt(-decimals));
}

export const NUMBER_FUNCTIONS = {
  abs: {
    written: "(x)",
    doc: "`x` without its sign",
    takes: ["number"],
    create: () => (value: Numeric) => (value < 0 ? -value : value),
  },
  round: {
    written: "(x[, n])",
    doc: "`x` to `n` decimals, or to tens with -1; a half goes away from zero",
    takes: ["number", "integer"],
    optional: 1,
    create: () => round,
  },
  floor: { written: "(x)", doc: "`x` rounded down", takes: ["number"] },
  ceil: {
    written: "(x)",
    doc: "`x` rounded up",
    takes: ["number"],
    create: () => (value: Numeric) => (typeof value === "bigint" ? value : Math.ceil(value) + 0),
  },
  sqrt: {
    written: "(x)",
    doc: "the square root",
    takes: ["number"],
    create: () => (value: Numeric) => Math.sqrt(Number(value)),
  },
  ln: {
    written: "(x)",
    doc: "the natural logarithm",
    takes: ["number"],
    create: () => (value: Numeric) => Math.log(Number(value)),
  },
  power: {
    written: "(x, y)",
    doc: "`x` to the power of `y`, as a float",
    takes: ["number", "number"],
    create: () => (base: Numeric, exponent: Numeric) => Number(base) ** Number(exponent),
  },
} as const satisfies FunctionTable;
